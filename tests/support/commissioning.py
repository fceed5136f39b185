"""Sites to commission, and a person at a terminal."""

import os
import pty
import select
import subprocess
import time
from contextlib import suppress

from pvedge.service.config import load_config
from pvedge_sim.scenario import Scenario
from tests.support.commands import PVEDGE
from tests.support.daemon import PATIENCE_S, site_table, write_config

STILL = {"irradiance_w_m2": 800, "temperature_c": 45}


def scenario_of(**keys):
    return Scenario.checked(keys, "test")


def rig_site(folder, simulator, **tables):
    """The configuration of one array on a simulated rig, and its file."""
    path = write_config(folder, site_table(simulator, **tables))
    return load_config(path), path


class Terminal:
    """A command on a pseudo-terminal, answered question by question."""

    def __init__(self, *arguments, **options):
        self._master, slave = pty.openpty()
        self.process = subprocess.Popen(
            [*PVEDGE, *map(str, arguments)], stdin=slave, stdout=slave, stderr=slave, **options
        )
        os.close(slave)
        self.screen, self._seen = "", 0

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        os.close(self._master)

    def expect(self, text):
        deadline_s = time.monotonic() + PATIENCE_S
        while text not in self.screen[self._seen :]:
            assert self._read() or self.process.poll() is None, self.screen
            assert time.monotonic() < deadline_s, self.screen
        self._seen = self.screen.index(text, self._seen) + len(text)

    def answer(self, question, reply=""):
        self.expect(question)
        os.write(self._master, f"{reply() if callable(reply) else reply}\n".encode())

    def finish(self):
        deadline_s = time.monotonic() + PATIENCE_S
        while self._read() or self.process.poll() is None:
            assert time.monotonic() < deadline_s, self.screen
        assert "Traceback" not in self.screen, self.screen
        return self.process.returncode

    def _read(self):
        with suppress(OSError):
            if select.select([self._master], [], [], 0.1)[0]:
                self.screen += os.read(self._master, 65536).decode(errors="replace")
                return True
        return False
