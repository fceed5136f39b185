"""The soiling ratio from daily levels: a Kalman filter on level and rate that restarts at jumps."""

import math
from dataclasses import dataclass, field
from statistics import fmean
from typing import Literal, NamedTuple

from pvedge.diagnosis.level import DayLevel
from pvedge.diagnosis.watch import DAY_S

_Z_95 = 1.96
_LEVEL_WALK = 0.0012
_RATE_WALK = 0.0005
_FIRST_RATE_SPREAD = 0.003
_LEAST_DAY_SPREAD = 0.0015
# What no amount of data can tell from dirt: the sensor's drift and the modules' ageing.
_DRIFT_PER_YEAR = 0.004
_SMALLEST_JUMP = 0.01
_SMALLEST_CLEANING = 0.015
# Dust does not take this much overnight, nor come and go within a day. Snow does.
_LARGEST_DROP = 0.35
_ERRATIC_SPREAD = 0.05
_DAYS_TO_RAISE = 3
_RAIN_INSOLATION = 0.6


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
    """`level` is against the baseline, and `clean_level` is what counts as clean."""

    level: float = 1.0
    rate: float = 0.0
    covariance: tuple[float, float, float] = (1.0, 0.0, _FIRST_RATE_SPREAD**2)
    clean_level: float = 1.0
    day_spread: float = 0.0
    days: int = 0
    days_since_jump: int = 0
    age_days: float = 0.0
    last_s: float | None = None
    recent: list[float] = field(default_factory=list)
    estimate: Estimate | None = None
    anchored: bool = False
    rise: tuple[Recovery, bool] | None = None
    washed_s: float | None = None
    usual_insolation_wh_m2: float = 0.0
    dull_s: float | None = None
    lost_wh: float = 0.0

    @property
    def settled_level(self) -> float:
        """The level before any drop of the last days."""
        return max(self.recent, default=self.clean_level)

    def note_weather(self, insolation_wh_m2: float, seconds: float) -> None:
        """There is no rain gauge: a recovery after a dull day is put down to rain."""
        if insolation_wh_m2 < _RAIN_INSOLATION * self.usual_insolation_wh_m2:
            self.dull_s = seconds
        self.usual_insolation_wh_m2 = max(insolation_wh_m2, 0.98 * self.usual_insolation_wh_m2)

    def could_be_dirt(self, day: DayLevel) -> bool:
        """Whether a day's level is one that dirt or cleaning can explain."""
        steady = day.spread < max(_ERRATIC_SPREAD, 3 * self.day_spread) * day.level
        return steady and (1 - _LARGEST_DROP) * self.settled_level < day.level < 1.3

    def add(self, day: DayLevel, seconds: float) -> Recovery | None:
        """Take in a day's level."""
        elapsed = 1.0 if self.last_s is None else min(max((seconds - self.last_s) / DAY_S, 0.5), 30)
        self._learn_spread(day, elapsed)
        self.last_s, self.age_days = seconds, self.age_days + elapsed
        before, was_settled = self.level, self.days_since_jump >= 2
        noise = self.day_spread**2 + (1.2 * day.spread) ** 2 / day.samples
        jumped = self._filter(day.level, noise, elapsed)
        self.recent = [*self.recent[1 - _DAYS_TO_RAISE :], day.level]
        gain, dirt = (self.level - before) / self.clean_level, 1 - before / self.clean_level
        recovery = None
        if jumped:
            self.rise = None
        if self.washed_s is not None:
            self._anchor_after_wash(seconds)
        elif jumped and was_settled and gain > max(_SMALLEST_CLEANING, 3 * self.day_spread):
            wet = self.dull_s is not None and seconds - self.dull_s < (elapsed + 0.5) * DAY_S
            found = Recovery("rain" if wet else "detected", gain)
            recovery = found if dirt > gain / 2 else None
            self.rise = None if self.anchored else (found, recovery is not None)
        elif self.rise and self.days_since_jump >= _DAYS_TO_RAISE:
            recovery = self._anchor_after_rise(*self.rise)
        elif (
            self.days == _DAYS_TO_RAISE
            and min(self.recent) > self.clean_level + 2 * self.day_spread
        ):
            # The baseline came from duller days than these, on which the sensor read higher.
            self.clean_level = min(self.recent) - self.day_spread
        if recovery:
            self.lost_wh = 0.0
        self.estimate = self._estimate()
        return recovery

    def wash(self, seconds: float) -> None:
        """Someone has washed the array: what was known of its dirt no longer holds."""
        self.level, self.covariance = self.clean_level, (1.0, 0.0, self.covariance[2])
        self.recent, self.estimate, self.days_since_jump = [], None, 0
        self.washed_s, self.lost_wh, self.rise = seconds, 0.0, None

    def shows_loss(self, least_loss: float) -> bool:
        """Whether the evidence supports a loss of that size: the interval, and several days."""
        if not self.estimate or len(self.recent) < _DAYS_TO_RAISE:
            return False
        lasting = self.settled_level / self.clean_level < 1 - 0.6 * least_loss
        ratio, _, high, _ = self.estimate
        return lasting and ratio <= 1 - least_loss and high <= 1 - 0.8 * least_loss

    def _learn_spread(self, day: DayLevel, elapsed: float) -> None:
        if not self.days:
            # A sensor that wanders within a day wanders about as much between days.
            self.day_spread = max(day.raw_spread, 0.004 if day.samples > 8 else 0.012)
        elif self.recent and elapsed < 5:
            change = abs(day.level - self.recent[-1] - self.rate * elapsed)
            seen = min(change * math.sqrt(math.pi) / 2, 3 * self.day_spread)
            self.day_spread += max(1 / (self.days + 4), 0.03) * (seen - self.day_spread)
            self.day_spread = max(self.day_spread, _LEAST_DAY_SPREAD)
        self.days += 1

    def _filter(self, observed: float, noise: float, elapsed: float) -> bool:
        level_var, both, rate_var = self.covariance
        level_var += elapsed * (2 * both + elapsed * rate_var + _LEVEL_WALK**2)
        both += elapsed * rate_var
        rate_var = min(rate_var + elapsed * _RATE_WALK**2, max(rate_var, _FIRST_RATE_SPREAD**2))
        miss, total = observed - self.level - self.rate * elapsed, level_var + noise
        # After a long gap the forecast is too vague to notice a jump, so ask the last level too.
        rose = observed - self.level > max(_SMALLEST_CLEANING, 3.5 * math.sqrt(2 * noise))
        if abs(miss) > max(_SMALLEST_JUMP, 3 * math.sqrt(total)) or (rose and self.recent):
            self.level, self.covariance, self.days_since_jump = observed, (noise, 0.0, rate_var), 1
            return True
        self.level += self.rate * elapsed + miss * level_var / total
        self.rate += miss * both / total
        kept = noise / total
        self.covariance = level_var * kept, both * kept, max(rate_var - both**2 / total, 0.0)
        self.days_since_jump += 1
        return False

    def _anchor_after_wash(self, seconds: float) -> None:
        """What a wash does not bring back is ageing or drift; but a wash can be a poor one."""
        if self.washed_s is not None and abs(seconds - self.washed_s) < 5 * DAY_S:
            self.clean_level = max(self.level, 0.98 * self.clean_level)
            self.anchored, self.age_days = True, 0.0
        self.washed_s = None

    def _anchor_after_rise(self, found: Recovery, reported: bool) -> Recovery | None:
        """The first cleaning shows whether the baseline was learned under dirt, if it lasts."""
        self.rise = None
        cleaner = min(self.recent) > self.clean_level + self.day_spread
        if cleaner:
            self.clean_level = fmean(self.recent) - min(self.rate, 0.0)
        self.anchored = cleaner or reported
        sure = self.clean_level - 1 > 2 * _SMALLEST_CLEANING
        return found if cleaner and sure and not reported else None

    def _estimate(self) -> Estimate:
        drift = _DRIFT_PER_YEAR * min(self.age_days / 365, 5)
        # The clean level was itself measured on a day or two.
        margin = _Z_95 * math.sqrt(self.covariance[0] + self.day_spread**2 + drift**2)
        ratio = min(self.level / self.clean_level, 1.0)
        rate = self.rate / self.clean_level if self.days > _DAYS_TO_RAISE else None
        return Estimate(ratio, max(ratio - margin, 0.0), min(ratio + margin, 1.0), rate)
