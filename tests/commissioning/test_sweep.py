import signal
import subprocess

import pytest

from pvedge.files.reader import read_sweeps
from pvedge.service.requests import ask_daemon
from pvedge_sim.server import serve
from tests.support.commands import PVEDGE, json_lines, run_pvedge, wait_for
from tests.support.commissioning import rig_site
from tests.support.daemon import PATIENCE_S, rig_table


def test_a_sweep_is_corrected_fitted_saved_and_drawn(tmp_path):
    out, plot = tmp_path / "sweep.csv", tmp_path / "sweep.png"
    with serve("rig", scenario="steady") as simulator:
        simulator.change(sensors={"current": {"gain": 1.05}})
        config, path = rig_site(tmp_path, simulator)
        ask_daemon(config, "roof", "channels", {"current_a": {"gain": 1 / 1.05}})
        result = run_pvedge("sweep", "-c", path, "--out", out, "--plot", plot, "--json")
        assert simulator.state() == "tracking"
        assert "exists already" in run_pvedge("sweep", "-c", path, "--out", out, status=2).stderr
        assert simulator.sweeps == 1
        pmp_w = simulator.truth().pmp_w
    [record], [saved] = json_lines(result.stdout), read_sweeps(out)
    assert record["pmp_w"] == pytest.approx(pmp_w, rel=0.003)
    assert (saved.voltage_v * saved.current_a).max() == pytest.approx(pmp_w, rel=0.003)
    assert (saved.irradiance_w_m2, result.stderr) == (800, "")
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_people_see_the_curve_and_a_misfit_and_night_is_explained(tmp_path):
    with serve("rig", scenario="steady") as simulator:
        _, path = rig_site(tmp_path, simulator, array={"modules_in_series": 2})
        result = run_pvedge("sweep", "-c", path)
        assert "*" * 30 in result.stdout
        assert "modules_in_series = 1" in result.stderr
        simulator.change(weather={"irradiance_w_m2": 0})
        assert "too dark" in run_pvedge("sweep", "-c", path, status=1).stderr


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_returns_the_rig_to_tracking(tmp_path, ending):
    with serve("rig", scenario="steady") as simulator:
        rig = rig_table(simulator, mode="voltage", settle_s=30, watchdog_s=60)
        _, path = rig_site(tmp_path, simulator, rig=rig)
        with subprocess.Popen([*PVEDGE, "sweep", "-c", path], stderr=subprocess.PIPE) as process:
            wait_for(lambda: simulator.state() == "holding", "the sweep", PATIENCE_S)
            process.send_signal(ending)
            assert b"Traceback" not in process.communicate(timeout=20)[1]
        assert process.returncode != 0
        assert simulator.state() == "tracking"
