"""Measurements as CSV that the reader reads back."""

import csv
import itertools
import math
from collections.abc import Iterable
from typing import TextIO

from pvedge.errors import InputError
from pvedge.events import iso_time
from pvedge.measurement import KeyPoints, Measurement, OperatingPoint, Sweep

_CURVE = ("voltage_v", "current_a")
_KEY_POINTS = ("isc_a", "voc_v", "imp_a", "vmp_v")


def write_measurements(measurements: Iterable[Measurement], stream: TextIO) -> int:
    """Write measurements of one kind without loss of precision, and return how many.

    Sweeps are numbered, so that two with one time stay apart.
    """
    remaining = iter(measurements)
    first = next(remaining, None)
    values: tuple[str, ...] = _KEY_POINTS if isinstance(first, KeyPoints) else _CURVE
    if isinstance(first, OperatingPoint):
        values += ("curtailed",)
    numbered = isinstance(first, Sweep)
    timed = first is None or first.time is not None
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(
        ["time"] * timed + ["sweep"] * numbered + ["irradiance_w_m2", "temperature_c", *values]
    )
    if first is None:
        return 0
    for count, item in enumerate(itertools.chain([first], remaining), 1):
        if type(item) is not type(first) or (item.time is not None) != timed:
            raise InputError("one file holds one kind of measurement, all with a time or none")
        shared = [iso_time(item.time)] if item.time else []
        shared += [str(count)] * numbered + [_cell(item.irradiance_w_m2), _cell(item.temperature_c)]
        if isinstance(item, Sweep):
            points = zip(item.voltage_v.tolist(), item.current_a.tolist(), strict=True)
            writer.writerows([*shared, _cell(volts), _cell(amps)] for volts, amps in points)
        else:
            writer.writerow(shared + [_cell(getattr(item, name)) for name in values])
    return count


def _cell(value: float | None) -> str:
    if isinstance(value, bool):
        return str(int(value))
    return repr(float(value)) if value is not None and math.isfinite(value) else ""
