"""What other processes read from the store. Each function takes an `open_reader` connection."""

import json
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime

from pvedge.events import Json
from pvedge.measurement import Measurement
from pvedge.store.database import from_ms, read_meta, to_ms
from pvedge.store.rows import measurement_of
from pvedge.store.schema import SOURCES

_MEASUREMENTS = """
SELECT samples.*, points, raw_points FROM samples INDEXED BY samples_by_time
LEFT JOIN curves USING (id)
WHERE samples.time_ms >= ? AND samples.time_ms < ? AND source IN ({sources})
AND samples.array_id = (SELECT id FROM arrays WHERE name = ?)
ORDER BY samples.time_ms, id
"""


@dataclass(frozen=True)
class Status:
    """How things stood at the last commit. `states` has the configured arrays, in their order."""

    site: str | None
    timezone: str
    states: dict[str, Json | None]
    health: Json | None


def read_status(connection: sqlite3.Connection) -> Status:
    """The site, each array's latest state, and the daemon's health."""
    site = read_meta(connection, "site", {})
    rows = connection.execute(
        "SELECT name, iif(json_valid(body), body, 'null') FROM arrays"
        " LEFT JOIN states ON array_id = id WHERE position IS NOT NULL ORDER BY position"
    )
    states = {name: json.loads(body) for name, body in rows}
    health = read_meta(connection, "health")
    return Status(site.get("name"), site.get("timezone", "UTC"), states, health)


def read_arrays(connection: sqlite3.Connection) -> list[str]:
    """The name of every array that has been stored, configured still or not."""
    return [row[0] for row in connection.execute("SELECT name FROM arrays ORDER BY id")]


def read_events(connection: sqlite3.Connection, array: str, event: str) -> list[Json]:
    """An array's events of one kind other than `sample`, such as every `model`, oldest first."""
    rows = connection.execute(
        "SELECT body FROM events JOIN arrays ON arrays.id = array_id"
        " WHERE event = ? AND name = ? AND json_valid(body) ORDER BY events.id",
        (event, array),
    )
    return [json.loads(row[0]) for row in rows]


def read_calibrations(connection: sqlite3.Connection, array: str) -> list[tuple[datetime, Json]]:
    """Every version of an array's channel calibration, oldest first."""
    rows = connection.execute(
        "SELECT time_ms, body FROM calibrations JOIN arrays ON arrays.id = array_id"
        " WHERE name = ? AND json_valid(body) ORDER BY calibrations.id",
        (array,),
    )
    return [(from_ms(time_ms), json.loads(body)) for time_ms, body in rows]


def read_measurements(
    connection: sqlite3.Connection,
    array: str,
    *,
    sources: tuple[str, ...] = SOURCES,
    start: datetime | None = None,
    end: datetime | None = None,
    raw: bool = False,
) -> Iterator[Measurement]:
    """An array's readings from `start` to just before `end`, in time order.

    `raw` gives them as they were before channel calibration. A sweep whose curve has been
    thinned out is left out.
    """
    query = _MEASUREMENTS.format(sources=",".join(str(SOURCES.index(name)) for name in sources))
    span_ms = (to_ms(start) if start else -(2**62), to_ms(end) if end else 2**62)
    for row in connection.execute(query, (*span_ms, array)):
        try:
            measurement = measurement_of(row, raw=raw)
        except ValueError:
            continue  # A garbled value costs its own reading only.
        if measurement is not None:
            yield measurement
