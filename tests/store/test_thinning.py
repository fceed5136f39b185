from types import SimpleNamespace

import numpy as np

from pvedge.store import thinning
from pvedge.store.curves import decode_curve
from pvedge.store.database import PAGE_BYTES
from tests.support.records import (
    alert,
    day,
    minute,
    model,
    open_store,
    query,
    record_point,
    record_sweep,
    sweep,
)

SWEEPS_A_DAY = 12
SHOWN = minute(600)


def fill(store, days, points=500, bulk=0, after_each_day=lambda: None):
    """Returns how many samples it recorded. The first day has an alert and a model."""
    for number in days:
        for count in range(number * 1440, (number + 1) * 1440, 1440 // SWEEPS_A_DAY):
            record_point(store, minute(count), reason="bulk" * bulk)
            record_sweep(store, minute(count), seed=count, points=points)
        if number == 0:
            store.record("roof", [model(minute(700)), alert(minute(700), sweep_time=SHOWN)])
        store.record("roof", [day(minute(number * 1440 + 1200))])
        store.commit()
        store.maintain()
        after_each_day()
    return 2 * SWEEPS_A_DAY * len(days)


def count(store, rows):
    return query(store, f"SELECT count(*) FROM {rows}")[0][0]


def assert_alert_and_model_are_whole(store):
    ((points,),) = query(store, "SELECT points FROM events JOIN curves ON curves.id = curve_id")
    expected_a = sweep(SHOWN, seed=600, points=len(decode_curve(points)[1])).current_a
    np.testing.assert_array_equal(decode_curve(points)[1], expected_a)
    assert count(store, "events JOIN samples ON samples.id = curve_id") == 1
    assert count(store, "events WHERE event = 'model'") == 1


def test_old_curves_go_first_and_each_day_keeps_one(tmp_path, caplog):
    with open_store(tmp_path, max_size_mb=2) as store:
        samples = fill(store, range(100))
        dropped = store.health()["dropped"]
        assert dropped == {"curves": samples // 2 - count(store, "curves")}
        assert count(store, "samples") == samples
        assert count(store, "days JOIN curves ON curves.id = curve_id") == 100
        recent = f"curves WHERE time_ms >= {minute(86 * 1440).timestamp() * 1000}"
        assert count(store, recent) == 14 * SWEEPS_A_DAY
        assert_alert_and_model_are_whole(store)
    assert "dropped, oldest first" in caplog.text
    with open_store(tmp_path, max_size_mb=2) as store:
        assert store.health()["dropped"] == dropped


def test_the_file_stays_under_its_cap_and_summaries_outlive_samples(tmp_path):
    with open_store(tmp_path, max_size_mb=1) as store:

        def check_size():
            assert query(store, "PRAGMA page_count")[0][0] * PAGE_BYTES <= 1e6

        fill(store, range(80), bulk=200, after_each_day=check_size)
        assert set(store.health()["dropped"]) == {"curves", "samples"}
        assert query(store, "SELECT count(*), min(samples) FROM days") == [(80, 24)]
        assert_alert_and_model_are_whole(store)
        assert query(store, "SELECT max(id) FROM curves") == query(
            store, "SELECT max(id) FROM samples"
        )
        # A clock that steps back into a thinned day leaves its summary alone.
        record_point(store, minute(1500))
        store.commit()
        assert query(store, "SELECT min(samples) FROM days") == [(24,)]


def test_a_lowered_cap_takes_summaries_last_and_alerts_never(tmp_path):
    with open_store(tmp_path) as store:
        metrics = {f"metric_{number}": 1.5 for number in range(100)}
        for minutes in range(600, 700 * 1440, 1440):
            record_sweep(store, minute(minutes), seed=minutes, metrics=metrics)
        store.record("roof", [model(minute(700)), alert(minute(700), sweep_time=SHOWN)])
        store.commit()
    assert store.path.stat().st_size > 2e6
    with open_store(tmp_path, max_size_mb=1) as store:
        store.maintain()
        assert store.health()["dropped"]["summaries"] > 0
        assert (count(store, "curves"), count(store, "samples")) == (1, 1)
        assert_alert_and_model_are_whole(store)
    assert store.path.stat().st_size <= 1e6


def test_a_nearly_full_disk_acts_as_a_cap_but_spares_a_small_store(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(thinning.shutil, "disk_usage", lambda _: SimpleNamespace(free=0))
    with open_store(tmp_path) as store:
        fill(store, range(40))
        assert store.health()["dropped"] == {}
        monkeypatch.setattr(thinning, "SAFE_BYTES", 0.8e6)
        store.maintain()
        assert set(store.health()["dropped"]) == {"curves"}
    assert "the disk is nearly full" in caplog.text


def test_unsent_records_go_only_when_nothing_sent_is_left_and_are_counted(tmp_path):
    with open_store(tmp_path, max_size_mb=2) as store:
        outbox = store.outbox("mqtt", with_history=False)
        fill(store, range(50))
        outbox.acknowledge(sent_id := outbox.read(0, 10_000)[-1].id)
        unsent = fill(store, range(50, 100))
        assert "unsent" not in store.health()["dropped"]
        assert count(store, f"curves WHERE id > {sent_id}") == unsent // 2
        fill(store, range(100, 160))
        waiting = outbox.read(sent_id, 100_000)
        assert store.health()["outbox"]["mqtt"] == len(waiting) == 110 * 25
        kept = count(store, f"samples WHERE id > {sent_id}") + count(
            store, f"curves WHERE id > {sent_id}"
        )
        assert store.health()["dropped"]["unsent"] == 110 * (24 + 12) - kept > 0
