from datetime import datetime

import pytest

from pvedge.commissioning.live import Criteria, LiveCalibration
from pvedge.commissioning.stored import read_array
from pvedge.errors import PvedgeError
from pvedge.files.model_file import read_model
from pvedge.monitor import Monitor
from pvedge.service.config import load_config
from pvedge.store.store import Store
from pvedge_sim.offline import measurements
from pvedge_sim.server import serve
from tests.support.commands import json_lines, run_pvedge
from tests.support.commissioning import STILL, scenario_of
from tests.support.daemon import DaemonProcess, rig_table, site_table, write_config

FOURTH_DAY = "2025-05-04T00:00:00Z"


def stored_site(folder, *, sweeps=True, **keys):
    """A store as a daemon would have left it after five days."""
    scenario = scenario_of(days=5, **keys)
    array = {**scenario.module.model_dump(exclude_none=True), "device": "rig", "sweeps": sweeps}
    table = {"devices": {"rig": rig_table(port="/dev/null")}, "arrays": {"roof": array}}
    path = write_config(folder, table)
    config, monitor = load_config(path), Monitor(scenario.module, array="roof")
    options = {} if sweeps else {"sweeps": False, "read_interval_s": 600}
    with Store(config.store) as store:
        store.register("test", "UTC", {"roof": scenario.module})
        for reading, _ in measurements(scenario, **options):
            store.record("roof", monitor.process(reading), reading)
        store.commit({"roof": (monitor.status(reading.time), monitor.state())})
    return config, path


def failures(config, path, allow_loss=False):
    criteria = Criteria(samples=40, max_error=0.03, allow_loss=allow_loss)
    live = LiveCalibration(config, path, "roof", criteria, datetime.fromisoformat(FOURTH_DAY))
    live.collect(0, lambda: None)
    return [finding.subject for finding in live.conclude()[1] if finding.status == "failed"]


def test_the_running_daemon_adopts_a_model_that_passes(tmp_path):
    with serve("rig", clock="stepped", pty=True) as simulator:
        timing = {"device_clock": True, "sweep_interval_s": 0.03, "read_interval_s": 3600}
        table = site_table(simulator, rig=rig_table(port=simulator.port_path), array=timing)
        with DaemonProcess(tmp_path, table) as daemon:
            result = daemon.cli("calibrate-live", "--json", "--out", tmp_path / "model.json")
            adopted = [each for each in daemon.stored("model") if each["origin"] == "adopted"]
        simulator.change(weather=STILL)
        true_w = simulator.truth().pmp_w
    [record] = json_lines(result.stdout)
    assert (record["passed"], record["adopted"]) == (True, True)
    assert [each["model"] for each in adopted] == [record["model"]]
    assert sum(map(sum, record["coverage"]["counts"])) >= 40
    model = read_model(tmp_path / "model.json")
    assert model.predict(800, 45).pmp_w == pytest.approx(true_w, rel=0.015)


def test_a_dirty_array_is_not_adopted(tmp_path):
    dirt = {"kind": "soiling", "start_day": 3, "loss_fraction": 0.06}
    config, path = stored_site(tmp_path, faults=[dirt])
    before = read_array(config, "roof").baseline
    flags = ["--since", FOURTH_DAY, "--out", tmp_path / "model.json"]
    text = run_pvedge("calibrate-live", "-c", path, *flags, status=1).stdout
    assert "FAILED   level" in text
    assert "800-1000" in text
    assert read_array(config, "roof").baseline == before
    assert not (tmp_path / "model.json").exists()
    assert not failures(config, path, allow_loss=True)


@pytest.mark.parametrize(
    ("keys", "failed"),
    [
        ({}, []),
        ({"sweeps": False}, []),
        ({"weather": STILL}, ["irradiance", "temperature"]),
        ({"faults": [{"kind": "shade", "start_day": 3, "hours": [8, 12]}]}, ["agreement"]),
        ({"sensors": {"irradiance": {"skew": 0.12}}}, ["held-out error"]),
    ],
)
def test_each_criterion_fails_for_its_own_cause(tmp_path, keys, failed):
    assert failures(*stored_site(tmp_path, **keys)) == failed


def test_it_needs_a_daemon_or_stored_measurements(tmp_path):
    arrays = {"roof": {"cells_in_series": 60, "device": "rig"}}
    path = write_config(tmp_path, {"devices": {"rig": rig_table(port="/dev/x")}, "arrays": arrays})
    criteria = Criteria(samples=40, max_error=0.03, allow_loss=False)
    with pytest.raises(PvedgeError, match="daemon is not running"):
        LiveCalibration(load_config(path), path, "roof", criteria, None)
