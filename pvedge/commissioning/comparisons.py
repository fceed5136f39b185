"""Raw readings beside a reference's, and the CSV file that holds them."""

import csv
import difflib
import io
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from pvedge.errors import InputError
from pvedge.files.encoding import LEGACY_BYTES, detect_encoding

CHANNELS = ("voltage_v", "current_a", "irradiance_w_m2", "temperature_c")
ARRAY_VOLTAGE = "array_voltage_v"
COLUMNS = (*(name for each in CHANNELS for name in (each, f"reference_{each}")), ARRAY_VOLTAGE)
_MAX_BYTES = 1_000_000
_LARGEST_VALUE = 1e6


@dataclass(frozen=True)
class Comparison:
    """What was read at one moment, by channel. `place` names it in messages.

    `reference` may also have the voltage at the array's end of the cable.
    """

    place: str
    raw: dict[str, float]
    reference: dict[str, float]


def parse_number(text: str) -> float:
    """A number with a decimal point or comma, or InputError."""
    try:
        number = float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        number = math.nan
    if not abs(number) < _LARGEST_VALUE:
        raise InputError(f"{text[:40]!r} is not a reading; give a number without its unit")
    return number


def as_csv(comparisons: Iterable[Comparison]) -> str:
    """The text that `read_comparisons` reads back."""
    lines = [",".join(COLUMNS)]
    for each in comparisons:
        values = each.raw | {_column_of(name): value for name, value in each.reference.items()}
        lines.append(",".join(f"{values[name]:.7g}" if name in values else "" for name in COLUMNS))
    return "\n".join(lines) + "\n"


def read_comparisons(path: Path) -> list[Comparison]:
    """The rows of a CSV file with some of `COLUMNS`, or InputError naming the line."""
    rows = _rows(path)
    place, header = next(rows, (str(path), []))
    names = [name.lower() for name in header]
    for name in names:
        if name not in COLUMNS:
            close = difflib.get_close_matches(name, COLUMNS, n=1)
            hint = f"did you mean {close[0]}?" if close else "the columns are " + ", ".join(COLUMNS)
            raise InputError(f"{place}: unknown column {name[:40]!r}; {hint}")
        if names.count(name) > 1:
            raise InputError(f"{place}: the column {name} comes twice")
    comparisons = [_comparison(place, names, cells) for place, cells in rows]
    if not comparisons:
        raise InputError(f"{path}: it holds no readings")
    return comparisons


def _column_of(reference: str) -> str:
    return reference if reference == ARRAY_VOLTAGE else f"reference_{reference}"


def _rows(path: Path) -> Iterator[tuple[str, list[str]]]:
    with path.open("rb") as stream:
        content = stream.read(_MAX_BYTES + 1)
    if len(content) > _MAX_BYTES:
        raise InputError(f"{path}: too large for a file of calibration readings")
    text = content.decode(detect_encoding(content), errors=LEGACY_BYTES).lstrip("\ufeff")
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield f"{path}, line {reader.line_num}", cells
    except csv.Error as error:
        raise InputError(f"{path}, line {reader.line_num}: not CSV ({error})") from None


def _comparison(place: str, names: list[str], cells: list[str]) -> Comparison:
    if len(cells) > len(names):
        raise InputError(f"{place}: more values than columns; write decimals with a point")
    values: dict[str, float] = {}
    for name, cell in zip(names, cells, strict=False):
        try:
            values |= {name: parse_number(cell)} if cell else {}
        except InputError as error:
            raise InputError(f"{place}: {name}: {error}") from None
    raw = {name: values[name] for name in CHANNELS if name in values}
    columns = {name: _column_of(name) for name in (*CHANNELS, ARRAY_VOLTAGE)}
    reference = {name: values[column] for name, column in columns.items() if column in values}
    for name in reference.keys() & set(CHANNELS) - raw.keys():
        raise InputError(f"{place}: reference_{name} needs the device's {name} beside it")
    return Comparison(place, raw, reference)
