"""An inverter's log goes through the simulator, Modbus TCP and `pvedge run` as through `replay`."""

import gzip
import tomllib

import pytest

from pvedge_sim.server import serve
from tests.support.commands import json_lines, run_pvedge
from tests.support.daemon import DaemonProcess, rig_table
from tests.support.servers import InfluxDB, Mosquitto

LOG = """\
time,voltage_v,current_a,irradiance_w_m2
2019-04-01T10:00:00Z,194.14,4.01,801
2019-04-01T10:05:00Z,,,640
2019-04-01T10:10:00Z,,,641
2019-04-01T10:15:00Z,188.25,3.5,
2019-04-01T10:20:00Z,231,0,700
2019-04-01T10:25:00Z,231,0,700
2019-05-20T07:00:07Z,201.5,0.37,88
2019-05-20T19:30:00Z,150,0,4
2019-05-20T19:35:00Z,120,0,3
"""


def run_log(folder, log, module, **outputs):
    polling = {"device": "rig", "device_clock": True, "sweeps": False, "read_interval_s": 0.001}
    with serve("rig", recorded=log) as simulator:
        table = {
            "devices": {"rig": rig_table(simulator)},
            "arrays": {"array": tomllib.loads(module.read_text()) | polling},
            "store": {"commit_interval_s": 2},
            **outputs,
        }
        with DaemonProcess(folder, table) as daemon:
            daemon.wait_for(lambda: simulator.finished, "the log to end", 3600)
            last = simulator.now().isoformat().replace("+00:00", "Z")
            daemon.wait_for(lambda: is_delivered(daemon.health(), last), "the outbox to empty")
    return daemon


def is_delivered(health, last_time):
    return health["time"] >= last_time and not any(health["store"]["outbox"].values())


def replayed(log, module, kind):
    events = json_lines(run_pvedge("replay", log, "--module", module, "--json").stdout)
    return [event for event in events if event["event"] == kind]


def test_the_daemon_sees_each_row_once_with_its_time_and_its_gaps(tmp_path):
    log, module = tmp_path / "log.csv", tmp_path / "module.toml"
    log.write_text(LOG)
    module.write_text("cells_in_series = 72\nmodules_in_series = 5\n")
    seen, expected = (
        run_log(tmp_path, log, module).events("sample"),
        replayed(log, module, "sample"),
    )
    assert len(seen) == LOG.count("Z")
    for key in ("time", "measured_w", "irradiance_w_m2", "temperature_c"):
        assert [row[key] for row in seen] == pytest.approx([row[key] for row in expected])


@pytest.mark.parametrize(
    ("first", "end"),
    [
        ("2019-03-26", "2019-04-13"),
        pytest.param("2018-10-01", "2019-10-01", marks=pytest.mark.soak),
    ],
)
def test_a_real_fault_reaches_mosquitto_and_influxdb_as_replay_finds_it(
    tmp_path, shared_data, first, end
):
    source, module = shared_data / "madrid/s04.csv.gz", shared_data / "madrid/s04.toml"
    log = tmp_path / "log.csv"
    with gzip.open(source, "rt") as rows:
        log.write_text(next(rows) + "".join(row for row in rows if first <= row < end))
    with (
        Mosquitto(tmp_path) as broker,
        InfluxDB(tmp_path) as influx,
        broker.subscribe("pvedge/test/array/alert/#") as subscriber,
    ):
        outputs = {"mqtt": {"url": broker.url}, "influxdb": {"url": f"{influx.url}/pv"}}
        daemon = run_log(tmp_path, log, module, **outputs)
        subscriber.catch_up()
        stored = influx.query("pv", "SELECT * FROM pvedge_alert")
        assert influx.count("pv") == len(daemon.events("sample"))

    def story(alerts):
        return [
            (each["time"][:19], each["kind"], each["state"], each["severity"]) for each in alerts
        ]

    expected = replayed(log, module, "alert")
    # Half of the current is gone from 8 April.
    assert any("2019-04-08" < alert["time"] < "2019-04-12" for alert in expected)
    found = story(daemon.events("alert"))
    assert story(message.json for message in subscriber.messages if message.text) == found
    assert sorted(story(stored)) == sorted(found)
    assert found == story(expected)
