import random
import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from pvedge.store import batch, guarded
from pvedge.store.database import PAGE_BYTES as PAGE
from pvedge.store.errors import StoreError
from tests.support.paths import ROOT
from tests.support.records import (
    alert,
    minute,
    model,
    open_store,
    query,
    record_point,
    record_sweep,
    states,
)

PARTS = {"baseline": bytes(range(256)) * 40, "recent": b"now"}
SWEEPS = 1000


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    with open_store(tmp_path_factory.mktemp("healthy")) as store:
        store.outbox("mqtt", with_history=False)
        for count in range(SWEEPS):
            record_sweep(store, minute(count), seed=count)
        store.record("roof", [model(minute(5)), alert(minute(9), sweep_time=minute(8))])
        store.add_calibration("roof", minute(0), {"gain": 1.03})
        store.commit(states(minute(SWEEPS), parts=PARTS))
        store.maintain()
    return store.path


@pytest.fixture
def path(healthy, tmp_path):
    return Path(shutil.copytree(healthy.parent, tmp_path / "state")) / healthy.name


def overwrite(path, offset, data):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(data)


def pages_of(path, table, kind="leaf"):
    with closing(sqlite3.connect(path)) as connection:
        rows = connection.execute(
            "SELECT pageno FROM dbstat WHERE name = ? AND pagetype = ?", (table, kind)
        )
        return [(row[0] - 1) * PAGE for row in rows]


def assert_essentials_survive_and_work_goes_on(store):
    assert store.monitor_state("roof") == PARTS
    assert store.calibration("roof") == {"gain": 1.03}
    assert query(store, "SELECT event FROM events ORDER BY id") == [("model",), ("alert",)]
    record_point(store, minute(2000))
    store.commit()
    assert store.outbox("mqtt", with_history=False).read(0, 2000)[-1].id == SWEEPS + 3
    assert query(store, "PRAGMA integrity_check") == [("ok",)]


DAMAGE = {
    "header": lambda path: overwrite(path, 0, b"not a database" * 20),
    "noise": lambda path: path.write_bytes(random.Random(0).randbytes(path.stat().st_size)),
    "emptied": lambda path: path.write_bytes(b""),
    "cut short": lambda path: path.write_bytes(path.read_bytes()[: 60 * PAGE + 100]),
    "state page": lambda path: overwrite(path, pages_of(path, "monitor_state")[0], bytes(PAGE)),
    "names page": lambda path: overwrite(path, pages_of(path, "arrays")[0], bytes(PAGE)),
    "schema text": lambda path: path.write_bytes(path.read_bytes().replace(b"sent_id", b"sent_ic")),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_set_aside_whole_and_the_baseline_survives(path, damage, caplog):
    DAMAGE[damage](path)
    damaged = path.read_bytes()
    with open_store(path.parent) as store:
        report = store.health()["set_aside"]
        assert Path(report["file"]).read_bytes() == damaged
        assert report["file"] in caplog.text
        assert_essentials_survive_and_work_goes_on(store)
    with open_store(path.parent) as store:
        assert store.health()["set_aside"] == report


@pytest.mark.parametrize("which", [0, 7, -1])
def test_one_bad_page_costs_little_more_than_its_own_rows(path, which):
    path.with_suffix(".spare").unlink()
    pages = pages_of(path, "samples")
    overwrite(path, pages[which], bytes(PAGE))
    with open_store(path.parent) as store:
        report = store.health()["set_aside"]
        assert report["incomplete"] == ["samples"]
        assert SWEEPS - 1.5 * SWEEPS / len(pages) < report["kept"]["samples"] < SWEEPS
        assert report["kept"]["curves"] == SWEEPS
        assert_essentials_survive_and_work_goes_on(store)


@pytest.mark.parametrize("finder", ["commit", "outbox", "maintain"])
def test_damage_in_a_large_file_is_met_while_running(path, finder, monkeypatch):
    monkeypatch.setattr(guarded, "CHECK_AT_START_BYTES", 0)
    monkeypatch.setattr("pvedge.store.store.FIRST_VERIFY_S", 0)
    pages = pages_of(path, "curves_by_time" if finder == "commit" else "curves")
    overwrite(path, pages[-1 if finder == "commit" else 3], bytes(PAGE))
    with open_store(path.parent) as store:
        outbox = store.outbox("mqtt", with_history=False)
        assert store.health()["set_aside"] is None
        if finder == "outbox":
            assert len(outbox.read(0, 5000, curves=True)) == SWEEPS + 2
        elif finder == "maintain":
            store.maintain()
        record_sweep(store, minute(5000))
        store.commit(states(minute(5000), parts=PARTS))
        assert Path(store.health()["set_aside"]["file"]).exists()
        assert store.health()["outbox"] == {"mqtt": SWEEPS + 3}
        assert store.monitor_state("roof") == PARTS


def test_garbled_values_that_sqlite_cannot_see_block_nothing(path):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("UPDATE monitor_state SET data = x'0102' WHERE part = 'baseline'")
        connection.execute("UPDATE curves SET points = x'010203' WHERE id = 1")
        connection.execute("UPDATE samples SET metrics = '{\"is' WHERE id = 2")
    with open_store(path.parent) as store:
        assert store.monitor_state("roof") == PARTS
        outbox = store.outbox("mqtt", with_history=False)
        assert [each.id for each in outbox.read(0, 2, curves=True)] == [3, 4]
        assert store.health()["rejected"]["mqtt"]["records"] == 2


def garble_and_use(healthy, tmp_path, seed):
    chance = random.Random(seed)
    path = Path(shutil.copytree(healthy.parent, tmp_path / "state")) / healthy.name
    for _ in range(chance.choice([1, 5, 50])):
        offset = chance.randrange(100, chance.choice([25 * PAGE, path.stat().st_size]))
        overwrite(path, offset, chance.randbytes(chance.choice([1, 20, 512])))
    with open_store(path.parent) as store:
        outbox = store.outbox("mqtt", with_history=False)
        store.monitor_state("roof")
        store.calibration("roof")
        outbox.read(0, 2000, curves=True)
        outbox.alerts()
        record_point(store, minute(SWEEPS + 100), measured_w=float(seed))
        store.commit(states(minute(0), parts=PARTS), {"running": True})
        assert store.monitor_state("roof") == PARTS, seed
    assert query(store, "SELECT measured_w FROM samples ORDER BY id DESC")[0] == (seed,)
    shutil.rmtree(path.parent)


@pytest.mark.parametrize("rounds", [10, pytest.param(500, marks=pytest.mark.soak)])
def test_the_store_works_whichever_bytes_are_overwritten(healthy, tmp_path, rounds):
    for seed in range(rounds):
        garble_and_use(healthy, tmp_path, seed)


def test_a_salvage_cut_off_between_its_renames_is_completed(path):
    path.rename(path.with_suffix(".salvaged"))
    with open_store(path.parent) as store:
        assert_essentials_survive_and_work_goes_on(store)


@contextmanager
def files_cannot_grow():
    """The kernel refuses every write, as on a full card; mounting one would need root."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_full_disk_is_reported_and_what_was_held_is_written_later(tmp_path):
    with open_store(tmp_path) as store:
        store.commit(states(minute(0), parts={"a": b"old"}))
        for count in range(3):
            record_sweep(store, minute(count))
            with pytest.raises(StoreError, match="full"), files_cannot_grow():
                store.commit(states(minute(count), parts={"a": b"new"}), {"running": True})
        assert "full" in store.latest()[1]["store"]["last_error"]
        assert store.monitor_state("roof") == {"a": b"old"}
        store.commit()
        assert query(store, "SELECT id FROM curves") == [(1,), (2,), (3,)]
        assert store.monitor_state("roof") == {"a": b"new"}
        assert (store.health()["last_error"], store.health()["dropped"]) == (None, {})


def test_a_full_disk_is_still_reported_while_the_next_write_is_tried(tmp_path, monkeypatch):
    seen, write = [], batch.Batch.write
    with open_store(tmp_path) as store:
        monkeypatch.setattr(
            batch.Batch, "write", lambda *given: seen.append(store.health()) or write(*given)
        )
        for count in range(2):
            record_sweep(store, minute(count))
            with pytest.raises(StoreError, match="full"), files_cannot_grow():
                store.commit()
    assert "full" in seen[1]["last_error"]


def test_a_long_full_disk_costs_curves_then_samples_and_never_alerts(tmp_path, monkeypatch):
    monkeypatch.setattr(batch, "MAX_HELD_ROWS", 50)
    monkeypatch.setattr(batch, "MAX_HELD_CURVE_BYTES", 3000)
    with open_store(tmp_path) as store:
        for count in range(200):
            record_sweep(store, minute(count), seed=count)
            if count == 3:
                store.record("roof", [alert(minute(3), sweep_time=minute(2))])
            with pytest.raises(StoreError), files_cannot_grow():
                store.commit()
        store.commit()
        ((curves,),) = query(store, "SELECT count(*) FROM curves")
        assert 5 < curves < 15
        assert query(store, "SELECT count(*) FROM samples") == [(51,)]
        assert store.health()["dropped"] == {"curves": 200 - curves, "samples": 149}
        assert len(query(store, "SELECT * FROM events JOIN curves ON curves.id = curve_id")) == 1


WRITER = """
import sys
from tests.support.records import *
with open_store(sys.argv[1]) as store:
    count = int((store.monitor_state("roof") or {"count": b"0"})["count"])
    while True:
        for count in range(count + 1, count + 4):
            record_sweep(store, minute(20 * count), measured_w=float(count))
        store.record("roof", [model(minute(count), version=count)])
        store.commit(states(minute(count), parts={"count": b"%d" % count}))
        print(count, flush=True)
        store.maintain()
"""


@pytest.mark.parametrize("kills", [3, pytest.param(200, marks=pytest.mark.soak)])
def test_kill_9_loses_no_commit_and_leaves_no_half_of_one(tmp_path, kills):
    chance = random.Random(1)
    for _ in range(kills):
        command = [sys.executable, "-c", WRITER, tmp_path]
        with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=ROOT) as writer:
            first = writer.stdout.readline()
            time.sleep(chance.uniform(0, 0.05))
            writer.send_signal(signal.SIGKILL)
            reported = int([first, *writer.stdout][-1])
        with open_store(tmp_path) as store:
            count = int(store.monitor_state("roof")["count"])
            assert count in (reported, reported + 3)
            powers_w = query(store, "SELECT measured_w FROM samples JOIN curves USING (id)")
            assert [row[0] for row in powers_w] == list(range(1, count + 1))
            assert store.health()["set_aside"] is None
