"""The simulator and the real daemon, joined by Modbus TCP on loopback."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from pvedge.errors import PvedgeError
from pvedge.events import Event, Json
from pvedge.outputs.settings import InfluxSettings, MqttSettings
from pvedge.service.config import Config
from pvedge.service.daemon import Daemon
from pvedge_sim.server import serve
from pvedge_sim.simulator import Simulator

SITE, ARRAY = "demo", "roof"
# Each sweep moves the simulator's clock one step, so this sets the pace of the show.
SWEEP_INTERVAL_S = 0.01
COMMIT_INTERVAL_S = 0.5


def demo_outputs(mqtt_url: str | None, influxdb_url: str | None) -> Json:
    """The `mqtt` and `influxdb` tables for the URLs given, or InputError."""
    outputs: Json = {}
    if mqtt_url is not None:
        outputs["mqtt"] = MqttSettings.checked({"url": mqtt_url}, "--mqtt")
    if influxdb_url is not None:
        outputs["influxdb"] = InfluxSettings.checked({"url": influxdb_url}, "--influxdb")
    return outputs


@contextmanager
def demo(
    outputs: Json, port: int | None, on_event: Callable[[Event], None]
) -> Iterator[tuple[Simulator, Daemon]]:
    """Run both on a temporary store."""
    with (
        tempfile.TemporaryDirectory(prefix="pvedge-demo-") as folder,
        serve("rig", scenario="demo", clock="stepped") as simulator,
        ExitStack() as running,
    ):
        table = {
            "site": {"name": SITE, "timezone": "UTC"},
            "store": {"directory": Path(folder), "commit_interval_s": COMMIT_INTERVAL_S},
            "devices": {
                "rig": {
                    "driver": "rig",
                    "host": simulator.host,
                    "timeout_s": 10,
                    "min_sweep_interval_s": 0,
                }
            },
            "arrays": {ARRAY: _array_table(simulator)},
            **outputs,
        }

        def start(web: Json) -> Daemon:
            config = Config.checked(table | {"web": web}, "demo")
            return running.enter_context(Daemon(config, "demo", on_event=on_event))

        try:
            daemon = start({} if port is None else {"port": port})
        except PvedgeError:
            if port is not None:
                raise
            daemon = start({"port": 0})  # A daemon or another demo has the usual port.
        yield simulator, daemon


def _array_table(simulator: Simulator) -> Json:
    return simulator.scenario.module.model_dump(exclude_none=True) | {
        "device": "rig",
        "device_clock": True,
        "sweep_interval_s": SWEEP_INTERVAL_S,
        "read_interval_s": 3600,
        "monitor": {"tariff_per_kwh": 0.30, "cleaning_cost": 15},
    }
