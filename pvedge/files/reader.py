"""The one reader of users' tables: sweeps, key points and operating points.

A file is checked to its end before its first measurement is given out. Meanwhile its numbers
wait in a temporary file, so memory holds only an index.
"""

import heapq
import itertools
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, cast

import numpy as np

from pvedge.errors import InputError
from pvedge.files.options import DEFAULT_OPTIONS, ReadOptions
from pvedge.files.table.index import Table
from pvedge.files.table.scan import scan
from pvedge.measurement import Conditions, Measurement, OperatingPoint, Sweep

__all__ = [
    "History",
    "ReadOptions",
    "iter_conditions",
    "iter_measurements",
    "open_history",
    "read_measurements",
    "read_sweeps",
]

_BYTES_IN_MEMORY = 2_000_000
_MAX_WARNINGS = 20


def _number_store() -> IO[bytes]:
    return tempfile.SpooledTemporaryFile(_BYTES_IN_MEMORY)


def _in_file_order(
    path: Path | str, options: ReadOptions, *, conditions_will_do: bool
) -> Iterator[Conditions]:
    with _number_store() as store:
        table = scan(Path(path), store, options, conditions_will_do=conditions_will_do)
        for entry in range(len(table)):
            yield from table.measurements(entry)


def iter_measurements(
    path: Path | str, options: ReadOptions = DEFAULT_OPTIONS
) -> Iterator[Measurement]:
    """Each measurement of a table, in the file's order.

    A sweep comes without its unusable points, however few remain. Other rows keep NaN for them.
    """
    return cast(Iterator[Measurement], _in_file_order(path, options, conditions_will_do=False))


def iter_conditions(
    path: Path | str, options: ReadOptions = DEFAULT_OPTIONS
) -> Iterator[Conditions]:
    """As `iter_measurements`, but a table of irradiance and temperature alone will do."""
    return _in_file_order(path, options, conditions_will_do=True)


def read_measurements(
    path: Path | str, options: ReadOptions = DEFAULT_OPTIONS
) -> list[Measurement]:
    """All measurements of a table, in the file's order."""
    return list(iter_measurements(path, options))


def read_sweeps(path: Path | str, options: ReadOptions = DEFAULT_OPTIONS) -> list[Sweep]:
    """All sweeps of a table. A lone point among them counts as a sweep that was cut short."""
    items = read_measurements(path, options)
    if any(isinstance(item, Sweep) for item in items):
        return [_as_sweep(item) for item in items if isinstance(item, Sweep | OperatingPoint)]
    if isinstance(items[0], OperatingPoint):
        raise InputError(
            f"{path}: holds operating points (one row for each time), not sweeps; "
            "`--columns time=` reads all its rows as one sweep"
        )
    raise InputError(f"{path}: holds key points, not sweeps; `pvedge calibrate` takes those")


def _as_sweep(item: Sweep | OperatingPoint) -> Sweep:
    if isinstance(item, Sweep):
        return item
    return Sweep(
        time=item.time,
        irradiance_w_m2=item.irradiance_w_m2,
        temperature_c=item.temperature_c,
        voltage_v=np.array([item.voltage_v]),
        current_a=np.array([item.current_a]),
    )


@dataclass(frozen=True)
class History:
    """Several files' measurements in time order, or in the files' order if none has a time."""

    tables: list[Table]
    timed: bool

    def __len__(self) -> int:
        return sum(int(np.isfinite(table.times_s).sum()) or len(table) for table in self.tables)

    def __iter__(self) -> Iterator[Measurement]:
        for _, number, entry in heapq.merge(*map(self._entries, range(len(self.tables)))):
            yield from cast(Iterator[Measurement], self.tables[number].measurements(entry))

    def _entries(self, number: int) -> Iterator[tuple[float, int, int]]:
        times_s = self.tables[number].times_s
        times_s = times_s if self.timed else np.zeros_like(times_s)
        for entry in np.argsort(times_s, kind="stable")[: np.isfinite(times_s).sum()]:
            yield float(times_s[entry]), number, int(entry)


@contextmanager
def open_history(
    paths: Iterable[Path | str], options: ReadOptions = DEFAULT_OPTIONS
) -> Iterator[History]:
    """Read and check all the files, whatever the order in which they and their rows come."""
    warnings = itertools.count()

    def warn(message: str) -> None:
        if next(warnings) < _MAX_WARNINGS:
            options.warn(message)

    with _number_store() as store:
        capped = replace(options, warn=warn)
        tables = [scan(Path(path), store, capped, conditions_will_do=False) for path in paths]
        timed = any(np.isfinite(table.times_s).any() for table in tables)
        for table in tables if timed else []:
            _check_times(table)
        if (unsaid := next(warnings) - _MAX_WARNINGS) > 0:
            options.warn(f"{unsaid:,} more warning(s) about these files")
        yield History(tables, timed)


def _check_times(table: Table) -> None:
    untimed = int(np.isnan(table.times_s).sum())
    if untimed == len(table):
        raise table.notes.error(
            "has no times, unlike the other files; name their column with --columns time=NAME"
        )
    if untimed:
        table.notes.warn(f"{untimed:,} measurement(s) without a time were left out")
