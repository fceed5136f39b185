"""The tables, and the steps that bring an older file up to date.

A released step is never edited: a change of format is a new step and a new fixture in
tests/store/fixtures. Times are milliseconds since 1970 in UTC.
"""

import sqlite3
from contextlib import closing
from functools import cache

APPLICATION_ID = int.from_bytes(b"PVed")
SOURCES = ("operating_point", "sweep", "key_points")

# Samples and events draw ids from one sequence, the order of recording, so an outbox is only a
# position in it. Indexes lead with time: all arrays then append to the same few pages, where
# leading with the array would rewrite a page of the SD card for each array at each commit.
_FORMAT_1 = """
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE arrays (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, module TEXT, position INTEGER
);
CREATE TABLE states (array_id INTEGER PRIMARY KEY, body TEXT NOT NULL);
CREATE TABLE monitor_state (
    array_id INTEGER NOT NULL, part TEXT NOT NULL, data BLOB NOT NULL, UNIQUE (array_id, part)
);
CREATE TABLE calibrations (
    id INTEGER PRIMARY KEY, array_id INTEGER NOT NULL, time_ms INTEGER NOT NULL, body TEXT NOT NULL
);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, array_id INTEGER NOT NULL, time_ms INTEGER NOT NULL,
    event TEXT NOT NULL, curve_id INTEGER, body TEXT NOT NULL
);
CREATE INDEX events_by_kind ON events (event, array_id, time_ms);
CREATE TABLE days (
    id INTEGER PRIMARY KEY, array_id INTEGER NOT NULL, day TEXT NOT NULL,
    samples INTEGER NOT NULL, curve_id INTEGER, body TEXT NOT NULL, UNIQUE (array_id, day)
);
CREATE TABLE samples (
    id INTEGER PRIMARY KEY, array_id INTEGER NOT NULL, time_ms INTEGER NOT NULL,
    source INTEGER NOT NULL, measured_w REAL, expected_w REAL, accepted INTEGER NOT NULL,
    reason TEXT, learning INTEGER NOT NULL, irradiance_w_m2 REAL, temperature_c REAL,
    metrics TEXT, voltage_v REAL, current_a REAL, details TEXT
);
CREATE INDEX samples_by_time ON samples (time_ms, array_id, source);
CREATE TABLE curves (
    id INTEGER PRIMARY KEY, array_id INTEGER NOT NULL, time_ms INTEGER NOT NULL,
    points BLOB NOT NULL, raw_points BLOB
);
CREATE INDEX curves_by_time ON curves (time_ms, array_id);
CREATE TABLE outbox (destination TEXT PRIMARY KEY, sent_id INTEGER NOT NULL, rejected INTEGER);
CREATE TABLE rejected (
    id INTEGER PRIMARY KEY, destination TEXT NOT NULL, record_id INTEGER NOT NULL,
    cause TEXT NOT NULL, content TEXT NOT NULL
);
CREATE TABLE inbox (
    id INTEGER PRIMARY KEY AUTOINCREMENT, array TEXT NOT NULL, kind TEXT NOT NULL,
    body TEXT NOT NULL
)
"""
MIGRATIONS = [_FORMAT_1]


def format_version(connection: sqlite3.Connection) -> int:
    """The file's format; 0 for an empty file."""
    return int(connection.execute("PRAGMA user_version").fetchone()[0])


def definitions(connection: sqlite3.Connection) -> frozenset[str]:
    """The statements that made the file's tables and indexes."""
    return frozenset(row[0] for row in connection.execute("SELECT sql FROM sqlite_master"))


@cache
def definitions_of_format(version: int) -> frozenset[str]:
    """The `definitions` that a sound file of this format has."""
    with closing(sqlite3.connect(":memory:")) as connection:
        _apply(connection, MIGRATIONS[:version])
        return definitions(connection)


def migrate(connection: sqlite3.Connection) -> None:
    """Apply the missing steps. The caller holds a transaction, so it is all or nothing."""
    _apply(connection, MIGRATIONS[format_version(connection) :])
    connection.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    connection.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")


def _apply(connection: sqlite3.Connection, scripts: list[str]) -> None:
    # executescript would end the caller's transaction.
    for statement in ";".join(scripts).split(";"):
        connection.execute(statement)
