"""Persistence and hysteresis: how single observations become a standing finding.

Only observations count, each for the time since the one before. So night, cloud and gaps change
nothing, and a sweep a minute needs as long as a sweep every ten.
"""

from dataclasses import dataclass, field

from pvedge.diagnosis.features.reading import Reading
from pvedge.events import Json, iso_time
from pvedge.physics.sun import DAY_S

HALF_HOUR_S = 1800
HALF_HOURS = DAY_S // HALF_HOUR_S

_FEWEST_VOTES = 6
_CLEARING_FACTOR = 1.5
# With this much of the evidence in, a symptom is on its way to an alert.
_BUILDING = 0.3
# No shadow lasts for seven hours.
_ALL_DAY_HALF_HOURS = 14
_FORGOTTEN_S = 21 * DAY_S
# Under cloud there are no shadows, so a good sweep in much less light proves nothing.
_LIKE_LIGHT = 0.75
# The light that a sighting needs for that follows the autumn, but not one dull day.
_LIGHT_KEPT = 0.95


def half_hour_of(seconds: float) -> int:
    """The half hour of the UTC day. At one site it always means the same place of the sun."""
    return int(seconds % DAY_S // HALF_HOUR_S)


@dataclass
class Watch:
    """One symptom of the curves. `credit` runs from 0 to 1 toward the next change of `active`.

    `since_wh` is the array's count of possible energy when the symptom was first seen.
    """

    active: bool = False
    credit: float = 0.0
    last_s: float | None = None
    loss: float | None = None
    evidence: Json = field(default_factory=dict)
    since_s: float = 0.0
    since_wh: float = 0.0

    @property
    def is_quiet(self) -> bool:
        """Whether no alert is raised, and no evidence for one is building."""
        return not self.active and self.credit < _BUILDING

    def confirm(
        self, reading: Reading, needed_s: float, loss: float, evidence: Json, count_wh: float
    ) -> None:
        """The symptom is there, at this cost."""
        loss = min(max(loss, 0.0), 1.0)
        if self.loss is None or (not self.active and self.credit == 0):
            self.loss, self.since_s, self.since_wh = loss, reading.seconds, count_wh
        self.loss += 0.2 * (loss - self.loss)
        self.evidence = dict(evidence)
        if reading.source == "sweep":
            self.evidence["sweep_time"] = iso_time(reading.time)
        self._count(True, reading.seconds, needed_s)

    def deny(self, reading: Reading, needed_s: float) -> None:
        """The symptom would have shown, and did not."""
        self._count(False, reading.seconds, needed_s)

    def reset(self) -> None:
        """Start again from nothing."""
        self.active, self.credit = False, 0.0

    def _may_clear(self, seconds: float) -> bool:
        return True

    def _count(self, present: bool, seconds: float, needed_s: float) -> None:
        waited_s = needed_s if self.last_s is None else abs(seconds - self.last_s)
        self.last_s = seconds
        share = min(waited_s / needed_s, 1 / _FEWEST_VOTES)
        if self.active:
            share /= _CLEARING_FACTOR
        change = share if present != self.active else -2 * share
        self.credit = min(max(self.credit + change, 0.0), 1.0)
        # Clocks jitter by seconds, which should not cost one more observation.
        if self.credit > 0.99:
            if not self.active:
                self.active, self.credit = True, 0.0
            elif self._may_clear(seconds):
                self.reset()


@dataclass
class Sighting:
    """On how many days running a symptom showed in one half hour, when last, and in what light."""

    days: int
    last_s: float
    light_w_m2: float


@dataclass
class DailyWatch(Watch):
    """A symptom that may keep hours, as shade does. It stands until those hours are seen clear."""

    sightings: dict[int, Sighting] = field(default_factory=dict)
    most_sightings: int = 0
    refuted: int = 0
    light_w_m2: float = 0.0
    confirmed_s: float | None = None
    denied_s: float | None = None

    def confirm(
        self, reading: Reading, needed_s: float, loss: float, evidence: Json, count_wh: float
    ) -> None:
        seconds, half_hour = reading.seconds, half_hour_of(reading.seconds)
        # Among frequent sweeps, a lone odd one is a cloud's edge.
        lone = (
            self.last_s != self.confirmed_s and abs(seconds - (self.last_s or 0)) < HALF_HOUR_S / 2
        )
        super().confirm(reading, needed_s, loss, evidence, count_wh)
        self.confirmed_s, self.light_w_m2 = seconds, reading.irradiance_w_m2 or 0.0
        if lone or not reading.timed:
            return
        seen = self.sightings.setdefault(half_hour, Sighting(1, seconds, self.light_w_m2))
        if abs(seconds - seen.last_s) > DAY_S / 2:
            seen.days, seen.light_w_m2 = (
                seen.days + 1,
                max(self.light_w_m2, _LIGHT_KEPT * seen.light_w_m2),
            )
        seen.last_s, self.refuted = seconds, 0
        if self.active:
            self.most_sightings = max(self.most_sightings, len(self.sightings))

    def deny(self, reading: Reading, needed_s: float) -> None:
        seconds, light_w_m2 = reading.seconds, reading.irradiance_w_m2 or 0.0
        for half_hour, seen in list(self.sightings.items()):
            age_s = abs(seconds - seen.last_s)
            alike = (
                half_hour == half_hour_of(seconds) and light_w_m2 >= _LIKE_LIGHT * seen.light_w_m2
            )
            if age_s > _FORGOTTEN_S or (alike and age_s > DAY_S / 2):
                del self.sightings[half_hour]
                self.refuted += 1
        if light_w_m2 >= _LIKE_LIGHT * self.light_w_m2:
            self.denied_s = seconds
        elif not self.active and abs(seconds - (self.confirmed_s or 0)) < 2 * HALF_HOUR_S:
            self.last_s = seconds
            return
        super().deny(reading, needed_s)

    def reset(self) -> None:
        super().reset()
        self.sightings, self.most_sightings = {}, 0

    @property
    def days(self) -> int:
        """On how many days running the symptom has shown in one half hour."""
        return max((seen.days for seen in self.sightings.values()), default=0)

    def activate(self) -> None:
        """The symptom has returned on enough days, although it is too brief to count on one."""
        self.active, self.credit, self.most_sightings = True, 0.0, len(self.sightings)
        self.since_s -= (self.days - 1) * DAY_S

    def hours(self) -> tuple[float, float] | None:
        """When the symptom last began and ended, if it returns daily and is gone in between."""
        again = {half_hour: seen for half_hour, seen in self.sightings.items() if seen.days > 1}
        if not again or self.denied_s is None:
            return None
        latest_s = max(seen.last_s for seen in again.values())
        if abs(latest_s - self.denied_s) > DAY_S:
            return None
        first = last = max(again, key=lambda half_hour: (again[half_hour].days, -half_hour))
        latest_s = again[first].last_s
        start_s = latest_s - latest_s % DAY_S
        while (first - 1) % HALF_HOURS in self.sightings and last - first < HALF_HOURS:
            first -= 1
        while (last + 1) % HALF_HOURS in self.sightings and last - first < HALF_HOURS:
            last += 1
        return start_s + first * HALF_HOUR_S, start_s + (last + 1) * HALF_HOUR_S

    def _may_clear(self, seconds: float) -> bool:
        # What lasted all day was no shadow, and two of its hours seen clear are proof enough.
        if self.most_sightings >= _ALL_DAY_HALF_HOURS and self.refuted >= 4:
            return True
        returning = any(
            seen.days > 1 and abs(seconds - seen.last_s) < 1.25 * DAY_S
            for seen in self.sightings.values()
        )
        return not returning and len(self.sightings) <= self.most_sightings // 3
