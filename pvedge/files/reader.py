"""The one reader of users' tables: sweeps, key points and operating points."""

import csv
import gzip
import itertools
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from pvedge.errors import InputError
from pvedge.files.options import DEFAULT_OPTIONS, ReadOptions
from pvedge.measurement import Conditions, KeyPoints, Measurement, OperatingPoint, Sweep

__all__ = [
    "ReadOptions",
    "iter_conditions",
    "iter_measurements",
    "read_measurements",
    "read_sweeps",
]


def iter_measurements(
    path: Path | str, options: ReadOptions = DEFAULT_OPTIONS
) -> Iterator[Measurement]:
    """Each measurement of a table, in the file's order."""
    with (gzip.open if str(path).endswith(".gz") else open)(path, "rt") as stream:
        rows = csv.DictReader(stream)
        for key, group in itertools.groupby(rows, lambda row: (row.get("time"), row.get("sweep"))):
            points = list(group)
            for row in points if "isc_a" in points[0] else points[:1]:
                shared: dict[str, Any] = {
                    n: float(row[n]) for n in ("irradiance_w_m2", "temperature_c") if row.get(n)
                }
                if key[0]:
                    time = (
                        datetime.strptime(key[0] + "Z", "%m/%d/%Y %H:%M%z")
                        if "/" in key[0]
                        else datetime.fromisoformat(key[0])
                    )
                    shared["time"] = time if time.tzinfo else time.replace(tzinfo=UTC)
                if "isc_a" in row:
                    yield KeyPoints(
                        **shared, **{n: float(row[n]) for n in ("isc_a", "voc_v", "imp_a", "vmp_v")}
                    )
                    continue
                volts, amps = (
                    np.array([float(p[n] or "nan") for p in points])
                    for n in ("voltage_v", "current_a")
                )
                if len(points) == 1:
                    yield OperatingPoint(
                        **shared, voltage_v=float(volts[0]), current_a=float(amps[0])
                    )
                else:
                    yield Sweep(**shared, voltage_v=volts, current_a=amps, label=key[1])


def read_measurements(
    path: Path | str, options: ReadOptions = DEFAULT_OPTIONS
) -> list[Measurement]:
    """All measurements of a table, in the file's order."""
    return list(iter_measurements(path, options))


def read_sweeps(path: Path | str, options: ReadOptions = DEFAULT_OPTIONS) -> list[Sweep]:
    """All sweeps of a table, which must hold sweeps."""
    sweeps = [item for item in iter_measurements(path, options) if isinstance(item, Sweep)]
    if not sweeps:
        raise InputError(f"{path}: holds no sweeps")
    return sweeps


def iter_conditions(
    path: Path | str, options: ReadOptions = DEFAULT_OPTIONS
) -> Iterator[Conditions]:
    """As `iter_measurements`, but a table of irradiance and temperature alone will do."""
    return iter_measurements(path, options)
