"""A value for each place of the sun, such as what fixed shade takes there.

Rows are bands of the sun's declination and columns are slots of solar time, so autumn reuses what
was seen in spring, and no location is needed.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pvedge.diagnosis.robust import Columns, Flags, Table, unknown_table
from pvedge.diagnosis.solar_clock import COLUMNS
from pvedge.measurement import Floats

ROWS, ROW_DEG = 24, 2.0

# In this many days the sun moves by less than one row.
_FAMILIAR_DAYS = 4
# What two sunny days agree on is learned at the first rate. Anything else may be a passing cloud
# or stop, and moves the map by no more than the second value.
_AGREED_GAIN, _LARGEST_NUDGE = 0.5, 0.002
_NUDGE_GAIN = 0.15
_ALL_COLUMNS = np.arange(COLUMNS)
_NONE = np.zeros(COLUMNS, bool)
_NEAREST_ROWS = np.abs(np.arange(ROWS)[:, None] - np.arange(ROWS)).argsort(kind="stable")


class MapRow(NamedTuple):
    """One day's row. Each column comes from the nearest row in which it has been seen.

    `known` marks the columns that have ever been seen, or lie beside one. `familiar` marks those
    that have been seen with the sun almost where it is today.
    """

    row: int
    day: int
    values: Floats
    known: Flags
    familiar: Flags


@dataclass
class SunMap:
    """`pending` is each column's miss on its last sunny day, which is `seen_day`."""

    values: Table = field(default_factory=lambda: unknown_table(ROWS * COLUMNS))
    pending: Table = field(default_factory=lambda: np.zeros(COLUMNS, np.float32))
    seen_day: Table = field(default_factory=lambda: unknown_table(COLUMNS))
    learned: bool = False

    @property
    def grid(self) -> NDArray[np.float32]:
        """The values by row and column, with NaN where the sun has not been seen."""
        return self.values.reshape(ROWS, COLUMNS)

    def row_for(self, declination_deg: float, day: int) -> MapRow:
        """What is known for a day."""
        row = min(max(int(declination_deg / ROW_DEG + ROWS / 2), 0), ROWS - 1)
        if not self.learned:
            return MapRow(row, day, np.zeros(COLUMNS), _NONE, _NONE)
        grid = self.grid
        unseen = np.isnan(grid)
        order = _NEAREST_ROWS[row]
        values = grid[order[unseen[order].argmin(0)], _ALL_COLUMNS]
        beside = np.concatenate((values[-1:], values, values[:1]))
        values = np.where(np.isnan(values), np.fmin(beside[:-2], beside[2:]), values)
        known = ~np.isnan(values)
        familiar = ~unseen[row] | self.seen_lately(day)
        return MapRow(row, day, np.where(known, values, 0).astype(np.float64), known, familiar)

    def seen_lately(self, day: int) -> Flags:
        """The columns that have been seen in sunshine within the last few days."""
        return np.abs(day - self.seen_day) <= _FAMILIAR_DAYS

    def agreed(self, columns: Columns, misses: Floats) -> Floats:
        """The part of each miss that the column's last sunny day showed too."""
        before = self.pending[columns]
        least = np.minimum(np.abs(misses), np.abs(before))
        return np.where(misses * before > 0, np.copysign(least, misses), 0.0)

    def learn(self, today: MapRow, columns: Columns, misses: Floats, frozen: Flags) -> None:
        """Take in how far a day's sunny slots lay from `today`. `frozen` ones keep their value."""
        nudge = np.minimum(np.maximum(_NUDGE_GAIN * misses, -_LARGEST_NUDGE), _LARGEST_NUDGE)
        change = np.where(today.familiar[columns], _AGREED_GAIN, 1.0) * self.agreed(columns, misses)
        change = np.where(np.isnan(self.seen_day[columns]), misses, change + nudge)
        change[frozen], self.learned = 0.0, True
        self.grid[today.row, columns] = today.values[columns] + change
        self.pending[columns], self.seen_day[columns] = misses - change, today.day
