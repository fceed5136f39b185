"""What a day of history costs in CPU, writes and space, and how fast an outbox drains.

A simulated array goes through the real monitor once. Its day (a sweep every 5 minutes of daylight,
an operating point every minute) is then stored for each array, with the monitor's real state. The
peer is the plain way to use SQLite: a JSON row and a commit for each measurement.
"""

import json
import sqlite3
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import UTC, datetime
from itertools import groupby
from pathlib import Path

from pvedge.events import plain
from pvedge.monitor import Monitor
from pvedge.outputs.influxdb import InfluxSender
from pvedge.outputs.mqtt import MqttSender
from pvedge.outputs.settings import InfluxSettings, MqttSettings
from pvedge.store.settings import StoreSettings
from pvedge.store.store import Store
from pvedge_sim.offline import measurements
from pvedge_sim.scenario import Scenario
from tests.support.servers import InfluxDB, Mosquitto

DAYS = 7
DAY_S = 86_400


def monitored_day() -> list[tuple]:
    """For each minute of the last day: [(measurement, events)], the status and the state."""
    scenario = Scenario(
        start=datetime(2025, 6, 1, tzinfo=UTC), days=DAYS, sweep={"interval_s": 300}
    )
    monitor, minutes = Monitor(scenario.module), []
    readings = (each for each, _ in measurements(scenario, read_interval_s=60))
    for minute, group in groupby(
        readings, lambda each: (each.time - scenario.start).total_seconds() // 60
    ):
        results = [(each, monitor.process(each)) for each in group]
        if minute >= (DAYS - 1) * 1440:
            minutes.append((results, monitor.status(results[-1][0].time), monitor.state()))
    return minutes


def bytes_written() -> int:
    """What this process has sent to the block layer, before the file system's own journal."""
    counters = dict(line.split(": ") for line in Path("/proc/self/io").read_text().splitlines())
    return int(counters["write_bytes"])


@contextmanager
def costs(title: str, path: Path) -> Iterator[None]:
    start_s, start_bytes = time.process_time(), bytes_written()
    yield
    cpu_s, written_mb = time.process_time() - start_s, (bytes_written() - start_bytes) / 1e6
    print(
        f"{title:<42} {cpu_s:6.2f} s CPU ({100 * cpu_s / DAY_S:.4f} % of a core)"
        f" {written_mb:7.1f} MB written {path.stat().st_size / 1e6:6.2f} MB kept"
    )


def store_day(
    minutes: list[tuple], folder: Path, arrays: int, commit_minutes: int
) -> StoreSettings:
    settings = StoreSettings(directory=folder / f"{arrays}-{commit_minutes}")
    names = [f"array {number}" for number in range(arrays)]
    title = f"{arrays} array(s), commit_interval_s = {60 * commit_minutes}"
    with costs(title, settings.database_path), Store(settings) as store:
        store.outbox("mqtt", with_history=False)
        for count, (results, status, state) in enumerate(minutes, 1):
            for name in names:
                for measurement, events in results:
                    store.record(name, events, measurement)
            if count % commit_minutes == 0:
                health = {"time": status.time, "arrays": dict.fromkeys(names, status.time)}
                store.commit(dict.fromkeys(names, (status, state)), health)
                store.maintain()
    return settings


def plain_day(minutes: list[tuple], folder: Path) -> None:
    path = folder / "plain.sqlite"
    with (
        costs("1 array, plain SQLite (no monitor state)", path),
        closing(sqlite3.connect(path)) as db,
    ):
        db.execute("CREATE TABLE history (time TEXT, body TEXT)")
        db.execute("CREATE INDEX by_time ON history (time)")
        for results, _, _ in minutes:
            for measurement, events in results:
                body = [plain(vars(measurement)), *(event.to_json() for event in events)]
                db.execute("INSERT INTO history VALUES (?, ?)", (body[0]["time"], json.dumps(body)))
                db.commit()


def drain(settings: StoreSettings, folder: Path) -> None:
    with Store(settings) as store, Mosquitto(folder) as broker, InfluxDB(folder) as influx:
        senders = {
            "mqtt": MqttSender(MqttSettings(url=broker.url), store, "site", store.arrays()),
            "influxdb": InfluxSender(InfluxSettings(url=f"{influx.url}/pv"), store, "site"),
        }
        for name, sender in senders.items():
            records = store.health()["outbox"][name]
            start_s, start_cpu_s = time.monotonic(), time.process_time()
            sender.start()
            sender.stop(600)
            wall_s, cpu_s = time.monotonic() - start_s, time.process_time() - start_cpu_s
            assert store.health()["outbox"][name] == 0
            print(f"{name}: {records} records drained in {wall_s:.1f} s, with {cpu_s:.1f} s of CPU")


def main() -> None:
    minutes = monitored_day()
    sweeps = [each for results, _, _ in minutes for each, _ in results if hasattr(each, "label")]
    print(
        f"A day: {len(minutes)} minutes, {len(sweeps)} sweeps of {sweeps[0].voltage_v.size} points"
    )
    # Not /tmp, which may be in memory and then counts no writes.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:
        folder = Path(name)
        plain_day(minutes, folder)
        for arrays in (1, 32):
            for commit_minutes in (1, 5):
                settings = store_day(minutes, folder, arrays, commit_minutes)
        drain(settings, folder)


if __name__ == "__main__":
    main()
