"""A scanned table: a few numbers in memory for each measurement, and its points on demand."""

import math
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from pvedge.files.table.columns import Kind
from pvedge.files.table.dates import EPOCH
from pvedge.files.table.grouping import MIN_SWEEP_ROWS, count_curves, group_runs
from pvedge.files.table.notes import Notes
from pvedge.files.table.runs import NONE, Points, Runs, check_sweep_size, mean_of_each
from pvedge.measurement import Conditions, Floats, KeyPoints, OperatingPoint, Sweep

_SWEEPS_EXAMINED = 5


class Table:
    """Its entries are sweeps, rows, or the few operating points that share a time."""

    def __init__(
        self,
        kind: Kind,
        runs: Runs,
        points: Points,
        labels: Sequence[str],
        dated: bool,
        notes: Notes,
    ) -> None:
        self.notes = notes
        self._kind, self._points, self._labels = kind, points, labels
        order, starts = (
            group_runs(runs, points, notes) if kind is Kind.CURVE else (None, np.arange(len(runs)))
        )
        self._first_rows = np.cumsum(runs["rows"]) - runs["rows"]
        if order is not None:
            runs, self._first_rows = runs[order], self._first_rows[order]
        self._run_rows = runs["rows"].copy()
        self._starts = np.append(starts, len(runs))
        self._label_of, self._curtailed = runs["label"][starts], runs["curtailed"][starts]
        self.times_s = (
            np.fmin.reduceat(runs["seconds"], starts) if dated else np.full(len(starts), np.nan)
        )
        self._irradiance_w_m2 = mean_of_each(runs["irradiance"], starts, runs["rows"])
        self._temperature_c = mean_of_each(runs["temperature"], starts, runs["rows"])
        sizes = np.add.reduceat(runs["rows"], starts)
        self._is_sweep = (kind is Kind.CURVE) & (
            (sizes >= MIN_SWEEP_ROWS) | (self._label_of != NONE)
        )
        check_sweep_size(sizes.max(), runs["line"][starts[sizes.argmax()]], notes)
        for entry in np.flatnonzero(self._is_sweep)[:_SWEEPS_EXAMINED]:
            if (curves := count_curves(self._values(entry))) > 1:
                notes.warn(
                    f"{curves} curves follow one another and were read as one sweep; name the "
                    "column that tells them apart with --columns sweep=NAME, or repeat the header "
                    "above each",
                    runs["line"][starts[entry]],
                )
                break

    def __len__(self) -> int:
        return len(self.times_s)

    def fill_gaps(self, times_s: Floats, irradiance_w_m2: Floats, temperature_c: Floats) -> None:
        """Take each entry's values from outside the table where it has none of its own."""
        own = (self.times_s, self._irradiance_w_m2, self._temperature_c)
        for values, others in zip(own, (times_s, irradiance_w_m2, temperature_c), strict=True):
            np.copyto(values, others, where=np.isnan(values))

    def measurements(self, entry: int) -> Iterator[Conditions]:
        """The measurements of one entry."""
        values = self._values(entry)
        time_s = _known(self.times_s[entry])
        shared: dict[str, Any] = {
            "time": None if time_s is None else EPOCH + timedelta(seconds=time_s),
            "irradiance_w_m2": _known(self._irradiance_w_m2[entry]),
            "temperature_c": _known(self._temperature_c[entry]),
        }
        if self._is_sweep[entry]:
            volts, amps = values[np.isfinite(values).all(axis=1)].T
            label = self._label_of[entry]
            name = self._labels[label] if self._labels and label != NONE else None
            yield Sweep(**shared, voltage_v=volts, current_a=amps, label=name)
        elif self._kind is Kind.CURVE:
            shared["curtailed"] = bool(self._curtailed[entry])
            for volts, amps in values.tolist():
                yield OperatingPoint(**shared, voltage_v=volts, current_a=amps)
        elif self._kind is Kind.KEY_POINTS:
            isc_a, voc_v, imp_a, vmp_v = values[0].tolist()
            yield KeyPoints(**shared, isc_a=isc_a, voc_v=voc_v, imp_a=imp_a, vmp_v=vmp_v)
        else:
            yield Conditions(**shared)

    def _values(self, entry: int) -> Floats:
        runs = range(self._starts[entry], self._starts[entry + 1])
        parts = [self._points.read(int(self._first_rows[n]), int(self._run_rows[n])) for n in runs]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _known(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
