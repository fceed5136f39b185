"""Each file in fixtures/ was written by a release, and is never written again."""

import gzip
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from pvedge.store import schema
from pvedge.store.database import open_reader
from pvedge.store.errors import StoreError
from pvedge.store.inbox import post
from pvedge.store.reader import read_events, read_measurements, read_status
from pvedge.store.settings import StoreSettings
from tests.support.records import minute, open_store, query, record_point

FIXTURES = Path(__file__).parent / "fixtures"


def unpack(version, folder):
    path = folder / "pvedge.sqlite"
    path.write_bytes(gzip.decompress((FIXTURES / f"format-{version}.sqlite.gz").read_bytes()))
    return path


@pytest.mark.parametrize("version", range(1, len(schema.MIGRATIONS) + 1))
def test_every_released_format_opens_with_its_content(version, tmp_path):
    path = unpack(version, tmp_path)
    with open_store(tmp_path) as store:
        assert store.health()["set_aside"] is None
        assert store.monitor_state("roof") == {"part": b"\x00state"}
        assert store.calibration("roof") == {"gain": 1.03}
        assert [entry.kind for entry in store.inbox()] == ["cleaned"]
        outbox = store.outbox("mqtt", with_history=False)
        record_point(store, minute(9))
        store.commit()
        waiting = [each.event["event"] for each in outbox.read(outbox.sent_id, 9)]
        assert waiting == ["model", "alert", "day", "sample"]
        assert query(store, "SELECT curve_id FROM events WHERE event = 'alert'") == [(1,)]
        assert query(store, "SELECT day FROM days") == [("2025-03-01",)]
    with open_reader(path) as connection:
        assert read_status(connection).site == "home"
        assert read_events(connection, "roof", "model")[0]["version"] == 1
        curve, point, _ = read_measurements(connection, "roof")
        raw, *_ = read_measurements(connection, "roof", raw=True)
    assert curve.voltage_v.tolist() == [0.0, 30.125, 37.5]
    assert (curve.current_a.tolist(), raw.current_a[0]) == ([8.5, 8.0, -0.001], 1e9)
    assert (point.voltage_v, point.time) == (30.1, minute(1))


def test_a_later_step_is_applied_once_and_all_or_nothing(tmp_path):
    path = unpack(1, tmp_path)
    schema.MIGRATIONS.append("CREATE TABLE later (a); DELETE FROM samples; SELECT abs(-1 << 63)")
    try:
        with pytest.raises(StoreError, match="overflow"):
            open_store(tmp_path)
        with pytest.raises(StoreError, match="start the daemon once"), open_reader(path):
            pass
        schema.MIGRATIONS[-1] = "CREATE TABLE later (a)"
        for _ in range(2):
            with open_store(tmp_path) as store:
                assert query(store, "SELECT count(*) FROM samples LEFT JOIN later") == [(2,)]
    finally:
        schema.MIGRATIONS.pop()


@pytest.mark.parametrize(
    ("change", "message"),
    [("user_version = 99", "newer pvedge"), ("application_id = 7", "another program")],
)
def test_a_newer_or_foreign_file_is_refused_untouched(tmp_path, change, message):
    path = unpack(1, tmp_path)
    with closing(sqlite3.connect(path)) as connection:
        connection.execute(f"PRAGMA {change}")
    before = path.read_bytes()
    with pytest.raises(StoreError, match=message):
        open_store(tmp_path)
    with pytest.raises(StoreError, match=message):
        post(StoreSettings(directory=tmp_path), "roof", "cleaned", {})
    with pytest.raises(StoreError, match=message), open_reader(path):
        pass
    assert path.read_bytes() == before
    assert not list(tmp_path.glob("damaged*"))
