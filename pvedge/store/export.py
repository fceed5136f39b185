"""One array's stored data as the files that the other commands read."""

import csv
import json
import sqlite3
from dataclasses import dataclass
from datetime import datetime
from typing import TextIO

from pvedge.errors import InputError
from pvedge.files.writer import write_measurements
from pvedge.store.reader import read_events, read_measurements, read_module, read_samples

_RESULT_COLUMNS = (
    *("time", "source", "measured_w", "expected_w", "accepted", "reason", "learning"),
    *("irradiance_w_m2", "temperature_c", "isc_a", "voc_v", "imp_a", "vmp_v", "fill_factor"),
    *("isc_stc_a", "voc_stc_v", "pmp_stc_w", "fill_factor_stc"),
    *("series_resistance_ohm", "shunt_resistance_ohm"),
)


@dataclass(frozen=True)
class Export:
    """What to write. Each method returns how many items it wrote."""

    connection: sqlite3.Connection
    array: str
    start: datetime | None = None
    end: datetime | None = None

    def measurements(self, stream: TextIO, source: str, *, raw: bool) -> int:
        """Sweeps or operating points, as CSV for `replay`, `calibrate` and `fit`."""
        readings = read_measurements(
            self.connection, self.array, source, start=self.start, end=self.end, raw=raw
        )
        return write_measurements(readings, stream)

    def results(self, stream: TextIO) -> int:
        """A row for each sample with what the monitor made of it, as CSV for a spreadsheet."""
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(_RESULT_COLUMNS)
        count = 0
        for sample in read_samples(self.connection, self.array, start=self.start, end=self.end):
            values = sample["metrics"] | sample
            writer.writerow(_cell(values.get(name)) for name in _RESULT_COLUMNS)
            count += 1
        return count

    def model(self, stream: TextIO) -> int:
        """The model that was in use at the end of the period, as a model file."""
        models = [
            event["model"]
            for event in read_events(self.connection, self.array, "model")
            if self.end is None or datetime.fromisoformat(event["time"]) < self.end
        ]
        if not models:
            raise InputError(f"array {self.array!r} had no model by then; see `pvedge status`")
        stream.write(json.dumps(models[-1], indent=2) + "\n")
        return 1

    def module(self, stream: TextIO) -> int:
        """The array's modules and wiring, as `module.toml`."""
        for key, value in read_module(self.connection, self.array).items():
            stream.write(f"{key} = {json.dumps(value)}\n")
        return 1


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    # A spreadsheet would run such text as a formula.
    return f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@") else value
