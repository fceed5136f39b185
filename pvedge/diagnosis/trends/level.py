"""A daily level through the years: what is usual, and the losses that have come and stayed.

Levels are logarithms, so −0.05 is a loss of about 5 %. The usual level follows the days, but no
faster than seasons and ageing can move it. Whatever outruns it is a loss. A sudden one is kept as a
step, and the array is then watched from its new level. A gradual one halts the usual level until
the array recovers.
"""

import math
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from pvedge.diagnosis.trends.season import Season
from pvedge.physics.sun import DAY_S, YEAR_DAYS

# A loss must be this many times the site's own scatter. With normal scatter, which the weather's
# is not quite, that would be passed by chance once in a few decades.
SCATTERS = 4.0
DAYS_OF_EVIDENCE = 3

# A loss of this many times the smallest needs a day less. Against the clear sky that is more than
# the 28 % that a cloud of Saharan dust took from Madrid for two days.
_LARGE_OVER_SMALLEST = 3.0
# A gradual loss would have been seen long before it grew this large.
_MISSED_STEP = 0.3
# Each day of the evidence must show this share of the loss. The same share of the smallest loss is
# what clears one, which keeps an alert at its threshold from coming and going.
_EACH_DAY_SHARE = 0.6
# A day tells only if what it shows, or else the smallest loss, is this many times its own error.
_TELLING_ERRORS = 2.5
_DAYS_KEPT, _DAYS_BEFORE, _MOST_DAYS_AFTER = 16, 5, 7
_SETTLING_DAYS = 4
# A loss that only dull or broken days have shown must last this many of them. On such days a slow
# tracker, like that of Madrid's s01, stays far from the maximum power point.
_UNSURE_DAYS = 6
_SCATTER_GAIN, _WANDER_GAIN = 0.05, 0.03
_LEAST_SCATTER = 0.0015
# A usual level that is known this well is no longer averaged, since that would take in dirt.
_SETTLED_DOUBT = 0.0035
# After a longer gap the usual level is found afresh, within what the season may have done.
_GAP_DAYS, _LONGEST_DRIFT_DAYS = 5.0, 120.0
# Once the season is known, the usual level needs only this share of its freedom.
_DRIFT_LEFT = 0.6
# What a wash does not bring back is ageing, but a wash can also be a poor one.
_WASH_DOUBT = 0.01
# A first gain up to this size is rain on an array that was learned dirty. More may be the sensor.
_FIRST_CLEANING = 0.08
# After this many days the array is taken to have been rained on.
_DAYS_TO_SEE_RAIN = 100


class Behaviour(NamedTuple):
    """What is expected of a kind of comparison before the site has shown its own ways.

    `scatter` is that of a dull day and of a sunny one, and `wander` that of three days about the
    usual level. That level may move by `drift_per_day`, plus `drift_per_tilt` times the size of
    the daily pattern. A gain becomes usual after `gain_days`. A loss must be seen on that many
    `days`, and reach `least_loss`, or `gradual_loss` too if it did not come at once. `weather`
    marks a reference that the weather moves.
    """

    scatter: tuple[float, float]
    wander: float
    drift_per_day: float
    drift_per_tilt: float
    gain_days: float
    least_loss: float = 0.0
    gradual_loss: float = 0.0
    days: int = DAYS_OF_EVIDENCE
    weather: bool = False


class DayLevel(NamedTuple):
    """A day's level, its error going by its own slots, and how sunny it was from 0 to 1."""

    level: float
    error: float
    sunniness: float


class Past(NamedTuple):
    """A recent day. `start_wh` is the array's count of possible energy at its dawn."""

    time_s: float
    start_wh: float
    level: float
    error: float


@dataclass
class Step:
    """A change of level that has lasted. A loss has a negative size, and may go on `growing`."""

    size: float
    since_s: float
    since_wh: float
    days: int = 0
    growing: bool = False


@dataclass
class LevelTrend:
    """`doubt` is the error of `usual`, and `smallest` the least change that now counts.

    `recent` holds the days since the last step. `anchored` is set once the array has been seen
    after a cleaning, so that the usual level is known to be a clean one. Until then it may rise,
    and has done so by `risen`. `followed` is how far the latest day has drawn it.
    """

    usual: float | None = None
    doubt: float = 0.0
    scatter: tuple[float, float] | None = None
    wander: float = 0.0
    smallest: float | None = None
    days: int = 0
    last_s: float | None = None
    anchored: bool = False
    risen: float = 0.0
    followed: float = 0.0
    recent: list[Past] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    gradual: Step | None = None
    season: Season = field(default_factory=Season)

    @property
    def stepped(self) -> float:
        """The sum of the sudden steps."""
        return sum(step.size for step in self.steps)

    @property
    def settled_level(self) -> float | None:
        """The level of the last days, or None while they disagree with one another."""
        days = self._telling()[-DAYS_OF_EVIDENCE:]
        levels = [day.level for day in days]
        calm = days and max(levels) - min(levels) < (self.smallest or 0.0)
        return _mean(days)[0] if calm else None

    @property
    def surest_level(self) -> float | None:
        """The level of the surest recent days, unless a change is under way."""
        days = self._telling()[-DAYS_OF_EVIDENCE:]
        if not days and self.days < _DAYS_KEPT:
            days = sorted(self.recent, key=lambda day: day.error)[:1]
        levels = [day.level for day in days]
        calm = days and max(levels) - min(levels) < (self.smallest or 0.0)
        return _mean(days)[0] if calm else None

    def level_since(self, since_s: float) -> tuple[float, float]:
        """The mean level of the recent days from then on, and its error."""
        days = [day for day in self.recent if day.time_s >= since_s]
        return _mean(days) if days else (0.0, math.inf)

    def discard_low_days(self) -> None:
        """The array has been seen sound, so the recent days that lay low were the weather's."""
        least = -_EACH_DAY_SHARE * (self.smallest or 0.0)
        self.recent = [day for day in self.recent if self._deviation(day.level) > least]

    def add(self, day: DayLevel, behaviour: Behaviour, time_s: float, start_wh: float) -> None:
        """Take in the day whose noon is `time_s`."""
        if self.scatter is None:
            self.scatter, self.wander = behaviour.scatter, behaviour.wander
        dull, sunny = self.scatter
        error = math.hypot(dull + day.sunniness * (sunny - dull), day.error)
        if self.usual is None:
            self.usual, self.doubt = day.level, 2 * error
        drift = self._pass_time(time_s, behaviour.drift_per_day)
        before = self.usual
        self._learn_scatter(day, time_s)
        self.days += 1
        self.recent = [*self.recent[1 - _DAYS_KEPT :], Past(time_s, start_wh, day.level, error)]
        least = -math.log(1 - behaviour.least_loss)
        straying = SCATTERS * math.hypot(self.wander, self.doubt / 2)
        self.smallest = max(least, straying, SCATTERS * sunny)
        days = self._telling()
        if days and days[-1].time_s == time_s:
            self._end_recovered_losses(days)
            self._find_step(days, behaviour)
            self._find_gradual_change(self._telling(), behaviour)
            settled = self.settled_level
            if self.steps and settled is not None and self._deviation(settled) < -self.smallest / 2:
                self.steps[-1].growing = True
            self._adopt_gains(time_s, behaviour.gain_days)
            self.season.add(time_s, day.level - self.stepped)
        self._follow(self.recent[-1], drift, behaviour)
        self.followed = self.usual - before

    def shift(self, change: float) -> None:
        """The reference has changed, so that the same array now reads this much higher."""
        self._move(change)
        self.season.shift(change)

    def forget_losses(self, shallower_than: float = math.inf, deeper_than: float = 0.0) -> None:
        """Someone has washed or mended the array, so the next days are judged afresh."""
        self.steps = [each for each in self.steps if not deeper_than < -each.size < shallower_than]
        self.gradual, self.recent = self.gradual if deeper_than else None, []
        self.doubt, self.anchored = max(self.doubt, _WASH_DOUBT), True

    def accept_level(self) -> None:
        """What has changed was the reference, so the array's present level is its usual one."""
        self._adopt(self.stepped + (self.gradual.size if self.gradual else 0.0))
        self.season.shift(self.stepped)
        self.steps, self.gradual = [], None

    def _deviation(self, level: float) -> float:
        return level - (self.usual or 0.0) - self.stepped

    def _telling(self) -> list[Past]:
        base, smallest = (self.usual or 0.0) + self.stepped, self.smallest or 0.0
        return [
            day
            for day in self.recent
            if _TELLING_ERRORS * day.error < max(smallest, abs(day.level - base) / 2)
        ]

    def _is_enough(self, days: list[Past]) -> bool:
        """Whether they are many, or one of them could have told even the smallest loss."""
        surest = min((day.error for day in days), default=math.inf)
        return len(days) >= _UNSURE_DAYS or _TELLING_ERRORS * surest < (self.smallest or 0.0)

    def _move(self, change: float) -> None:
        if self.usual is not None:
            self.usual += change
        self.recent = [Past(t, wh, level + change, error) for t, wh, level, error in self.recent]

    def _pass_time(self, time_s: float, drift_per_day: float) -> float:
        """Apply what is known of season and age. Returns how far the usual level may move too."""
        last_s, self.last_s = self.last_s or time_s, time_s
        days = min(abs(time_s - last_s) / DAY_S, _LONGEST_DRIFT_DAYS)
        drift = drift_per_day * days
        if self.season.terms:
            swing, ageing = self.season.change(last_s, time_s)
            self._move(min(max(swing, -drift), drift) + ageing)
            drift *= _DRIFT_LEFT
        if days > _GAP_DAYS:
            self.doubt = math.hypot(self.doubt, drift / 2)
        return drift

    def _learn_scatter(self, day: DayLevel, time_s: float) -> None:
        """From one day to the next, so that dirt that builds up adds nothing."""
        # A sunny day is compared only with days that are about as sure.
        limit = 3 * self.scatter[day.sunniness > 0.5] if self.scatter else 0.0
        near = [past for past in self.recent[-4:] if abs(time_s - past.time_s) < 4.5 * DAY_S]
        if not (self.scatter and (before := [past for past in near if past.error < limit][-2:])):
            return
        level, error = _mean(before)
        scatter, index = list(self.scatter), int(day.sunniness > 0.5)
        share = scatter[index] / math.hypot(scatter[index], error)
        seen = min(math.sqrt(math.pi / 2) * share * abs(day.level - level), 3 * scatter[index])
        gain = max(_SCATTER_GAIN, 1 / (self.days + 4))
        scatter[index] += gain * (max(seen, _LEAST_SCATTER) - scatter[index])
        self.scatter = max(scatter), scatter[1]

    def _end_recovered_losses(self, days: list[Past]) -> None:
        assert self.usual is not None
        assert self.smallest is not None
        near = _EACH_DAY_SHARE * min([self.smallest, *(abs(step.size) for step in self.steps)])
        sign = math.copysign(1, self.stepped)
        back = all(sign * (day.level - self.usual) < near for day in days[-2:])
        if self.steps and len(days) > 1 and back:
            self.steps, self.recent = [], days[-2:]
            del days[:-2]

    def _find_step(self, days: list[Past], behaviour: Behaviour) -> None:
        """Compare the last few days with the few before them."""
        assert self.smallest is not None
        if (
            len(days) < 3
            or abs(days[-1].level - days[-min(len(days), 8)].level) < self.smallest / 3
        ):
            return
        needed = behaviour.days
        large = _LARGE_OVER_SMALLEST * self.smallest
        for count in range(needed - 1, min(len(days) - 1, _MOST_DAYS_AFTER) + 1):
            after, before = days[-count:], days[-count - _DAYS_BEFORE : -count]
            level, error = _mean(after)
            start = median(day.level for day in before)
            size, deviation = level - start, self._deviation(level)
            least = max(
                self.smallest - (0 if behaviour.weather else error / 2),
                SCATTERS * error,
                large * (count < needed),
            )
            lasting = all((day.level - start) / (size or 1) > _EACH_DAY_SHARE for day in after)
            # The day before may have had part of the step. A ramp has no such edge.
            edge = after[0].level - before[-min(len(before), 2)].level
            lasting &= edge / (size or 1) > _EACH_DAY_SHARE and self._is_enough(after)
            if abs(size) > least and lasting and self._take_step(size, deviation, after[0]):
                self.recent = [day for day in self.recent if day.time_s >= after[0].time_s]
                return

    def _take_step(self, size: float, deviation: float, first: Past) -> bool:
        """Keep a step, or undo earlier ones. A return to the usual level is neither."""
        assert self.smallest is not None
        opposed = [step for step in self.steps if step.size * size < 0]
        if not opposed and deviation / size * abs(size) < _EACH_DAY_SHARE * self.smallest:
            return False
        for step in sorted(opposed, key=lambda step: abs(step.size + size)):
            left = step.size + size
            if left * step.size > 0 and abs(left) > max(self.smallest, 0.3 * abs(size)):
                step.size = left
                return True
            self.steps.remove(step)
            deviation += step.size
            size = left
            if left * step.size > 0 or abs(left) < self.smallest:
                return True
        if deviation / size * abs(size) > _EACH_DAY_SHARE * self.smallest:
            size = size if size < 0 else min(size, deviation)
            self.steps.append(Step(size, first.time_s, first.start_wh))
        return True

    def _find_gradual_change(self, days: list[Past], behaviour: Behaviour) -> None:
        needed = behaviour.days
        assert self.smallest is not None
        if not (self.gradual or self._is_enough(days[-needed:])):
            needed = max(needed, _UNSURE_DAYS)
        if not (days := days[-needed:]):
            return
        deviations = [self._deviation(day.level) for day in days]
        level, error = _mean(days)
        deviation, near = self._deviation(level), _EACH_DAY_SHARE * self.smallest
        if gradual := self.gradual:
            sign = math.copysign(1, gradual.size)
            if len(days) > 1 and all(sign * each < near for each in deviations[-2:]):
                self.gradual = None
            elif sign * deviation > near:
                gradual.size = deviation
        elif len(days) == needed and abs(deviation) > max(self.smallest, SCATTERS * error):
            if not all(each / deviation > _EACH_DAY_SHARE for each in deviations):
                return
            missed_step = deviation < -_MISSED_STEP and not behaviour.weather
            if missed_step or deviation * self.stepped < 0:
                self._take_step(deviation, deviation, days[0])
                self.recent = days
            elif deviation > 0 or -deviation > behaviour.gradual_loss:
                self.gradual = Step(deviation, days[0].time_s, days[0].start_wh)
        elif len(days) == needed and (deviation > 0 or behaviour.weather):
            # Faults never raise a level, so the days above it show how far a healthy one strays.
            # Against the weather the days below count too, since it strays further that way.
            seen = min(math.sqrt(math.pi / 2) * abs(deviation), 3 * self.wander)
            gain = max(_WANDER_GAIN, 1 / (self.days + 6))
            self.wander += gain * (max(seen, _LEAST_SCATTER) - self.wander)

    def _adopt_gains(self, time_s: float, gain_days: float) -> None:
        """A gain that lasts is the new usual level, and so is a decline that has had a year."""
        assert self.usual is not None
        for step in filter(None, [*self.steps, self.gradual]):
            wait_days = gain_days if step.size > 0 else math.inf
            if step is self.gradual:
                wait_days = min(wait_days, YEAR_DAYS)
            if 0 < step.size < _FIRST_CLEANING and not self.anchored and math.isfinite(gain_days):
                wait_days = 0
            if abs(time_s - step.since_s) >= wait_days * DAY_S:
                self._adopt(step.size)
                self.steps = [each for each in self.steps if each is not step]
                self.gradual = None if step is self.gradual else self.gradual

    def _adopt(self, size: float) -> None:
        self.usual, self.anchored = (self.usual or 0.0) + size, True

    def _follow(self, day: Past, drift: float, behaviour: Behaviour) -> None:
        assert self.usual is not None
        assert self.scatter is not None
        deviation, sunny = self._deviation(day.level), self.scatter[1]
        weight = min((sunny / day.error) ** 2, 1.0)
        if self.gradual:
            return
        if self.steps and self.steps[-1].days < _SETTLING_DAYS:
            step = self.steps[-1]
            step.days += 1
            limit = 0.1 * abs(step.size)
            step.size += weight / (step.days + 3) * min(max(deviation, -limit), limit)
        elif self.doubt > max(_EACH_DAY_SHARE * sunny, _SETTLED_DOUBT):
            total = self.doubt**2 + day.error**2
            if deviation**2 < _TELLING_ERRORS**2 * total:
                self.usual += deviation * self.doubt**2 / total
                self.doubt *= day.error / math.sqrt(total)
            else:
                self.doubt *= 1 - weight / 2
        else:
            self.usual += min(max(weight * deviation / 3, -drift), drift)
            self._return_gains_to_steps()
            if not math.isinf(behaviour.gain_days):
                self._rise_to_clean_days()

    def _return_gains_to_steps(self) -> None:
        """A loss that fades slowly must shrink, and not lift the usual level above all before."""
        if self.usual is None or not (losses := [each for each in self.steps if each.size < 0]):
            return
        gain = self.usual - self.season.highest_before(losses[0].since_s)
        if gain > 0:
            step = max(losses, key=lambda each: each.size)
            self.usual, step.size = self.usual - gain, step.size + gain
            if step.size > -_EACH_DAY_SHARE * (self.smallest or 0.0):
                self.steps.remove(step)

    def _rise_to_clean_days(self) -> None:
        """Three days above the usual level show that it was learned under dirt."""
        days = self._telling()[-DAYS_OF_EVIDENCE:]
        if len(days) == DAYS_OF_EVIDENCE and not self.anchored and not self.steps:
            level, error = _mean(days)
            rise = self._deviation(level) - error
            above = all(self._deviation(day.level) > 0 for day in days)
            if above and 0 < rise < (self.smallest or 0.0) and self.usual is not None:
                self.usual, self.risen = self.usual + rise, self.risen + rise
                self.anchored = self.days > _DAYS_TO_SEE_RAIN or self.risen > _FIRST_CLEANING


def _mean(days: list[Past]) -> tuple[float, float]:
    """The mean level weighted by precision, and its error."""
    total = weighted = 0.0
    for day in days:
        weight = 1 / (day.error * day.error)
        total, weighted = total + weight, weighted + weight * day.level
    return weighted / total, 1 / math.sqrt(total)
