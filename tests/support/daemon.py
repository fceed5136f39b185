"""`pvedge run` as a real process, with a real notify socket in place of systemd."""

import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import uuid
from contextlib import closing, suppress

import tomli_w

from tests.support.commands import PVEDGE, json_lines, run_pvedge, wait_for

# Generous, because the first process of a fresh install compiles the kernels.
PATIENCE_S = 240


def rig_table(simulator=None, **keys):
    link = {} if simulator is None else {"host": simulator.host}
    return {"driver": "rig", "min_sweep_interval_s": 0, "timeout_s": 10, **link, **keys}


def site_table(simulator, *, rig=None, array=None, **tables):
    """One array on a simulated rig, swept several times a second."""
    module = simulator.scenario.module.model_dump(exclude_none=True)
    timing = {"sweep_interval_s": 0.1, "read_interval_s": 0.1}
    return {
        "devices": {"rig": rig or rig_table(simulator)},
        "arrays": {"roof": {**module, "device": "rig", **timing, **(array or {})}},
        **tables,
    }


def write_config(folder, table):
    defaults = {"site": {"name": "test", "timezone": "UTC"}, "web": {"enabled": False}}
    store = {"directory": "state", "commit_interval_s": 0.1, **table.get("store", {})}
    path = folder / "pvedge.toml"
    path.write_text(tomli_w.dumps({**defaults, **table, "store": store}))
    return path


def with_bug(target, effect, prelude=""):
    """The daemon, with `effect` run before each call of `target` once the file `strike` exists."""
    module, owner, method = target.rsplit(".", 2)
    program = f"""
import os, threading
{prelude}
from {module} import {owner} as owner
sound = owner.{method}
def broken(*arguments, **keywords):
    if os.path.exists("strike"):
        {effect}
    return sound(*arguments, **keywords)
owner.{method} = broken
from pvedge.cli.main import main
main()
"""
    return [sys.executable, "-c", program]


class DaemonProcess:
    """Starts on entering; on leaving it must stop cleanly, unless it has already ended."""

    def __init__(self, folder, table, *, command=PVEDGE, environment=None, flags=("--json",)):
        self.folder, self.config = folder, write_config(folder, table)
        self.database = folder / "state" / "pvedge.sqlite"
        self.command, self.flags, self.environment = command, flags, environment or {}
        self.process = None
        self._messages = []
        self._address = f"pvedge-test-{uuid.uuid4().hex}"
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self._socket.bind(f"\0{self._address}")

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__(True)
            raise
        return self

    def __exit__(self, failure, *_):
        try:
            if not failure and self.process.returncode is None:
                self.stop()
        finally:
            self.close()

    def close(self):
        self.kill()
        self._socket.close()

    def launch(self):
        self.notifications()
        self._messages.clear()
        environment = {**os.environ, "NOTIFY_SOCKET": f"@{self._address}", **self.environment}
        with (self.folder / "events").open("ab") as out, (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                [*self.command, "run", "--config", self.config, *self.flags],
                stdout=out,
                stderr=log,
                env=environment,
                cwd=self.folder,
            )

    def start(self):
        self.launch()
        self.wait_for(lambda: self.count("READY=1"), "the daemon to be ready")

    def stop(self):
        self.notifications()
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(PATIENCE_S) == 0, self.log()
        assert "Traceback" not in self.log(), self.log()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def reload(self):
        ready = self.count("READY=1")
        self.process.send_signal(signal.SIGHUP)
        self.wait_for(lambda: self.count("READY=1") > ready, "the reload")

    def wait_for(self, condition, what, timeout_s=PATIENCE_S):
        def check():
            self.notifications()
            assert self.process.poll() is None, self.log()
            return condition()

        return wait_for(check, what, timeout_s)

    def wait_for_sweeps(self, more):
        wanted = self.sweeps() + more
        self.wait_for(lambda: self.sweeps() >= wanted, f"{more} more sweeps")

    def notifications(self):
        with suppress(BlockingIOError):
            while True:
                self._messages += self._socket.recv(4096, socket.MSG_DONTWAIT).decode().split("\n")
        return self._messages

    def count(self, notification):
        return self.notifications().count(notification)

    def log(self):
        return (self.folder / "log").read_text()

    def events(self, kind):
        text = (self.folder / "events").read_text()
        return [each for each in json_lines(text[: text.rfind("\n") + 1]) if each["event"] == kind]

    def query(self, statement, *values):
        with closing(sqlite3.connect(f"file:{self.database}?mode=ro", uri=True)) as connection:
            return connection.execute(statement, values).fetchall()

    def sweeps(self, array="roof"):
        statement = "SELECT count(*) FROM curves JOIN arrays ON arrays.id = array_id WHERE name = ?"
        return self.query(statement, array)[0][0]

    def stored(self, kind):
        rows = self.query("SELECT body FROM events WHERE event = ? ORDER BY id", kind)
        return [json.loads(body) for (body,) in rows]

    def state(self, array="roof"):
        statement = "SELECT body FROM states JOIN arrays ON id = array_id WHERE name = ?"
        return json.loads(self.query(statement, array)[0][0])

    def health(self):
        return json.loads(self.query("SELECT value FROM meta WHERE key = 'health'")[0][0])

    def cli(self, name, *arguments, **options):
        return run_pvedge(name, "--config", self.config, *arguments, **options)
