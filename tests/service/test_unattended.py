"""Faults that must not stop the measuring, because a restart would only meet them again."""

import socket
import sqlite3
import subprocess
import urllib.request
from contextlib import closing

from pvedge.service.config import load_config
from pvedge.store.inbox import post
from pvedge.store.store import Store
from tests.support.commands import PVEDGE, run_pvedge
from tests.support.daemon import DaemonProcess, site_table, with_bug, write_config


def test_the_page_waits_for_its_port_while_measuring_goes_on(tmp_path, simulator):
    eager = "from pvedge.service import daemon; daemon.PAGE_RETRY_S = 0"
    command = with_bug("pvedge.monitor.Monitor.process", "pass", eager)
    with socket.create_server(("127.0.0.1", 0)) as squatter:
        port = squatter.getsockname()[1]
        table = site_table(simulator, web={"port": port})
        with DaemonProcess(tmp_path, table, command=command) as daemon:
            daemon.reload()
            daemon.wait_for_sweeps(2)
            assert "the port is in use" in daemon.cli("status").stdout
            squatter.close()
            url = daemon.wait_for(lambda: daemon.health()["page"]["url"], "the page")
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with opener.open(url) as page:
                assert b"pvedge" in page.read()
    assert "reloaded" in daemon.log()
    assert daemon.log().count("the port is in use") == 1


def test_a_bug_in_the_analysis_is_shown_and_costs_no_reading(tmp_path, simulator):
    others = """
from pvedge.monitor import Monitor
for name in ("status", "state", "link_ok"):
    def failing(*arguments, sound=getattr(Monitor, name)):
        return 1 / 0 if os.path.exists("strike") else sound(*arguments)
    setattr(Monitor, name, failing)
"""
    command = with_bug("pvedge.monitor.Monitor.process", "1 / 0", others)
    with DaemonProcess(tmp_path, site_table(simulator), command=command) as daemon:
        daemon.wait_for_sweeps(2)
        (tmp_path / "strike").touch()
        daemon.wait_for(lambda: "ZeroDivisionError" in daemon.state()["message"], "the state")
        daemon.wait_for_sweeps(2)
        daemon.kill()
        saved = daemon.query("SELECT * FROM monitor_state")
        daemon.start()
        daemon.wait_for_sweeps(3)
        assert saved
        assert daemon.query("SELECT * FROM monitor_state") == saved
        assert daemon.state()["status"] == "waiting"
        (tmp_path / "strike").unlink()
        daemon.wait_for(lambda: daemon.state()["status"] == "learning", "the analysis to recover")
        daemon.kill()
    unjudged = "SELECT count(*) FROM samples JOIN curves USING (id) WHERE reason = 'internal_error'"
    assert daemon.query(unjudged)[0][0] >= 3
    assert daemon.log().count("the analysis failed (sweeps)") == 2


def test_a_garbled_calibration_and_request_do_not_stop_the_start(tmp_path, simulator):
    with DaemonProcess(tmp_path, site_table(simulator)) as daemon:
        daemon.stop()
        with closing(sqlite3.connect(daemon.database)) as connection, connection:
            connection.execute("INSERT INTO calibrations VALUES (1, 1, 0, '{\"vnltage_v\": {}}')")
        store = load_config(daemon.config).store
        post(store, "roof", "cleaned", {"time": "2027-13-01"})
        daemon.start()
        daemon.wait_for_sweeps(2)
        assert "calibrate-channels" in daemon.state()["message"]
        post(store, "roof", "channels", {})
        daemon.wait_for(lambda: daemon.state()["status"] == "learning", "the new calibration")
        assert not daemon.query("SELECT * FROM inbox")
        daemon.kill()
    assert "request cleaned failed" in daemon.log()


def test_status_warns_when_a_running_daemon_has_stopped_saving(tmp_path, simulator):
    path = write_config(tmp_path, site_table(simulator))
    with Store(load_config(path).store) as store:
        store.commit()
        assert not run_pvedge("status", "--config", path).stderr
        with closing(sqlite3.connect(store.path)) as connection, connection:
            connection.execute("UPDATE meta SET value = value - 3600000 WHERE key = 'committed_ms'")
        assert "stopped saving" in run_pvedge("status", "--config", path).stderr


def test_a_reader_of_the_events_that_leaves_does_not_stop_the_daemon(tmp_path, simulator):
    daemon = DaemonProcess(tmp_path, site_table(simulator))
    command = [*PVEDGE, "run", "--config", daemon.config, "--json"]
    with (tmp_path / "log").open("wb") as log:
        daemon.process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=log)
    with closing(daemon):
        assert b'"event"' in daemon.process.stdout.readline()
        daemon.process.stdout.close()
        daemon.wait_for(lambda: "no longer printed" in daemon.log(), "the complaint")
        daemon.wait_for_sweeps(3)
        daemon.stop()


def test_the_alert_of_a_device_that_was_replaced_clears(tmp_path, simulator):
    array = {"monitor": {"communication_minutes": 0.01}}
    table = site_table(simulator, array=array | {"temperature_sensor": "old"})
    table["devices"]["old"] = {"driver": "imt", "port": str(tmp_path / "tty")}
    with DaemonProcess(tmp_path, table) as daemon:
        daemon.wait_for(lambda: daemon.stored("alert"), "the alert")
        write_config(tmp_path, site_table(simulator, array=array))
        daemon.reload()
        daemon.wait_for(lambda: len(daemon.stored("alert")) > 1, "the alert to clear", 60)
    story = [(each["kind"], each["state"]) for each in daemon.stored("alert")]
    assert story == [("communication", "raised"), ("communication", "cleared")]
