"""A damaged file is set aside, never deleted, and what can be read of it starts the next one."""

import itertools
import math
import shutil
import sqlite3
import time
import zlib
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from pvedge.events import Json, iso_time
from pvedge.store.database import (
    connect,
    give_to_folder_owner,
    open_writer,
    read_meta,
    transaction,
    write_meta,
)
from pvedge.store.thinning import used_bytes

# The daemon stands still meanwhile. What is not copied in time stays in the file set aside.
HISTORY_SECONDS = 20
_ESSENTIAL = ("arrays", "monitor_state", "calibrations", "events", "meta", "outbox")
_SMALL = (*_ESSENTIAL, "inbox", "states", "days", "rejected")
_LAST_ROWID = 2**40
_BATCH_ROWS = 500


def spare_path(path: Path) -> Path:
    """The small copy of what cannot be measured again: baselines, calibrations and alerts."""
    return path.with_suffix(".spare")


def write_spare(source: sqlite3.Connection, path: Path) -> None:
    """Renew the spare copy, atomically."""
    partial = _fresh(path.with_suffix(".spare-partial"))
    with closing(open_writer(partial)) as target, transaction(target):
        for table in _ESSENTIAL:
            rare = " WHERE event IN ('model', 'alert', 'cleaning')" if table == "events" else ""
            for row in source.execute(f"SELECT * FROM {table}{rare}"):
                _insert(target, table, tuple(row))
    give_to_folder_owner(partial)
    partial.replace(spare_path(path))


def finish_interrupted(path: Path) -> None:
    """Complete a salvage that lost power between its two renames."""
    salvaged = path.with_suffix(".salvaged")
    if salvaged.exists() and not path.exists():
        salvaged.replace(path)


def set_aside(path: Path, cause: str) -> Json:
    """Replace the damaged file at `path` with what can be read of it. Returns the report."""
    now = datetime.now(UTC)
    names = (f"damaged-{now:%Y%m%d-%H%M%S}-{count}.sqlite" for count in itertools.count(1))
    aside = next(path.with_name(name) for name in names if not path.with_name(name).exists())
    salvaged = _fresh(path.with_suffix(".salvaged"))
    with closing(open_writer(salvaged)) as target, transaction(target):
        # The old file's pages stay on the disk, so the copy may take only part of what is free.
        room_bytes = shutil.disk_usage(path.parent).free / 4
        report = {"file": str(aside), "time": iso_time(now), "cause": cause}
        report |= _copy_readable(path, target, room_bytes)
        write_meta(target, "set_aside", report)
    give_to_folder_owner(salvaged)
    for suffix in ("-wal", "-shm", ""):
        with suppress(FileNotFoundError):
            Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
    salvaged.replace(path)
    return report


def _copy_readable(path: Path, target: sqlite3.Connection, room_bytes: float) -> Json:
    with closing(_DamagedFile(path)) as damaged:
        for table in _SMALL:
            for row in damaged.rows(table):
                if not _insert(target, table, row):
                    damaged.incomplete.add(table)
        if spare_path(path).exists():
            _fill_from_spare(path, target, damaged.incomplete)
        newest_id = read_meta(target, "last_id") if "meta" not in damaged.incomplete else None
        for table in ("samples", "curves"):
            deadline_s = time.monotonic() + HISTORY_SECONDS / 2
            for count, row in enumerate(damaged.rows(table, down_from=newest_id)):
                _insert(target, table, row)
                if count % _BATCH_ROWS == _BATCH_ROWS - 1 and (
                    time.monotonic() > deadline_s or used_bytes(target) > room_bytes
                ):
                    damaged.incomplete.add(table)
                    break
    # Without its name an array's id could be given to another array, along with its history.
    for table in ("monitor_state", "calibrations", "events", "states", "days", "samples", "curves"):
        target.execute(f"DELETE FROM {table} WHERE array_id NOT IN (SELECT id FROM arrays)")
    kept = {
        "models": "events WHERE event = 'model'",
        "alerts": "events WHERE event = 'alert'",
        "samples": "samples",
        "curves": "curves",
    }
    return {
        "kept": {
            name: target.execute(f"SELECT count(*) FROM {rows}").fetchone()[0]
            for name, rows in kept.items()
        },
        "incomplete": sorted(damaged.incomplete),
    }


def _fill_from_spare(path: Path, target: sqlite3.Connection, incomplete: set[str]) -> None:
    with closing(_DamagedFile(spare_path(path), "immutable=1")) as spare:
        for table in incomplete.intersection(_ESSENTIAL):
            rows = list(spare.rows(table))
            if table == "monitor_state":
                rows = [row for row in rows if _inflates(row[-1])]
                # The parts of one array's state belong together: all old is better than a mix.
                target.executemany(
                    "DELETE FROM monitor_state WHERE array_id = ?", [row[:1] for row in rows]
                )
            for row in rows:
                _insert(target, table, row)


class _DamagedFile:
    """Reads around the pages that SQLite refuses, and notes which tables had any."""

    def __init__(self, path: Path, options: str = "mode=ro") -> None:
        self.incomplete: set[str] = set()
        self._connection = connect(path, options)
        # This also lets SQLite read a file that is shorter than its header says.
        with suppress(sqlite3.Error, UnicodeDecodeError):
            self._connection.execute("PRAGMA writable_schema = ON")

    def close(self) -> None:
        self._connection.close()

    def rows(self, table: str, down_from: int | None = None) -> Iterator[tuple[object, ...]]:
        """Every readable row: in order, or newest first from the id `down_from`."""
        sign, order = (1, ">= ? ORDER BY 1") if down_from is None else (-1, "<= ? ORDER BY 1 DESC")
        query = f"SELECT rowid, * FROM {table} WHERE rowid {order} LIMIT ?"
        position, skip, limit = down_from or 0, 1.0, _BATCH_ROWS
        while 0 <= position < _LAST_ROWID:
            try:
                batch = self._connection.execute(query, (position, limit)).fetchall()
            except (sqlite3.Error, UnicodeDecodeError):
                self.incomplete.add(table)
                if limit == 1:
                    position, skip = position + sign * math.floor(skip), skip * 1.1
                limit = 1
                continue
            if not batch:
                return
            yield from (row[1:] for row in batch)
            # A garbled id must not lead the search back to where it has been.
            position += sign * max(1, sign * (batch[-1][0] - position) + 1)
            skip, limit = 1.0, min(2 * limit, _BATCH_ROWS)


def _inflates(data: Any) -> bool:
    try:
        zlib.decompress(data)
    except (zlib.error, TypeError):
        return False
    return True


def _insert(target: sqlite3.Connection, table: str, row: tuple[object, ...]) -> bool:
    """Copy a row, unless it is there already. False if it cannot be a row of this table."""
    if table == "monitor_state" and not _inflates(row[-1]):
        return False
    try:
        target.execute(f"INSERT OR IGNORE INTO {table} VALUES ({','.join('?' * len(row))})", row)
    except sqlite3.Error as error:
        if error.sqlite_errorcode not in (sqlite3.SQLITE_ERROR, sqlite3.SQLITE_MISMATCH):
            raise
        return False
    return True


def _fresh(path: Path) -> Path:
    for suffix in ("", "-wal", "-shm"):
        Path(f"{path}{suffix}").unlink(missing_ok=True)
    return path
