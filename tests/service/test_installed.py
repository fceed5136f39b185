"""The wheel, installed outside the checkout and run by a user who cannot write to it."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.support.commands import json_lines
from tests.support.daemon import DaemonProcess, site_table
from tests.support.paths import ROOT
from tests.support.servers import find_program

NOBODY = 65_534


def as_unprivileged_user():
    """Root becomes nobody, who may read everything (Python may be in /root) but write nothing."""
    if os.geteuid() != 0:
        return []
    identity = [f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"]
    may_read = ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]
    return [find_program("setpriv"), *identity, *may_read]


def own_folder(path):
    path.mkdir()
    if os.geteuid() == 0:
        os.chown(path, NOBODY, NOBODY)
    return path


@pytest.fixture
def installed(tmp_path):
    folder = tmp_path / "site-packages"
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps"]
    subprocess.run([*pip, "--no-build-isolation", "--target", folder, ROOT], check=True)
    subprocess.run(["chmod", "-R", "a-w", folder], check=True)
    yield folder
    subprocess.run(["chmod", "-R", "u+w", folder], check=True)


def test_the_wheel_runs_the_demo_and_the_daemon_from_a_read_only_install(
    tmp_path, installed, simulator
):
    cache = own_folder(tmp_path / "cache")
    own_folder(tmp_path / "state")
    # Without the site module, the editable install of the checkout is out of reach.
    command = [*as_unprivileged_user(), sys.executable, "-S", "-m", "pvedge"]
    environment = {
        "PYTHONPATH": os.pathsep.join([str(installed), sysconfig.get_path("purelib")]),
        "NUMBA_CACHE_DIR": str(cache),
        "HOME": "/nonexistent",
    }

    demo = subprocess.run(
        [*command, "demo", "--exit", "--json", "--port", "0"],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env=os.environ | environment,
    )
    assert demo.returncode == 0, demo.stderr
    assert json_lines(demo.stdout)[-1]["array"] == "roof"
    assert '"mismatch"' in demo.stdout
    compiled = {path: path.stat().st_mtime_ns for path in cache.rglob("*.nbc")}
    assert compiled

    table = site_table(simulator, web={"port": 0})
    with DaemonProcess(tmp_path, table, command=command, environment=environment) as daemon:
        daemon.wait_for_sweeps(3)
        daemon.wait_for(lambda: daemon.count("WATCHDOG=1"), "the watchdog")
        assert "Uid:\t0\t" not in Path(f"/proc/{daemon.process.pid}/status").read_text()
    assert {path: path.stat().st_mtime_ns for path in cache.rglob("*.nbc")} == compiled
