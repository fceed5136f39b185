"""The soiling ratio from daily levels: a Kalman filter on level and rate that restarts at jumps.

The level is the day's current over the usual one, with known faults taken out. Between cleanings
it falls along a line, level(t + Δt) = level(t) + rate·Δt, on which both wander. The usual current
is that of the array with its usual dirt, so the clean level is the filter's upper envelope, and

    soiling ratio = level / clean level
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

from pvedge.physics.sun import DAY_S

_Z_95 = 1.96
# How far the level and the rate wander in a day, and the rate's spread before any is seen. They
# were chosen on simulated years of dust and rain.
_LEVEL_WALK, _RATE_WALK, _FIRST_RATE_SPREAD = 0.0012, 0.0005, 0.003
_SMALLEST_JUMP, _SMALLEST_CLEANING = 0.01, 0.015
# The clean level takes up this share of any level above it, sinks back to the usual one over this
# many days, and lies at most this far above it. They were chosen on the same years.
_CLEAN_GAIN, _CLEAN_MEMORY_DAYS, _MOST_USUAL_DIRT = 0.7, 120.0, 0.025
_DAYS_FOR_A_RATE = 3
_LONGEST_FORECAST_DAYS = 30.0
# There is no rain gauge, so a day with under this share of the recent best sunshine stands in.
_RAIN_SUNSHINE = 0.6


class Estimate(NamedTuple):
    """The ratio with its 95 % interval. `rate_per_day` is negative while dirt builds up."""

    ratio: float
    low: float
    high: float
    rate_per_day: float | None


class Recovery(NamedTuple):
    """A cleaning seen in the data."""

    cause: Literal["rain", "detected"]
    fraction: float


@dataclass
class Soiling:
    """The filter, and the energy that dirt has cost since the last cleaning.

    `usual_dirt` is how far the clean level lies above 1.
    """

    level: float = 1.0
    rate: float = 0.0
    usual_dirt: float = 0.0
    covariance: tuple[float, float, float] = (1.0, 0.0, _FIRST_RATE_SPREAD**2)
    days: int = 0
    days_since_jump: int = 0
    last_s: float | None = None
    estimate: Estimate | None = None
    best_sunshine: float = 0.0
    dull_s: float | None = None
    lost_wh: float = 0.0

    def note_weather(self, sunshine: float, seconds: float) -> None:
        """Take in how much sun a day had, in any unit."""
        if sunshine < _RAIN_SUNSHINE * self.best_sunshine:
            self.dull_s = seconds
        self.best_sunshine = max(sunshine, 0.98 * self.best_sunshine)

    def add(self, level: float, error: float, doubt: float, seconds: float) -> Recovery | None:
        """Take in a day's level and its error. `doubt` is the error of the clean level."""
        elapsed = 1.0 if self.last_s is None else (seconds - self.last_s) / DAY_S
        elapsed = min(max(elapsed, 0.5), _LONGEST_FORECAST_DAYS)
        self.last_s, self.days = seconds, self.days + 1
        before, was_settled = self.level, self.days_since_jump >= 2
        jumped = self._filter(level, error**2, elapsed)
        gain, recovery = self.level - before, None
        if jumped and was_settled and max(_SMALLEST_CLEANING, 3 * error) < gain < 2 * (1 - before):
            wet = self.dull_s is not None and seconds - self.dull_s < (elapsed + 0.5) * DAY_S
            recovery, self.lost_wh = Recovery("rain" if wet else "detected", gain), 0.0
        self.usual_dirt *= math.exp(-elapsed / _CLEAN_MEMORY_DAYS)
        self.usual_dirt += _CLEAN_GAIN * max(self.level - 1 - self.usual_dirt, 0.0)
        self.usual_dirt = min(max(self.usual_dirt, 0.0), _MOST_USUAL_DIRT)
        margin = _Z_95 * math.sqrt(self.covariance[0] + doubt**2 + (self.usual_dirt / 3) ** 2)
        ratio = min(self.level / (1 + self.usual_dirt), 1.0)
        rate = self.rate if self.days > _DAYS_FOR_A_RATE else None
        self.estimate = Estimate(ratio, max(ratio - margin, 0.0), min(ratio + margin, 1.0), rate)
        return recovery

    def rebase(self, change: float) -> None:
        """The usual current has followed the days by this share, which changes no dirt."""
        self.level, self.usual_dirt = self.level * (1 - change), self.usual_dirt - change

    def restart(self) -> None:
        """What was known of the dirt no longer holds, as after a wash."""
        self.level, self.covariance = 1.0, (1.0, 0.0, self.covariance[2])
        self.estimate, self.days_since_jump, self.lost_wh, self.usual_dirt = None, 0, 0.0, 0.0

    def _filter(self, observed: float, noise: float, elapsed: float) -> bool:
        level_var, both, rate_var = self.covariance
        level_var += elapsed * (2 * both + elapsed * rate_var + _LEVEL_WALK**2)
        both += elapsed * rate_var
        rate_var = min(rate_var + elapsed * _RATE_WALK**2, max(rate_var, _FIRST_RATE_SPREAD**2))
        miss, total = observed - self.level - self.rate * elapsed, level_var + noise
        # After a long gap the forecast is too vague to notice a jump, so ask the last level too.
        rose = observed - self.level > max(_SMALLEST_CLEANING, 3.5 * math.sqrt(2 * noise))
        if abs(miss) > max(_SMALLEST_JUMP, 3 * math.sqrt(total)) or (rose and self.estimate):
            self.level, self.covariance, self.days_since_jump = observed, (noise, 0.0, rate_var), 1
            return True
        self.level += self.rate * elapsed + miss * level_var / total
        self.rate += miss * both / total
        kept = noise / total
        self.covariance = level_var * kept, both * kept, max(rate_var - both**2 / total, 0.0)
        self.days_since_jump += 1
        return False
