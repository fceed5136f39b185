"""The daemon at work, and with devices that are missing, silent or in the dark."""

import json
import math

import pytest

from pvedge.files.reader import read_measurements
from pvedge_sim.scenario import Scenario
from pvedge_sim.server import serve
from tests.support.commands import json_lines, run_pvedge
from tests.support.daemon import DaemonProcess, rig_table, site_table, write_config
from tests.support.servers import Mosquitto

FAST = {"cells_in_series": 60, "sweep_interval_s": 0.1, "read_interval_s": 0.1}


def samples(daemon, array, source):
    return [s for s in daemon.events("sample") if (s["array"], s["source"]) == (array, source)]


def test_arrays_share_a_sensor_and_an_inverter_without_sweeps_is_read(tmp_path):
    sensors = {"irradiance_sensor": "cell", "temperature_sensor": "cell"}
    with (
        serve("rig", scenario="steady", options={"has_sensors": False}, also={2: "imt"}) as bench,
        serve("sunspec", scenario="steady") as inverter,
    ):
        table = {
            "devices": {
                "rig": rig_table(bench),
                "cell": {"driver": "imt", "host": bench.host, "unit": 2, "timeout_s": 10},
                "inverter": {"driver": "sunspec", "host": inverter.host, "timeout_s": 10},
            },
            "arrays": {
                "east": {"device": "rig", **FAST, **sensors},
                "west": {"device": "inverter", "cells_in_series": 60, **sensors},
            },
        }
        with DaemonProcess(tmp_path, table) as daemon:
            kinds = [("east", "sweep"), ("east", "operating_point"), ("west", "operating_point")]
            daemon.wait_for(lambda: all(samples(daemon, *kind) for kind in kinds), "samples")
        assert not inverter.writes
        truth = bench.truth()
    for kind in kinds:
        sample = samples(daemon, *kind)[0]
        assert sample["measured_w"] == pytest.approx(truth.pmp_w, rel=0.01)
        assert sample["irradiance_w_m2"] == pytest.approx(truth.irradiance_w_m2, abs=1)
        assert sample["temperature_c"] == pytest.approx(truth.temperature_c, abs=0.5)


def test_the_first_readings_show_long_before_the_commit_interval(tmp_path, simulator):
    table = site_table(simulator, store={"commit_interval_s": 3600})
    with DaemonProcess(tmp_path, table) as daemon:
        daemon.wait_for(daemon.sweeps, "the first sweep to be stored")
        assert daemon.state()["status"] == "learning"


def test_weather_arrives_by_mqtt(tmp_path):
    with Mosquitto(tmp_path) as broker, serve("rig", scenario="steady") as simulator:
        table = site_table(simulator, array={"irradiance_sensor": "mast"}, mqtt={"url": broker.url})
        table["devices"]["mast"] = {"driver": "mqtt", "irradiance_topic": "mast/poa"}
        with DaemonProcess(tmp_path, table) as daemon:

            def arrived():
                broker.publish("mast/poa", "777")
                return 777 in [s["irradiance_w_m2"] for s in samples(daemon, "roof", "sweep")]

            assert daemon.wait_for(arrived, "a sweep with the published irradiance")


def test_a_missing_port_and_a_silent_device_are_named_once_and_delay_no_other_array(tmp_path):
    port = str(tmp_path / "ttyUSB9")
    with serve("rig", scenario="steady") as good, serve("rig", pty=True) as silent:
        silent.set_fault("silence")
        table = site_table(good)
        table["devices"]["unplugged"] = rig_table(port=port)
        table["devices"]["mute"] = rig_table(port=silent.port_path, timeout_s=0.2)
        table["arrays"] |= {name: {"device": name, **FAST} for name in ("unplugged", "mute")}
        with DaemonProcess(tmp_path, table) as daemon:
            daemon.wait_for(lambda: daemon.health()["devices"]["mute"]["errors"] >= 2, "failures")
            daemon.wait_for_sweeps(5)
            text = daemon.cli("status").stdout
            assert port in daemon.state("unplugged")["message"]
            assert daemon.state("mute")["status"] == "waiting"
            silent.clear_fault()
            daemon.wait_for(lambda: daemon.sweeps("mute"), "the silent device to recover")
    assert "device unplugged: FAILING" in text
    assert "device mute: FAILING" in text
    assert "device rig: ok" in text
    assert daemon.log().count(port) == 1


def test_at_night_nothing_is_swept_and_little_is_stored(tmp_path):
    with serve("rig", scenario="steady") as simulator:
        simulator.change(weather={"irradiance_w_m2": 0})
        with DaemonProcess(tmp_path, site_table(simulator)) as daemon:
            daemon.wait_for(lambda: len(simulator.requests) > 30, "several reads")
            daemon.wait_for(lambda: daemon.state()["status"] == "night", "the night state")
            assert simulator.sweeps == 0
            assert len(daemon.events("sample")) == 1
            simulator.change(weather={"irradiance_w_m2": 800})
            daemon.wait_for_sweeps(1)
    assert not daemon.events("alert")


def test_a_sleeping_inverter_without_sensors_is_recorded_as_off(tmp_path):
    with serve("sunspec", scenario="steady") as inverter:
        inverter.change(weather={"irradiance_w_m2": 0})
        table = {
            "devices": {"inverter": {"driver": "sunspec", "host": inverter.host, "timeout_s": 10}},
            "arrays": {"roof": {"device": "inverter", "cells_in_series": 60}},
        }
        with DaemonProcess(tmp_path, table) as daemon:
            daemon.wait_for(lambda: daemon.events("sample"), "a sample")
    exported = tmp_path / "points.csv"
    run_pvedge("export", "--config", tmp_path / "pvedge.toml", "--out", exported)
    (point,) = read_measurements(exported)
    assert point.curtailed
    assert math.isnan(point.current_a)
    assert daemon.events("sample")[0]["measured_w"] is None


def test_a_rig_that_answers_but_fails_every_sweep_raises_an_alert(tmp_path):
    with serve("rig", scenario="steady") as simulator:
        rig = rig_table(simulator, max_current_a=1)
        array = {"monitor": {"communication_minutes": 0.01}}
        table = site_table(simulator, rig=rig, array=array)
        for key in ("isc_a", "imp_a"):
            del table["arrays"]["roof"][key]
        with DaemonProcess(tmp_path, table) as daemon:
            (alert,) = daemon.wait_for(lambda: daemon.stored("alert"), "the alert")
    assert alert["kind"] == "communication"
    assert "current" in json.dumps(alert["evidence"])


def test_the_sweep_rate_limit_holds_across_a_restart(tmp_path):
    with serve("rig", scenario="steady") as simulator:
        rig = rig_table(simulator, min_sweep_interval_s=3000)
        table = site_table(simulator, rig=rig, array={"sweep_interval_s": 3000})
        with DaemonProcess(tmp_path, table) as daemon:
            daemon.wait_for(daemon.sweeps, "the first sweep")
            daemon.stop()
            reads = len(daemon.events("sample"))
            daemon.start()
            daemon.wait_for(lambda: len(daemon.events("sample")) > reads + 5, "more reads")
        assert simulator.sweeps == 1


def test_a_wash_and_a_relearn_reach_the_daemon_running_or_not(tmp_path):
    with serve("rig", scenario=Scenario(days=400), clock="stepped") as simulator:
        array = {"device_clock": True, "sweep_interval_s": 0.01}
        with DaemonProcess(tmp_path, site_table(simulator, array=array)) as daemon:
            daemon.wait_for(lambda: daemon.stored("model"), "the baseline")
            (answer,) = json_lines(daemon.cli("cleaned", "--json").stdout)
            assert answer["done"]
            assert [each["cause"] for each in daemon.stored("cleaning")] == ["recorded"]

            daemon.stop()
            assert "NOT running" in daemon.cli("status").stdout
            assert "next runs" in daemon.cli("relearn", "--array", "roof").stdout
            daemon.start()

            def learned():
                return [each for each in daemon.stored("model") if each["origin"] == "learned"]

            daemon.wait_for(lambda: len(learned()) == 2, "a second baseline")
    assert learned()[0]["version"] < learned()[1]["version"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--array", "shed"], "there is no array 'shed'; the arrays are roof"),
        (["--time", "yesterday"], "'yesterday' is not a time"),
        (["--time", "2999-01-01"], "in the future"),
    ],
)
def test_a_wash_with_a_bad_argument_is_refused(tmp_path, arguments, message):
    table = {"devices": {"rig": rig_table(port=str(tmp_path / "tty"))}}
    path = write_config(tmp_path, table | {"arrays": {"roof": {"device": "rig", **FAST}}})
    assert message in run_pvedge("cleaned", "--config", path, *arguments, status=2).stderr
    assert not (tmp_path / "state").exists()
