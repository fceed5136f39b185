"""The yearly swing and the slow decline of a level, learned from the years before.

    level(t) = a + b·t + Σ (c_k·cos 2πkt + d_k·sin 2πkt),    k = 1, 2,    t in years

is fitted to the median of each half month. Two harmonics are too smooth to follow the saw teeth of
dirt and rain, and half months that lie low count for less, so the fit follows the clean array.
"""

import math
from dataclasses import dataclass, field
from statistics import median

import numpy as np

from pvedge.measurement import Floats
from pvedge.physics.sun import YEAR_S

PERIODS_PER_YEAR = 24

_YEARS_KEPT = 4
_FEWEST_PERIODS = 14
# The prior spread of the level, the slope and the four amplitudes, over that of one half month.
_PRIOR_SPREADS = np.array([1e3, 1.5, 5.0, 5.0, 1.5, 1.5])
_LOW_WEIGHT = 0.35
_REWEIGHTINGS = 3
# No module gains for years on end, and a faster decline than this is a fault rather than age.
_SLOPE_LIMITS = (-0.06, 0.0)


def period_of(seconds: float) -> int:
    """The number of the half month."""
    return int(seconds / YEAR_S * PERIODS_PER_YEAR)


@dataclass
class Season:
    """`levels` belong to the open half month, and `terms` are b, c1, d1, c2 and d2."""

    period: int = 0
    levels: list[float] = field(default_factory=list)
    medians: dict[int, float] = field(default_factory=dict)
    terms: list[float] = field(default_factory=list)

    def add(self, seconds: float, level: float) -> None:
        """Take in a day's level, less the steps that stand."""
        period = period_of(seconds)
        if period != self.period:
            if len(self.levels) > 1:
                self.medians[self.period] = median(self.levels)
            oldest = period - _YEARS_KEPT * PERIODS_PER_YEAR
            self.medians = {at: each for at, each in self.medians.items() if oldest < at < period}
            self.period, self.levels = period, []
            self._fit()
        self.levels = [*self.levels[-30:], level]

    def change(self, from_s: float, to_s: float) -> tuple[float, float]:
        """How far the season and how far ageing move the level between two moments."""
        if not self.terms:
            return 0.0, 0.0
        return self._swing(to_s) - self._swing(from_s), self.terms[0] * (to_s - from_s) / YEAR_S

    def highest_before(self, seconds: float) -> float:
        """The best half month before a moment, or infinity if not all seasons had been seen."""
        before = {at: level for at, level in self.medians.items() if at < period_of(seconds)}
        whole = len(before) >= _FEWEST_PERIODS and max(before) - min(before) >= PERIODS_PER_YEAR - 2
        return max(before.values()) if whole else math.inf

    def shift(self, change: float) -> None:
        """The reference has changed, so that all earlier levels would now read this much higher."""
        self.levels = [level + change for level in self.levels]
        self.medians = {at: level + change for at, level in self.medians.items()}

    def _swing(self, seconds: float) -> float:
        angle, (_, c1, d1, c2, d2) = math.tau * seconds / YEAR_S, self.terms
        first = c1 * math.cos(angle) + d1 * math.sin(angle)
        return first + c2 * math.cos(2 * angle) + d2 * math.sin(2 * angle)

    def _fit(self) -> None:
        periods = np.array(list(self.medians), np.float64)
        if periods.size < _FEWEST_PERIODS or np.ptp(periods) < PERIODS_PER_YEAR - 1:
            return
        years, levels = (periods + 0.5) / PERIODS_PER_YEAR, np.array(list(self.medians.values()))
        angle = math.tau * years
        waves = np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)
        basis = np.array([np.ones(years.size), years - years.mean(), *waves])
        weights: Floats = np.ones(years.size)
        for _ in range(_REWEIGHTINGS):
            normal = (basis * weights) @ basis.T + np.diag(_PRIOR_SPREADS**-2)
            terms = np.linalg.solve(normal, basis @ (weights * levels))
            misses = levels - terms @ basis
            usual = 2 * np.sort(np.abs(misses))[misses.size // 2] + 1e-6
            weights = np.where(misses < 0, _LOW_WEIGHT, 1.0) / (1 + (misses / usual) ** 2)
        self.terms = [float(terms[1].clip(*_SLOPE_LIMITS)), *terms[2:].tolist()]
