import json
import math
import os
import subprocess
import sys
import tempfile
import threading
from dataclasses import asdict, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from pvedge.measurement import KeyPoints, OperatingPoint
from pvedge.module import Module
from pvedge.store.database import open_reader
from pvedge.store.errors import NoStoreError, StoreError, StoreLockedError
from pvedge.store.guarded import daemon_is_running
from pvedge.store.inbox import post
from pvedge.store.reader import (
    read_calibrations,
    read_events,
    read_measurements,
    read_samples,
    read_status,
)
from pvedge.store.settings import StoreSettings
from tests.support.records import (
    AWKWARD_NAMES,
    alert,
    minute,
    model,
    open_store,
    query,
    record_point,
    record_sweep,
    sample,
    states,
    sweep,
)

MODULE = Module(cells_in_series=60)
READER = """
import urllib.parse  # pathlib loads it late, when Python may be out of reach
import os, pathlib, sys
from pvedge.store.database import open_reader
if os.geteuid() == 0:
    os.setuid(65534)
with open_reader(pathlib.Path(sys.argv[1])) as connection:
    print(connection.execute("SELECT count(*) FROM samples").fetchone()[0])
"""


@pytest.fixture
def store(tmp_path):
    with open_store(tmp_path / "my state?#%") as store:
        yield store


def test_readings_come_back_as_measured_and_as_they_were_before_calibration(store):
    raw = replace(sweep(minute(0)), irradiance_w_m2=-3519.0, irradiance_change_w_m2=2.5, label="a")
    calibrated = replace(raw, current_a=np.round(raw.current_a * 1.03, 4), temperature_c=None)
    raw_point = OperatingPoint(time=minute(1), voltage_v=30.0, current_a=math.nan, curtailed=True)
    point = replace(raw_point, voltage_v=30.3)
    rated = KeyPoints(time=minute(2), isc_a=9.0, voc_v=38.0, imp_a=8.5, vmp_v=31.0)
    events = [
        sample(minute(0), source="sweep", irradiance_w_m2=None, metrics={"isc_a": 8.5}),
        sample(minute(1), measured_w=math.nan, accepted=False, reason="dark", learning=True),
        sample(minute(2), source="key_points", expected_w=math.inf),
    ]
    store.record("roof", events[:1], calibrated, raw)
    store.record("roof", events[1:2], point, raw_point)
    store.record("roof", events[2:], rated, rated)
    store.commit()
    with open_reader(store.path) as connection:
        assert list(read_samples(connection, "roof")) == [each.to_json() for each in events]
        for flag, expected in (
            (False, [calibrated, point, rated]),
            (True, [raw, raw_point, rated]),
        ):
            stored = read_measurements(connection, "roof", raw=flag)
            np.testing.assert_equal([*map(asdict, stored)], [*map(asdict, expected)])


def test_nothing_shows_before_the_commit_and_everything_after(store):
    store.register("home", "Europe/Berlin", dict.fromkeys(AWKWARD_NAMES, MODULE))
    for name in AWKWARD_NAMES:
        store.record(name, [model(minute(0), name), model(minute(0), name, version=2)])
    assert query(store, "SELECT count(*) FROM events") == [(0,)]
    store.commit(states(minute(0), "a/b"), {"running": True})
    with open_reader(store.path) as connection:
        status = read_status(connection)
        for name in AWKWARD_NAMES:
            assert [each["version"] for each in read_events(connection, name, "model")] == [1, 2]
    assert (status.site, status.timezone) == ("home", "Europe/Berlin")
    assert list(status.states) == AWKWARD_NAMES
    assert status.states["a/b"]["message"] == "Fine."
    assert status.health == {"running": True, "store": store.health()}


def test_an_array_that_leaves_the_configuration_keeps_its_history(store):
    store.register("home", "UTC", {"roof": MODULE, "shed": MODULE})
    record_point(store, minute(0))
    store.commit()
    store.register("home", "UTC", {"shed": MODULE})
    store.commit()
    with open_reader(store.path) as connection:
        assert list(read_status(connection).states) == ["shed"]
        assert len(list(read_samples(connection, "roof"))) == 1


def test_a_clock_that_repeats_or_steps_back_overwrites_nothing(store):
    times = [minute(0), minute(0), datetime(1970, 1, 1, tzinfo=UTC), minute(-1440), minute(0)]
    for seed, time in enumerate(times):
        record_sweep(store, time, seed=seed, measured_w=float(seed))
        store.commit()
    outbox = store.outbox("any", with_history=True)
    records = outbox.read(0, 10, curves=True)
    assert [each.event["measured_w"] for each in records] == [0, 1, 2, 3, 4]
    assert [each.repeats_time for each in records] == [False, True, False, False, True]
    np.testing.assert_array_equal(records[4].curve[1], sweep(None, seed=4).current_a)


def test_monitor_state_returns_after_a_restart_and_unchanged_parts_cost_no_writes(tmp_path):
    large = np.random.default_rng(0).bytes(300_000)
    with open_store(tmp_path) as store:
        assert store.monitor_state("roof") is None
        store.commit(states(minute(0), parts={"large": large, "small": b"0", "gone": b""}))
    with open_store(tmp_path) as store:
        assert store.monitor_state("roof") == {"large": large, "small": b"0", "gone": b""}
        store.commit(states(minute(1), parts={"large": large, "small": b"1"}))
        assert (tmp_path / "pvedge.sqlite-wal").stat().st_size < 50_000
        assert store.monitor_state("roof") == {"large": large, "small": b"1"}


def test_outboxes_are_independent_and_keep_their_place(tmp_path):
    with open_store(tmp_path) as store:
        fast, slow = (store.outbox(name, with_history=False) for name in ("fast", "slow"))
        record_point(store, minute(0))
        store.record("roof", [alert(minute(0))])
        record_point(store, minute(1))
        store.commit()
        assert [each.event["event"] for each in fast.read(0, 9)] == ["sample", "alert", "sample"]
        fast.acknowledge(3)
        slow.acknowledge(1)
        assert store.health()["outbox"] == {"fast": 0, "slow": 2}
    with open_store(tmp_path) as store:
        fast, slow = (store.outbox(name, with_history=False) for name in ("fast", "slow"))
        assert [each.id for each in slow.read(slow.sent_id, 9)] == [2, 3]
        assert store.health()["outbox"] == {"fast": 0, "slow": 2}


def test_a_request_stays_in_the_inbox_until_the_commit_that_holds_its_effect(tmp_path):
    settings = StoreSettings(directory=tmp_path / "new")
    post(settings, "roof", "channels", {"gain": 1.03})
    with open_store(settings.directory) as store:
        store.mark_done(*store.inbox())
        assert store.inbox() == []
    with open_store(settings.directory) as store:
        post(settings, "roof", "channels", {"gain": 1.01})
        for entry in store.inbox():
            store.add_calibration(entry.array, minute(entry.id), entry.body)
            store.mark_done(entry)
        store.commit()
        assert store.calibration("roof") == {"gain": 1.01}
        assert post(settings, "roof", "cleaned", {}) == 3
        assert [entry.kind for entry in store.inbox()] == ["cleaned"]
    with open_reader(settings.database_path) as connection:
        versions = read_calibrations(connection, "roof")
    assert versions == [(minute(1), {"gain": 1.03}), (minute(2), {"gain": 1.01})]


def test_a_second_daemon_is_refused_until_the_first_lets_go(tmp_path):
    assert not daemon_is_running(tmp_path)
    with open_store(tmp_path):
        assert daemon_is_running(tmp_path)
        with pytest.raises(StoreLockedError, match="already running"):
            open_store(tmp_path)
    assert not daemon_is_running(tmp_path)
    open_store(tmp_path).close()


def test_unusable_places_get_a_clear_error(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(
        StoreError, match=r"file/state: cannot keep the store here.*store\.directory"
    ):
        open_store(tmp_path / "file" / "state")
    with pytest.raises(NoStoreError, match="nothing is stored yet"), open_reader(tmp_path / "x"):
        pass


def test_what_root_creates_belongs_to_the_folders_owner(tmp_path):
    owner = 65534 if os.geteuid() == 0 else os.geteuid()
    os.chown(tmp_path, owner, -1)
    post(StoreSettings(directory=tmp_path), "roof", "cleaned", {})
    with open_store(tmp_path) as store:
        store.maintain()
        assert {path.stat().st_uid for path in tmp_path.iterdir()} == {owner}


@pytest.mark.parametrize("running", [True, False])
def test_a_user_who_may_not_write_the_folder_can_read(running):
    # pytest's own folders are closed to other users.
    with tempfile.TemporaryDirectory() as folder, open_store(folder) as store:
        record_point(store, minute(0))
        store.commit()
        if not running:
            store.close()
        Path(folder).chmod(0o555)
        result = subprocess.run([sys.executable, "-c", READER, store.path], capture_output=True)
        Path(folder).chmod(0o700)
    assert result.stdout == b"1\n", result.stderr


def test_threads_that_record_and_commit_at_once_lose_nothing(store):
    def work(array):
        for count in range(200):
            record_point(store, minute(count), array, measured_w=float(count))
            if count % 40 == 39:
                store.commit()

    threads = [threading.Thread(target=work, args=[name]) for name in "abcd"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    for array_id in range(1, 5):
        rows = query(store, f"SELECT measured_w FROM samples WHERE array_id = {array_id}")
        assert [row[0] for row in rows] == list(range(200))


def test_days_follow_the_sites_clock_through_a_daylight_saving_change(tmp_path):
    first = datetime(2025, 10, 24, 22, tzinfo=UTC)
    with open_store(tmp_path) as store:
        store.register("home", "Europe/Berlin", {"roof": MODULE})
        for hour in range(24 + 25 + 1):
            good = {"metrics": {"series_resistance_ohm": hour / 100}, "measured_w": 100.0 + hour}
            values = {"accepted": False, "reason": "cloud"} if hour in (3, 23) else good
            record_sweep(store, first + timedelta(hours=hour), expected_w=200.0, **values)
            store.commit()
    days = query(store, "SELECT day, samples, curve_id, body FROM days ORDER BY day")
    assert [row[:3] for row in days] == [
        ("2025-10-25", 24, 23),
        ("2025-10-26", 25, 49),
        ("2025-10-27", 1, 50),
    ]
    summary, accepted_hours = json.loads(days[0][3]), np.setdiff1d(np.arange(23), [3])
    assert (summary["accepted"], summary["reasons"]) == (22, {"cloud": 2})
    assert summary["metrics"] == {"series_resistance_ohm": np.median(accepted_hours) / 100}
    assert summary["power_ratio"] == (100 + np.median(accepted_hours)) / 200
    assert summary["hours"][12] == [12, 112, 200, 900.5]
