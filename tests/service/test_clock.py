"""A real daemon whose wall clock, and only that, is moved by libfaketime."""

import time
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import pytest

from tests.support.daemon import DaemonProcess, site_table

DAY_S = 86_400


class FakeClock:
    def __init__(self, folder):
        libraries = sorted(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
        if not libraries:
            pytest.skip("faketime is not installed")
        self._file = folder / "faketime"
        self.environment = {
            "LD_PRELOAD": str(libraries[0]),
            "FAKETIME_TIMESTAMP_FILE": str(self._file),
            "FAKETIME_NO_CACHE": "1",
            "FAKETIME_DONT_FAKE_MONOTONIC": "1",
            "FAKETIME_FORCE_MONOTONIC_FIX": "0",
            "NO_FAKE_STAT": "1",
        }
        self.shift(0)

    def shift(self, offset_s):
        draft = self._file.with_suffix(".new")
        draft.write_text(f"{offset_s:+.0f}\n")
        draft.replace(self._file)


def times_s(daemon):
    return [ms / 1000 for (ms,) in daemon.query("SELECT time_ms FROM curves ORDER BY id")]


def test_readings_taken_in_1970_are_dated_once_the_clock_is_set(tmp_path, simulator):
    clock, start_s = FakeClock(tmp_path), time.time()
    clock.shift(60 - start_s)
    with DaemonProcess(tmp_path, site_table(simulator), environment=clock.environment) as daemon:
        daemon.wait_for(lambda: simulator.sweeps >= 5, "sweeps in 1970")
        daemon.wait_for(lambda: daemon.health()["clock"]["held"], "readings to be held")
        assert "clock is not set" in daemon.state()["message"]
        assert daemon.sweeps() == 0
        set_s = time.time()
        clock.shift(0)
        swept = simulator.sweeps
        daemon.wait_for(lambda: daemon.sweeps() > swept + 3, "sweeps after the step")
    times = times_s(daemon)
    assert len(times) >= simulator.sweeps - 1
    assert start_s < times[0] < times[3] < set_s < times[-1]
    assert times == sorted(times)


def test_sweeps_go_on_when_the_clock_steps_a_day_either_way(tmp_path, simulator):
    clock = FakeClock(tmp_path)
    with DaemonProcess(tmp_path, site_table(simulator), environment=clock.environment) as daemon:
        for offset_s in (0, DAY_S, 0, -DAY_S):
            clock.shift(offset_s)

            def swept_on_that_day(offset_s=offset_s):
                latest = times_s(daemon)[-3:]
                return sum(abs(each - time.time() - offset_s) < 600 for each in latest) == 3

            daemon.wait_for(swept_on_that_day, f"sweeps at {offset_s:+} s", timeout_s=90)
    steps = [round((later - earlier) / DAY_S) for earlier, later in pairwise(times_s(daemon))]
    assert [step for step in steps if step] == [1, -1, -1]
    assert daemon.sweeps() >= simulator.sweeps - 1
    assert not daemon.stored("alert")


@pytest.mark.parametrize("change", ["2027-03-28T01:00Z", "2027-10-31T01:00Z"])
def test_a_daylight_saving_change_leaves_no_gap_or_repeat(tmp_path, simulator, change):
    clock, change_s = FakeClock(tmp_path), datetime.fromisoformat(change).timestamp()
    clock.shift(change_s - 600 - time.time())
    table = site_table(simulator, site={"name": "test", "timezone": "Europe/Berlin"})
    environment = clock.environment | {"TZ": "Europe/Berlin"}
    with DaemonProcess(tmp_path, table, environment=environment) as daemon:
        daemon.wait_for_sweeps(1)
        clock.shift(change_s - 2 - time.time())
        daemon.wait_for(lambda: times_s(daemon)[-1] > change_s + 1, "sweeps after the change")
    times = times_s(daemon)
    assert all(0 < later - earlier < 700 for earlier, later in pairwise(times))
