import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import numpy as np
import pytest

from pvedge.devices.errors import DeviceError, LimitError
from pvedge.measurement import Sweep
from pvedge_sim.server import serve
from tests.support.commands import wait_for
from tests.support.devices import TRANSPORTS, bank, block, peak_w, scripted, simulated

MODES = ("buffered", "voltage", "duty")


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("transport", TRANSPORTS)
def test_sweep_gives_the_arrays_curve(transport, mode):
    with simulated("rig", transport, mode=mode, points=60) as (simulator, rig):
        sweep, truth = rig.sweep(), simulator.truth()
        assert simulator.state() == "tracking"
    assert peak_w(sweep) == pytest.approx(truth.pmp_w, rel=0.005)
    assert sweep.voltage_v.max() == pytest.approx(truth.curve.voc_v, rel=0.005)
    assert sweep.current_a.max() == pytest.approx(truth.curve.isc_a, rel=0.005)
    assert (sweep.irradiance_w_m2, sweep.temperature_c) == pytest.approx((800, 40))
    assert sweep.duration_s > 0


def test_operating_point_and_weather():
    with simulated("rig") as (simulator, rig):
        assert "pvedge rig" in rig.identify()
        point = rig.operating_point()
        assert (point.voltage_v, point.current_a) == pytest.approx(
            simulator.truth().operating_point
        )
        assert not point.curtailed
        assert rig.weather().irradiance_w_m2 == pytest.approx(800)
        simulator.set_fault("curtailment")
        assert rig.operating_point().curtailed
        assert simulator.writes == []


def test_without_clock_or_sensors():
    options = {"has_clock": False, "has_sensors": False}
    with simulated("rig", serving={"options": options}) as (_, rig):
        for reading in (rig.sweep(), rig.operating_point(), rig.weather()):
            assert (reading.time, reading.irradiance_w_m2, reading.temperature_c) == (None,) * 3


@pytest.mark.parametrize(("voc_v", "isc_a"), [(0.6, 0.002), (1450, 12)])
def test_a_recording_arrives_as_recorded(voc_v, isc_a):
    voltage_v = np.linspace(0, voc_v, 1000)
    recorded = Sweep(
        time=datetime(2015, 7, 1, 12, 0, 0, 250_000, tzinfo=UTC),
        irradiance_w_m2=-3519,
        voltage_v=voltage_v,
        current_a=isc_a * (1 - (voltage_v / voc_v) ** 12),
    )
    with simulated("rig", serving={"recorded": [recorded]}) as (_, rig):
        sweep = rig.sweep()
        assert rig.sweep() is None
    assert (sweep.time, sweep.irradiance_w_m2, sweep.temperature_c) == (recorded.time, -3519, None)
    assert sweep.voltage_v == pytest.approx(recorded.voltage_v, rel=1e-6)
    assert sweep.current_a == pytest.approx(recorded.current_a, rel=1e-6)


def test_a_buffered_sweep_takes_seven_requests():
    with simulated("rig", serving={"clock": "stepped"}) as (simulator, rig):
        rig.identify()
        before = len(simulator.requests)
        assert 93 < len(rig.sweep().voltage_v) <= 124
        assert len(simulator.requests) - before == 7


@pytest.mark.parametrize("mode", MODES)
def test_darkness_is_no_sweep_and_no_error(mode):
    with simulated("rig", mode=mode) as (simulator, rig):
        simulator.change(weather={"irradiance_w_m2": 0})
        assert rig.sweep() is None
        assert rig.health()["ok"]


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize(
    "limit", [{"max_voltage_v": 20}, {"max_current_a": 3}, {"max_power_w": 99}]
)
def test_a_limit_stops_the_sweep(limit, mode):
    with simulated("rig", mode=mode, **limit) as (simulator, rig):
        with pytest.raises(LimitError):
            rig.sweep()
        assert simulator.state() == "tracking"


@pytest.mark.parametrize(
    ("options", "keys", "message"),
    [
        ({"map_version": 2}, {}, "register map 2"),
        ({"fault_code": 17}, {}, "fault code 17"),
        ({"fault_code": 17}, {"mode": "voltage"}, "fault code 17"),
        ({"sweep_s": 30}, {"watchdog_s": 0.1}, "watchdog"),
        ({"commands": ["sweep"]}, {"mode": "duty"}, "does not offer"),
    ],
)
def test_failures_say_why(options, keys, message):
    with (
        simulated("rig", serving={"options": options}, **keys) as (_, rig),
        pytest.raises(DeviceError, match=message),
    ):
        rig.sweep()


def test_nothing_is_written_to_a_device_that_is_not_a_rig():
    with scripted("rig", bank(block(0, [0] * 0x300))) as (rig, heard):
        for action in (rig.sweep, rig.restore):
            with pytest.raises(DeviceError, match="not a pvedge rig"):
                action()
    assert {request[1] for request in heard} == {3}


@pytest.mark.parametrize("mode", ["buffered", "voltage"])
def test_closing_aborts_a_sweep_and_returns_the_rig_to_tracking(mode):
    serving = {"options": {"sweep_s": 50, "settle_s": 50}}
    with (
        simulated("rig", serving=serving, mode=mode, watchdog_s=60) as (simulator, rig),
        ThreadPoolExecutor() as threads,
    ):
        sweep = threads.submit(rig.sweep)
        wait_for(lambda: simulator.state() != "tracking", "the sweep to start")
        rig.close()
        assert simulator.state() == "tracking"
        assert "being closed" in str(sweep.exception())


HOST = """
import sys
from pvedge.devices.pool import DevicePool
from pvedge.devices.settings import DeviceSettings
keys = dict(driver="rig", host=sys.argv[1], mode="voltage", points=5000, settle_s=0.02)
DevicePool({"rig": DeviceSettings(timeout_s=10, watchdog_s=2, **keys)})["rig"].sweep()
"""


def test_the_watchdog_returns_the_rig_to_tracking_after_the_host_is_killed():
    with serve("rig") as simulator:
        host = subprocess.Popen([sys.executable, "-c", HOST, simulator.host])
        try:
            wait_for(lambda: simulator.state() == "holding", "the sweep to start")
        finally:
            host.kill()
            host.wait()
        wait_for(lambda: simulator.state() == "tracking", "the watchdog")
        assert {write.values[-1] for write in simulator.writes} == {2}
