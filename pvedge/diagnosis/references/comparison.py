"""One quantity of an array against one reference: the interface that all references share.

With s the share of sunshine, the logarithm of measured over reference in a slot is

    r = level + s·pattern(place of the sun) + (1 − s)·bias(brightness) + noise

The pattern is the site's own: fixed shade, angles, the air warming through the day. It is learned
only from differences within a day, so it can absorb neither dirt nor a step. Those move the level,
which is one number a day and is followed by `LevelTrend`.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pvedge.diagnosis.references.sun_map import ROW_DEG, ROWS, MapRow, SunMap
from pvedge.diagnosis.references.sun_path import SunPath
from pvedge.diagnosis.robust import Columns, Flags, weighted_middle
from pvedge.diagnosis.trends.level import Behaviour, DayLevel, LevelTrend
from pvedge.measurement import Floats

BANDS_PER_SUN, BANDS = 10, 8
SUNNY = 0.7

# Dimmer slots hold little energy, and inverters read them badly.
_LEAST_SUNS = 0.08
_FEWEST_SLOTS = 3
# A day is as good as a sunny one once it has this many slots' worth of full sun.
_SUNNY_SLOTS = 5.0
# A slot in changing light scatters about three times as much as one in steady light.
_UNSTEADY_SCATTER = 3.0
# These shares of the pattern, and of its change to the next slots, count as scatter. The third
# applies under broken cloud, where it is not known how much of the pattern acts.
_PATTERN_DOUBT, _EDGE_DOUBT, _BROKEN_CLOUD_DOUBT = 0.08, 0.25, 0.5
# Neighbouring slots err alike, so they count as this many times fewer independent ones.
_ALIKE_SLOTS = 3.0
_SCATTER_GAIN, _LEAST_SCATTER = 0.08, 0.002
_BIAS_GAIN, _LARGEST_BIAS_MISS = 0.1, 0.04
# Under cloud the CWRU sensor reads a fifth high, so at first a dull day may be this far out.
_FIRST_BIAS_DOUBT = 0.15
# A deeper dip in the pattern is shade, and says nothing of how the planes or spectra differ.
_DEEPEST_TILT = 0.12
# Noise and the glass alone give a pattern of the first size, and unlike planes the second.
_FLAT_TILT, _UNLIKE_TILT = 0.006, 0.03
_NEW_SHADE_MISS = 0.03
# After this many sunny days, this share of the pattern at midday is taken off each day. Noise
# moves it by no more than the third value, so much more is new shade, and is hardly touched.
_YOUNG_DAYS, _CENTRING, _WANDERED = 12, 0.3, 0.04


class Slots(NamedTuple):
    """A day's slots for one comparison. A NaN in `log_ratio` leaves its slot out."""

    columns: Columns
    log_ratio: Floats
    suns: Floats
    sunshine: Floats
    steady: Floats

    def of(self, ratio: Floats) -> "Slots":
        """The same slots, with this ratio of measured over reference."""
        return Slots(self.columns, np.log(ratio), self.suns, self.sunshine, self.steady)

    def where(self, chosen: Flags) -> "Slots":
        """Those that are chosen."""
        values = self.log_ratio, self.suns, self.sunshine, self.steady
        return Slots(self.columns[chosen], *[each[chosen] for each in values])


class Compared(NamedTuple):
    """A day's result. `misses` are the slots' distances from the level and the site's pattern."""

    day: DayLevel
    spread: float
    slots: Slots
    misses: Floats


@dataclass
class Comparison:
    """What has been learned. `scatter` is that of one slot, under cloud and in the sun.

    `tilt` is the pattern's usual size outside shade. An array whose ratio changes through the day
    also changes through the year, so it sets how fast the usual level may move.
    """

    pattern: SunMap = field(default_factory=SunMap)
    cloud_bias: list[float] = field(default_factory=lambda: [0.0] * BANDS)
    scatter: tuple[float, float] = (0.05, 0.02)
    tilt: float = 0.0
    sunny_days: int = 0
    cloudy_days: int = 0
    trend: LevelTrend = field(default_factory=LevelTrend)

    def begin_day(self, sun: SunPath) -> None:
        """Look up the day's pattern. All other methods need this first."""
        row = self.pattern.row_for(sun.declination_deg, sun.day)
        self._sun = sun
        # Level and pattern can trade any constant, and noise would let them wander apart. Hours
        # that are not being seen, as under clipping, could not answer and would push for ever.
        middays = row.values[self.pattern.seen_lately(sun.day) & sun.midday]
        if self.sunny_days >= _YOUNG_DAYS and 2 * middays.size > sun.midday.sum():
            middle = _middle(middays)
            share = _CENTRING * min((_WANDERED / (abs(middle) + 1e-9)) ** 3, 1.0)
            row.values[row.known] -= share * middle
        self.today: MapRow = row
        self._pattern: list[float] = row.values.tolist()

    def gain(self, column: int, sunshine: float, suns: float) -> float:
        """What a healthy array gives in a slot, over the reference. It needs a usual level."""
        usual = self.trend.usual or 0.0
        if sunshine == 1:
            return math.exp(usual + self._pattern[column])
        band = int(suns * BANDS_PER_SUN)
        bias = self.cloud_bias[band if band < BANDS else -1]
        return math.exp(usual + bias + sunshine * (self._pattern[column] - bias))

    def compare(self, slots: Slots) -> Compared | None:
        """The day's level, as the middle of its slots weighted by energy and by their scatter."""
        slots = slots.where(np.isfinite(slots.log_ratio) & (slots.suns > _LEAST_SUNS))
        columns, log_ratio, suns, sunshine, steady = slots
        if columns.size < _FEWEST_SLOTS:
            return None
        row = self.today.values
        pattern, bias = row[columns], np.array(self.cloud_bias)[_bands(suns)]
        levels = log_ratio - bias - sunshine * (pattern - bias)
        edge = np.abs(row.take(columns + 1, mode="wrap") - row[columns - 1])
        doubt = np.abs(pattern) * (_PATTERN_DOUBT + _BROKEN_CLOUD_DOUBT * (1 - sunshine))
        cloudy, sunny = self.scatter
        scatter = (cloudy + sunshine * (sunny - cloudy)) * (
            _UNSTEADY_SCATTER - (_UNSTEADY_SCATTER - 1) * steady
        )
        weights = suns / (scatter + np.sqrt(sunshine) * (doubt + _EDGE_DOUBT * edge)) ** 2
        if self.sunny_days:
            weights[~self.today.known[columns]] *= 0.01
        level, spread = weighted_middle(levels, weights)
        total = float(weights.sum())
        independent = max(total * total / float(weights @ weights) / _ALIKE_SLOTS, 1.0)
        sunniness = float(weights @ sunshine) / total
        sunniness *= min(float(suns @ sunshine) / _SUNNY_SLOTS, 1.0)
        unlearned = _FIRST_BIAS_DOUBT * (1 - sunniness) / (1 + self.cloudy_days) ** 1.5
        day = DayLevel(level, math.hypot(spread / math.sqrt(independent), unlearned), sunniness)
        return Compared(day, spread, slots, levels - level)

    def learn(self, compared: Compared, hold: bool) -> None:
        """Take in a day's pattern and scatter. With `hold`, what may be new shade is left out."""
        (columns, _, suns, sunshine, steady), misses = compared.slots, compared.misses
        sunny = sunshine > SUNNY
        if sunny.any():
            seen, miss = columns[sunny], misses[sunny] / sunshine[sunny]
            if self.sunny_days:
                self._learn_scatter(1, miss[steady[sunny] > 0])
            frozen = (np.abs(miss) > _NEW_SHADE_MISS) & self.today.familiar[seen] & hold
            self.pattern.learn(self.today, seen, miss, frozen)
        if compared.day.sunniness > SUNNY:
            self.sunny_days += 1
            sizes = np.abs(self.pattern.grid[self.today.row, columns[sunny]])
            weights = suns[sunny] * (sizes < max(_DEEPEST_TILT, 3 * self.tilt))
            tilt = float(sizes @ weights / (weights.sum() + 1e-9))
            self.tilt += max(1 / self.sunny_days, _SCATTER_GAIN) * (tilt - self.tilt)
        cloudy = sunshine < 1 - SUNNY
        if cloudy.sum() >= _FEWEST_SLOTS and (surest := self.trend.surest_level) is not None:
            # Against the sunny days around, since a whole overcast day can be biased.
            self._learn_clouds(_bands(suns[cloudy]), misses[cloudy] + compared.day.level - surest)

    def _centre(self) -> None:
        """While new hours still join the pattern, move the level to keep it zero at noon."""
        row = self.pattern.row_for(ROW_DEG * (self.today.row + 0.5 - ROWS / 2), self.today.day)
        middle = _middle(row.values[row.known & self._sun.midday])
        self.pattern.values -= np.float32(middle)
        self.cloud_bias = (
            [bias - middle for bias in self.cloud_bias] if self.cloudy_days else self.cloud_bias
        )
        self.trend.shift(middle)

    def _learn_clouds(self, bands: Columns, misses: Floats) -> None:
        self.cloudy_days += 1
        gain = max(_BIAS_GAIN, 1 / (self.cloudy_days + 0.5))
        largest = max(_LARGEST_BIAS_MISS, self.scatter[0]) * gain / _BIAS_GAIN
        limited = np.minimum(np.maximum(misses, -largest), largest)
        # A band with few slots goes with the rest at first.
        usual = limited.sum() / limited.size * (gain > _BIAS_GAIN)
        means = (np.bincount(bands, limited, BANDS) + 2 * usual) / (
            np.bincount(bands, None, BANDS) + 2
        )
        self.cloud_bias = (self.cloud_bias + gain * means).tolist()
        self._learn_scatter(0, misses - gain * means[bands])

    def follow(
        self, compared: Compared, behaviour: Behaviour, time_s: float, start_wh: float
    ) -> None:
        """Pass a day's level on to the trend."""
        young = self.sunny_days <= 1 or (self.sunny_days < _YOUNG_DAYS and self.tilt > _UNLIKE_TILT)
        if young and (compared.day.sunniness > SUNNY or not self.sunny_days):
            # The first levels are a mean over the day's pattern, and so are as unsure as that. A
            # dull day changes little of the pattern, and must not outweigh the sunny ones before.
            self.trend.doubt = max(self.trend.doubt, self.tilt, compared.spread / 2)
        drift = behaviour.drift_per_day + behaviour.drift_per_tilt * max(
            self.tilt - _FLAT_TILT, 0.0
        )
        self.trend.add(compared.day, behaviour._replace(drift_per_day=drift), time_s, start_wh)
        if self.sunny_days < _YOUNG_DAYS:
            self._centre()

    def _learn_scatter(self, index: int, misses: Floats) -> None:
        if misses.size < _FEWEST_SLOTS:
            return
        scatter = list(self.scatter)
        seen = min(1.48 * float(np.sort(np.abs(misses))[misses.size // 2]), 3 * scatter[index])
        gain = max(_SCATTER_GAIN, 1 / (self.sunny_days + 2))
        scatter[index] += gain * (max(seen, _LEAST_SCATTER) - scatter[index])
        self.scatter = max(scatter), scatter[1]


def _middle(values: Floats) -> float:
    return np.sort(values).item(values.size // 2) if values.size else 0.0


def _bands(suns: Floats) -> Columns:
    return np.minimum(suns * BANDS_PER_SUN, BANDS - 1).astype(np.intp)
