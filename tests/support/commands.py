"""Run pvedge as a user does, and wait for things without fixed sleeps."""

import json
import socket
import subprocess
import sys
import time

PVEDGE = [sys.executable, "-m", "pvedge"]


def run_pvedge(*arguments, status=0, timeout_s=300, **options):
    result = subprocess.run(
        [*PVEDGE, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=timeout_s,
        **options,
    )
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == status, result.stdout[-2000:] + result.stderr[-2000:]
    return result


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def wait_for(condition, what, timeout_s=60):
    deadline_s = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline_s, f"gave up waiting for {what}"
        time.sleep(0.02)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
