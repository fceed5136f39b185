"""Persistence and hysteresis: how single observations become a standing finding.

Only observations count, each for the time since the one before. So night, cloud and gaps change
nothing, and a sweep a minute needs as long as a sweep every ten.
"""

from dataclasses import dataclass, field

from pvedge.diagnosis.reading import Reading
from pvedge.events import Json, iso_time

DAY_S = 86_400
SLOT_S = 1800
SLOTS = DAY_S // SLOT_S

_FEWEST_VOTES = 6
_CLEARING_FACTOR = 1.5
_RETURNS_TO_RAISE = 3
_ALL_DAY_SLOTS = 14
_FORGOTTEN_S = 21 * DAY_S
# Under cloud there are no shadows, so a good sweep in much less light proves nothing.
_LIKE_LIGHT = 0.75


def slot_of(seconds: float) -> int:
    """The half hour of the UTC day. At one site it always means the same place of the sun."""
    return int(seconds % DAY_S // SLOT_S)


@dataclass
class Watch:
    """One symptom. `credit` runs from 0 to 1 toward the next change of `active`."""

    active: bool = False
    credit: float = 0.0
    last_s: float | None = None
    loss: float | None = None
    evidence: Json = field(default_factory=dict)

    @property
    def is_quiet(self) -> bool:
        """Neither standing nor well on the way."""
        return not self.active and self.credit < 0.3

    def names_cause(self, seconds: float) -> bool:
        """Standing, or on the way just now."""
        lately = self.last_s is not None and abs(seconds - self.last_s) < 2 * SLOT_S
        return self.active or (lately and not self.is_quiet)

    def confirm(
        self, reading: Reading, needed_s: float, loss: float | None, evidence: Json
    ) -> None:
        """The symptom is there, at this cost."""
        if self.is_quiet and self.credit == 0:
            self.loss, self.evidence = None, {"since": iso_time(reading.time)}
        if loss is not None:
            loss = min(max(loss, 0.0), 1.0)
            self.loss = loss if self.loss is None else self.loss + 0.2 * (loss - self.loss)
        self.evidence = {"since": self.evidence.get("since"), **evidence}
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
        self, reading: Reading, needed_s: float, loss: float | None, evidence: Json
    ) -> None:
        seconds, slot = reading.seconds, slot_of(reading.seconds)
        # Among frequent sweeps, a lone odd one is a cloud's edge.
        lone = self.last_s != self.confirmed_s and abs(seconds - (self.last_s or 0)) < SLOT_S / 2
        super().confirm(reading, needed_s, loss, evidence)
        self.confirmed_s, self.light_w_m2 = seconds, reading.irradiance_w_m2 or 0.0
        if lone or not reading.timed:
            return
        seen = self.sightings.setdefault(slot, Sighting(1, seconds, self.light_w_m2))
        if abs(seconds - seen.last_s) > DAY_S / 2:
            seen.days, seen.light_w_m2 = seen.days + 1, self.light_w_m2
        seen.last_s, self.refuted = seconds, 0
        if seen.days >= _RETURNS_TO_RAISE and not self.active:
            self.active, self.credit = True, 0.0
        if self.active:
            self.most_sightings = max(self.most_sightings, len(self.sightings))

    def deny(self, reading: Reading, needed_s: float) -> None:
        seconds, light_w_m2 = reading.seconds, reading.irradiance_w_m2 or 0.0
        for slot, seen in list(self.sightings.items()):
            age_s = abs(seconds - seen.last_s)
            alike = slot == slot_of(seconds) and light_w_m2 >= _LIKE_LIGHT * seen.light_w_m2
            if age_s > _FORGOTTEN_S or (alike and age_s > DAY_S / 2):
                del self.sightings[slot]
                self.refuted += 1
        if light_w_m2 >= _LIKE_LIGHT * self.light_w_m2:
            self.denied_s = seconds
        elif not self.active and abs(seconds - (self.confirmed_s or 0)) < 2 * SLOT_S:
            self.last_s = seconds
            return
        super().deny(reading, needed_s)

    def reset(self) -> None:
        super().reset()
        self.sightings, self.most_sightings = {}, 0

    def hours(self) -> tuple[float, float] | None:
        """When the symptom last began and ended, if it returns daily and is gone in between."""
        again = {slot: seen for slot, seen in self.sightings.items() if seen.days > 1}
        if not again or self.denied_s is None:
            return None
        latest_s = max(seen.last_s for seen in again.values())
        if abs(latest_s - self.denied_s) > DAY_S:
            return None
        first = last = max(again, key=lambda slot: (again[slot].days, -slot))
        latest_s = again[first].last_s
        start_s = latest_s - latest_s % DAY_S
        while (first - 1) % SLOTS in self.sightings and last - first < SLOTS:
            first -= 1
        while (last + 1) % SLOTS in self.sightings and last - first < SLOTS:
            last += 1
        return start_s + first * SLOT_S, start_s + (last + 1) * SLOT_S

    def _may_clear(self, seconds: float) -> bool:
        # What lasted all day was no shadow, and two of its hours seen clear are proof enough.
        if self.most_sightings >= _ALL_DAY_SLOTS and self.refuted >= 4:
            return True
        returning = any(
            seen.days > 1 and abs(seconds - seen.last_s) < 1.25 * DAY_S
            for seen in self.sightings.values()
        )
        return not returning and len(self.sightings) <= self.most_sightings // 3
