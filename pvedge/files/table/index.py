"""One array's measurements in a scanned file. They wait in a temporary file until asked for."""

import itertools
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pvedge.files.table.columns import Kind
from pvedge.files.table.curve_shape import MIN_CURVE_ROWS, count_curves
from pvedge.files.table.dates import EPOCH
from pvedge.files.table.grouping import MIN_SWEEP_ROWS, group_runs, refuse_log_after_log
from pvedge.files.table.layout import Layout
from pvedge.files.table.notes import Notes
from pvedge.files.table.runs import Runs, check_sweep_size, mean_of_each, rows_of
from pvedge.files.table.spool import Spool
from pvedge.files.table.times import NONE
from pvedge.frozen import frozen_from
from pvedge.measurement import Conditions, Floats, KeyPoints, OperatingPoint, Sweep

Entries = NDArray[np.void]

_SWEEPS_EXAMINED = 5
_VALUES_EXAMINED = 5000
# What an input with nothing connected may read, in amperes and in watts.
_NOISE = (0.1, 0.0)
# Measurements are made in batches, which is several times faster than one by one.
_ROWS_IN_BATCH, _SWEEPS_IN_BATCH = 256, 4


def _entry_type(width: int) -> np.dtype[np.void]:
    """A sweep has `runs` runs from `first_run` on. Any other entry has none, and its `values`."""
    whole = [(name, np.int32) for name in ("line", "label", "first_run", "runs")]
    real = [(name, np.float64) for name in ("seconds", "irradiance", "temperature")]
    return np.dtype([*whole, *real, ("curtailed", np.bool_), ("values", np.float64, (width,))])


class Table:
    """It has an entry for each measurement. `array` is None where the file names none.

    `span_s` holds the times of its first and last measurement.
    """

    def __init__(
        self,
        path: Path,
        array: str,
        layout: Layout,
        runs: Runs,
        points: Spool,
        labels: Sequence[str],
        notes: Notes,
        dated: bool,
    ) -> None:
        self.path, self.array, self.notes = path, array or None, notes
        self.is_named_by_user = "array" in layout.columns and len(layout.inputs) == 1
        self._kind, self._points, self._labels = layout.kind, points, labels
        entries = self._index(runs, layout)
        self._check_sweeps(entries)
        if not dated:
            entries["seconds"] = np.nan
        self.span_s = np.fmin.reduce(entries["seconds"]), np.fmax.reduce(entries["seconds"])
        self.has_sweeps = bool(len(self._sweep_runs))
        self.carries_current = self.has_sweeps or self._has_current(entries["values"])
        self.write_entries(entries)

    def _has_current(self, values: Floats) -> bool:
        if self._kind in (Kind.KEY_POINTS, Kind.CONDITIONS):
            return True
        return bool((np.abs(values[:, 1:]) > _NOISE[: values.shape[1] - 1]).any())

    def some_values(self) -> Floats:
        """The readings, or the points of a few sweeps, from all over the table."""
        entries = self.read_entries()
        if not self.has_sweeps:
            return np.array(entries["values"][:: len(entries) // _VALUES_EXAMINED + 1])
        sweeps = entries[entries["runs"] > 0]
        chosen = sweeps[:: len(sweeps) // _SWEEPS_EXAMINED + 1]
        return np.concatenate([self._curve(entry) for entry in chosen])

    def __len__(self) -> int:
        return len(self._entries)

    def read_entries(self) -> Entries:
        """All entries, as a read-only array."""
        return self._entries.read(0, len(self))

    def write_entries(self, entries: Entries) -> None:
        """Replace the entries, for example with the same ones in another order."""
        self._entries = Spool(self._points.store, entries.dtype)
        self._entries.append(entries)

    def _index(self, runs: Runs, layout: Layout) -> Entries:
        order, starts = None, np.arange(len(runs))
        if layout.kind not in (Kind.KEY_POINTS, Kind.CONDITIONS):
            refuse_log_after_log(runs, self.notes)
        if layout.has_sweeps and not layout.has_sweep_a_row:
            order, starts = group_runs(runs, self._points, self.notes)
        runs = runs if order is None else runs[order]
        entries = np.zeros(len(starts), _entry_type(self._points.record.shape[0]))
        for field in ("line", "label", "curtailed"):
            entries[field] = runs[field][starts]
        entries["seconds"] = np.fmin.reduceat(runs["seconds"], starts)
        for field in Kind.CONDITIONS.value:
            entries[field] = mean_of_each(runs[field], starts, runs["rows"])
        sizes = np.add.reduceat(runs["rows"], starts)
        check_sweep_size(sizes.max(), entries["line"][sizes.argmax()], self.notes)
        # In a log of operating points, a few rows with one time are messages or repeats.
        fewest = MIN_CURVE_ROWS if (sizes == 1).mean() > 0.9 else MIN_SWEEP_ROWS
        is_sweep = (sizes >= fewest) | (entries["label"] != NONE) | layout.has_sweep_a_row
        is_sweep &= layout.has_sweeps
        run_counts = np.diff(starts, append=len(runs))
        entries["runs"] = run_counts * is_sweep
        entries["first_run"] = np.cumsum(entries["runs"]) - entries["runs"]
        in_sweep = np.repeat(is_sweep, run_counts)
        self._sweep_runs = np.column_stack([runs["first_row"][in_sweep], runs["rows"][in_sweep]])
        # The few rows that share a time and make no sweep are each a measurement.
        if (sizes[~is_sweep] > 1).any():
            self._check_repeats(entries["line"][~is_sweep & (sizes > 1)], len(entries))
            entries = np.repeat(entries, np.where(is_sweep, 1, sizes))
        single_rows = rows_of(runs[~in_sweep] if in_sweep.any() else runs)
        entries["values"][entries["runs"] == 0] = self._points.take(single_rows)
        return entries

    def _check_repeats(self, lines: NDArray[np.int32], count: int) -> None:
        if 2 * len(lines) > count > 2:
            self.notes.warn(
                "most times have two rows; if these are of different arrays, name the column that "
                "tells them apart with --columns array=NAME",
                int(lines[0]),
            )

    def _check_sweeps(self, entries: Entries) -> None:
        for entry in entries[np.flatnonzero(entries["runs"])[:_SWEEPS_EXAMINED]]:
            if (curves := count_curves(self._curve(entry)[:, :2])) > 1:
                self.notes.warn(
                    f"{curves} curves follow one another and were read as one sweep; name the "
                    "column that tells them apart with --columns sweep=NAME, or repeat the header "
                    "above each",
                    entry["line"],
                )
                break

    def __iter__(self) -> Iterator[Conditions]:
        size = _SWEEPS_IN_BATCH if self.has_sweeps else _ROWS_IN_BATCH
        for first in range(0, len(self), size):
            # A table that has given its last measurement must hold on to none.
            batch = self._measurements(self._entries.read(first, size))[::-1]
            while batch:
                yield batch.pop()

    def _measurements(self, entries: Entries) -> list[Conditions]:
        conditions = (_known(entries[field]) for field in Kind.CONDITIONS.value)
        shared = zip(_times(entries["seconds"]), *conditions, strict=True)
        if self._kind in (Kind.KEY_POINTS, Kind.CONDITIONS) or entries["runs"].any():
            return list(map(self._measurement, entries, shared))
        volts, amps, *power = entries["values"].T
        watts = _known(power[0]) if power else [None] * len(entries)
        array, curtailed = self.array, entries["curtailed"].tolist()
        return [
            frozen_from(OperatingPoint, {
                "time": time,
                "irradiance_w_m2": irradiance_w_m2,
                "temperature_c": temperature_c,
                "array": array,
                "voltage_v": voltage_v,
                "current_a": current_a,
                "curtailed": is_curtailed,
                "power_w": power_w,
            })
            for (time, irradiance_w_m2, temperature_c), voltage_v, current_a, power_w, is_curtailed
            in zip(shared, volts.tolist(), amps.tolist(), watts, curtailed, strict=True)
        ]  # fmt: skip

    def _measurement(self, entry: np.void, conditions: tuple[Any, ...]) -> Conditions:
        shared = dict(zip(("time", "irradiance_w_m2", "temperature_c"), conditions, strict=True))
        shared["array"] = self.array
        if entry["runs"]:
            points = self._curve(entry)[:, :2]
            volts, amps = points[np.isfinite(points).all(axis=1)].T
            label = entry["label"]
            name = self._labels[label] if self._labels and label != NONE else None
            return Sweep(**shared, voltage_v=volts, current_a=amps, label=name)
        if self._kind is Kind.KEY_POINTS:
            isc_a, voc_v, imp_a, vmp_v = entry["values"].tolist()
            return KeyPoints(**shared, isc_a=isc_a, voc_v=voc_v, imp_a=imp_a, vmp_v=vmp_v)
        if self._kind is Kind.CONDITIONS:
            return Conditions(**shared)
        return self._measurements(np.array([entry]))[0]

    def _curve(self, entry: np.void) -> Floats:
        runs = self._sweep_runs[entry["first_run"] :][: entry["runs"]].tolist()
        return np.concatenate(list(itertools.starmap(self._points.read, runs)))


def _known(values: Floats) -> list[Any]:
    """The values, with None in place of NaN."""
    is_known = np.isfinite(values)
    known: list[Any] = (
        values if is_known.all() else np.where(is_known, values.astype(object), np.array(None))
    ).tolist()
    return known


def _times(seconds: Floats) -> list[datetime | None]:
    if (seconds >= 0).all():
        return list(map(datetime.fromtimestamp, seconds.tolist(), itertools.repeat(UTC)))
    return [None if s is None else EPOCH + timedelta(seconds=s) for s in _known(seconds)]
