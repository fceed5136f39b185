"""Condenses rows into runs that share a time and a sweep. Their points wait in a temporary file."""

import operator
import os
import re
from collections.abc import Sequence
from typing import IO

import numpy as np
from numpy.typing import NDArray

from pvedge.files.options import ReadOptions
from pvedge.files.table import limits
from pvedge.files.table.columns import Kind
from pvedge.files.table.layout import Layout
from pvedge.files.table.notes import Notes
from pvedge.files.table.numbers import NumberReader, is_missing
from pvedge.files.table.review import has_serial_days
from pvedge.files.table.rows import Rows
from pvedge.files.table.stamps import combine, parse_stamp
from pvedge.files.table.units import DIMENSION_OF
from pvedge.measurement import Floats

NONE = -1
_TRUE = ("1", "1.0", "1,0", "true", "yes")
# `date` and `label` index the collector's lists. `seconds` count from `date`, and later from 1970.
RUN = np.dtype(
    [
        ("line", np.int32),
        ("rows", np.int32),
        ("label", np.int32),
        ("date", np.int32),
        ("is_utc", np.bool_),
        ("curtailed", np.bool_),
        ("first_value", np.float32),
        ("seconds", np.float64),
        ("irradiance", np.float64),
        ("temperature", np.float64),
    ]
)
Runs = NDArray[np.void]
Indices = NDArray[np.intp]


class Points:
    """One table's rows of numbers, in a binary file that other tables may share."""

    def __init__(self, store: IO[bytes], width: int) -> None:
        self._store, self._width = store, width
        self._start = store.seek(0, os.SEEK_END)

    def append(self, columns: Sequence[Floats]) -> None:
        """Add rows. No other table may add its own in between."""
        self._store.write(np.column_stack(columns).tobytes())

    def read(self, first_row: int, count: int) -> Floats:
        """Rows by number, as a read-only array."""
        self._store.seek(self._start + 8 * self._width * first_row)
        return np.frombuffer(self._store.read(8 * self._width * count)).reshape(-1, self._width)


def mean_of_each(values: Floats, starts: Indices, weights: Floats | float = 1.0) -> Floats:
    """The mean from each start to the next, without NaN, and exact where all values are equal."""
    known = np.isfinite(values) * weights
    with np.errstate(invalid="ignore"):
        mean = np.add.reduceat(np.nan_to_num(values) * known, starts) / np.add.reduceat(
            known, starts
        )
    lowest = np.fmin.reduceat(values, starts)
    return np.where(lowest == np.fmax.reduceat(values, starts), lowest, mean)


class RunCollector:
    """Takes a table's rows piece by piece.

    `dates` maps each date's text to its first line. `empty` lists needed columns without a number.
    """

    def __init__(
        self, layout: Layout, store: IO[bytes], options: ReadOptions, notes: Notes
    ) -> None:
        self.points = Points(store, len(layout.kind.value))
        self.dates: dict[str, int] = {}
        self.labels: dict[str, int] = {}
        self.empty = list(layout.kind.value)
        self._date_numbers: dict[str, int] = {}
        self._layout, self._notes = layout, notes
        self._numbers = NumberReader(options.decimal, notes)
        self._units = {q: c.meaning.unit for q, c in layout.columns.items() if q in DIMENSION_OF}
        self._time_keys = [key for key in ("date", "time") if key in layout.columns]
        self._serial_days = any(
            has_serial_days(layout, layout.columns[key]) for key in self._time_keys
        )
        self._runs = bytearray()
        self._last_key: tuple[object, ...] = ()
        self._last_run_rows = 0

    def runs(self) -> Runs:
        """All runs, in the file's order. One that spans two pieces comes as two."""
        return np.frombuffer(self._runs, RUN)

    def add(self, rows: Rows) -> None:
        """Take the next rows."""
        values = self._numbers.read(
            {q: rows.cells[q] for q in self._units}, self._units, rows.lines
        )
        needed = [values[quantity] for quantity in self._layout.kind.value]
        self.points.append(needed)
        self.empty = [q for q in self.empty if np.isnan(values[q]).all()]
        keys = [rows.cells[key] for key in (*self._time_keys, "sweep") if key in rows.cells]
        starts = self._starts(keys, len(rows.lines))
        firsts = starts.tolist()
        runs = np.zeros(len(starts), RUN)
        runs["line"] = [rows.lines[row] for row in firsts]
        runs["rows"] = np.diff(starts, append=len(rows.lines))
        runs["first_value"] = needed[0][starts]
        for quantity in Kind.CONDITIONS.value:
            runs[quantity] = (
                mean_of_each(values[quantity], starts) if quantity in values else np.nan
            )
        if flags := rows.cells.get("curtailed"):
            runs["curtailed"] = [flags[row].strip().lower() in _TRUE for row in firsts]
        if "irradiance" in values:
            self._check_steady(values["irradiance"], starts, runs)
        if "sweep" in rows.cells:
            runs["label"] = [self._label(rows.cells["sweep"][row]) for row in firsts]
        else:
            runs["label"] = NONE if keys else rows.block
        stamps = (
            [self._stamp(rows, row) for row in firsts]
            if self._time_keys
            else [(NONE, np.nan, False)]
        )
        runs["date"], runs["seconds"], runs["is_utc"] = zip(*stamps, strict=True)
        self._runs += runs.tobytes()
        self._check_limits(runs, keys, rows.block)

    def _starts(self, keys: list[list[str]], count: int) -> Indices:
        begins = np.full(count, self._layout.kind is not Kind.CURVE)
        begins[0] = True
        for cells in keys:
            begins[1:] |= np.fromiter(map(operator.ne, cells[1:], cells), np.bool_, count - 1)
        return np.flatnonzero(begins)

    def _check_steady(self, irradiance_w_m2: Floats, starts: Indices, runs: Runs) -> None:
        """A log whose time went unrecognised shows as one sweep under ever-changing light."""
        highest = np.fmax.reduceat(irradiance_w_m2, starts)
        spread = highest - np.fmin.reduceat(irradiance_w_m2, starts)
        for run in np.flatnonzero(spread > np.maximum(100, highest / 3)):
            self._notes.tally(
                "the irradiance varies by {} within what was read as one sweep; if its rows are "
                "separate readings, name their time with --columns time=NAME",
                runs["line"][run],
                f"{spread[run]:.0f} W/m²",
            )

    def _label(self, cell: str) -> int:
        if is_missing(cell):
            return NONE
        label = re.sub(r"^(\d+)[.,]0+$", r"\1", cell.strip())
        return self.labels.setdefault(label, len(self.labels))

    def _stamp(self, rows: Rows, row: int) -> tuple[int, float, bool]:
        cells = [rows.cells[key][row].strip() for key in self._time_keys]
        if len(cells) == 2:
            stamp = combine(cells[0], cells[1], serial_days=self._serial_days)
        else:
            stamp = parse_stamp(cells[0], serial_days=self._serial_days)
        if stamp is None:
            if not all(map(is_missing, cells)):
                self._notes.tally("{} is no time; read as empty", rows.lines[row], " ".join(cells))
            return NONE, np.nan, False
        if stamp.date is None:
            return NONE, stamp.seconds, False
        if stamp.date not in self.dates:
            self._date_numbers[stamp.date] = len(self.dates)
            self.dates[stamp.date] = rows.lines[row]
        return self._date_numbers[stamp.date], stamp.seconds, stamp.is_utc

    def _check_limits(self, runs: Runs, keys: list[list[str]], block: int) -> None:
        if len(self._runs) > limits.MAX_MEASUREMENTS * RUN.itemsize:
            limit = f"{limits.MAX_MEASUREMENTS:,} measurements"
            raise self._notes.error(
                f"holds more than the limit of {limit}; split it into several files"
            )
        goes_on = len(runs) == 1 and (block, *(cells[0] for cells in keys)) == self._last_key
        self._last_run_rows = int(runs["rows"][-1]) + goes_on * self._last_run_rows
        self._last_key = (block, *(cells[-1] for cells in keys))
        check_sweep_size(self._last_run_rows, int(runs["line"][-1]), self._notes)


def check_sweep_size(rows: int, line: int, notes: Notes) -> None:
    """Refuse a sweep of more points than any tracer takes."""
    if rows > limits.MAX_SWEEP_POINTS:
        raise notes.error(
            f"this sweep has more than the limit of {limits.MAX_SWEEP_POINTS:,} points; if these "
            "are many sweeps, name the column that tells them apart with --columns sweep=NAME",
            line,
        )
