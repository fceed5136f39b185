"""Cells wired into substrings with bypass diodes, substrings into strings, strings in parallel.

Identical parts are computed once and counted, so a healthy array costs as much as one cell.
"""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from pvedge.measurement import Floats
from pvedge.module import Module
from pvedge_sim.cell import Cell
from pvedge_sim.curve import DEAD, Curve

BYPASS_DROP_V = 0.45

# Each is a tally: (share of the light, cells), (substring, how many), (string, how many).
Substring = tuple[tuple[float, int], ...]
String = tuple[tuple[Substring, int], ...]
Layout = tuple[tuple[String, int], ...]


@dataclass(frozen=True, kw_only=True)
class Shadow:
    """The first `cells` of the first `modules` of `strings` strings get `light` of the light."""

    strings: int
    modules: int
    cells: int
    light: float


@dataclass(frozen=True, kw_only=True)
class Damage:
    """How the array differs from a healthy one. Lost parts are in the first string."""

    shadows: tuple[Shadow, ...] = ()
    shorted_substrings: int = 0
    missing_modules: int = 0
    open_strings: int = 0
    series_ohm: float = 0.0
    shunt_siemens: float = 0.0


HEALTHY = Damage()


@dataclass(frozen=True, kw_only=True)
class Array:
    """Modules of `cell`. Their currents lie in three bins, `current_spread` apart."""

    module: Module
    cell: Cell
    current_spread: float = 0.0
    cable_ohm: float = 0.0

    def curve(self, suns: float, temperature_c: float, damage: Damage = HEALTHY) -> Curve:
        """The curve at the far end of the cable."""
        strings = _layout(self.module, self.current_spread, damage)
        if suns <= 0 or not strings:
            return DEAD
        tables = [self._string(string, suns, temperature_c) for string, _ in strings]
        if len(tables) == 1:
            voltage_v, current_a = tables[0][0], tables[0][1] * strings[0][1]
        else:
            voltage_v = np.unique(np.concatenate([table[0] for table in tables]))
            current_a = np.zeros_like(voltage_v)
            for table, (_, count) in zip(tables, strings, strict=True):
                current_a += count * np.interp(voltage_v, *table)
        if damage.shunt_siemens:
            current_a = current_a - voltage_v * damage.shunt_siemens
        return Curve(voltage_v - current_a * (self.cable_ohm + damage.series_ohm), current_a)

    def _string(self, string: String, suns: float, temperature_c: float) -> tuple[Floats, Floats]:
        """Rising voltages and their currents."""
        lights = {light for substring, _ in string for light, _ in substring}
        cells = {light: self.cell.curve(suns * light, temperature_c) for light in lights}
        if len(cells) == 1:
            ((light, (voltage_v, current_a)),) = cells.items()
            cell_v = {light: voltage_v}
        else:
            current_a = np.sort(np.concatenate([table[1] for table in cells.values()]))
            cell_v = {light: np.interp(current_a, i, v) for light, (v, i) in cells.items()}
        parts = [
            (sum(cell_v[light] * number for light, number in substring), count)
            for substring, count in string
        ]
        if len(parts) > 1 and self.module.bypass_diodes:
            return _bypassed(parts, current_a)
        # Equal substrings never bypass each other while the terminals are at or above 0 V.
        return np.asarray(sum(part_v * count for part_v, count in parts))[::-1], current_a[::-1]


def _bypassed(parts: list[tuple[Any, int]], current_a: Floats) -> tuple[Floats, Floats]:
    """Unequal substrings in series, each held above its diode's drop."""
    corners_a = [np.interp(BYPASS_DROP_V, -part_v, current_a) for part_v, _ in parts]
    # Past the last corner every diode conducts, and the voltage stops falling.
    falling_a = np.sort(np.append(current_a[current_a < max(corners_a)], corners_a))[::-1]
    string_v = np.zeros_like(falling_a)
    for part_v, count in parts:
        string_v += count * np.maximum(np.interp(falling_a, current_a, part_v), -BYPASS_DROP_V)
    return string_v, falling_a


@lru_cache(maxsize=64)
def _layout(module: Module, spread: float, damage: Damage) -> Layout:
    connected = max(module.strings_in_parallel - damage.open_strings, 0)
    # Strings change only at these positions, so each run between two is built once.
    edges = {0, 1, connected, *(shadow.strings for shadow in damage.shadows)}
    starts = sorted(edge for edge in edges if edge <= connected)
    strings: Counter[String] = Counter()
    for start, end in pairwise(starts):
        if string := _string_layout(module, spread, damage, start):
            strings[string] += end - start
    return tuple(strings.items())


def _string_layout(module: Module, spread: float, damage: Damage, position: int) -> String:
    modules = module.modules_in_series - (0 if position else damage.missing_modules)
    binned = module.modules_in_series // 3 * 3
    substrings: list[Substring] = []
    for index in range(modules):
        lights = np.full(module.cells_in_series, 1.0 + spread * (index % 3 - 1) * (index < binned))
        for shadow in damage.shadows:
            if position < shadow.strings and index < shadow.modules:
                lights[: shadow.cells] *= shadow.light
        parts = np.array_split(lights, module.bypass_diodes or 1)
        substrings += [tuple(Counter(part.tolist()).items()) for part in parts if part.size]
    working = len(substrings) - (0 if position else damage.shorted_substrings)
    return tuple(Counter(substrings[: max(working, 0)]).items())
