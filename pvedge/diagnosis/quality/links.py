"""When a device's silence is a fault: only for long enough, and only while the sun is up."""

import math
from dataclasses import dataclass, field
from datetime import datetime, tzinfo

from pvedge.diagnosis.alerts.persistence import HALF_HOUR_S, half_hour_of
from pvedge.events import iso_time
from pvedge.physics.sun import DAY_S

IDLE_W = 1.0

# Inverters that live on their array's power are awake by this much light.
_AWAKE_W_M2 = 100.0
_FRESH_S = 2700.0
_FEWEST_ATTEMPTS = 3
_SURE_HOURS = range(9, 16)


@dataclass
class Silence:
    """A device that has failed lately. `credit` runs to 1 as it fails and to 0 as it answers."""

    since: str
    cause: str
    last_s: float
    silent_since_s: float | None = None
    credit: float = 0.0
    failures: int = 0
    down: bool = False


@dataclass
class Links:
    """The devices of one array, and the hours at which it has had light."""

    failing: dict[str, Silence] = field(default_factory=dict)
    lit_slots: list[int] = field(default_factory=list)
    dark_slots: list[int] = field(default_factory=list)
    light: tuple[float, bool] | None = None

    def note_light(self, seconds: float, light_w_m2: float, output_share: float) -> None:
        """Remember whether it is day, for when the device that would say so is the silent one.

        `output_share` is that of the full power. A value that is not known is NaN.
        """
        if not math.isnan(light_w_m2):
            lit = light_w_m2 >= _AWAKE_W_M2
        elif not math.isnan(output_share):
            lit = output_share * 1000 >= _AWAKE_W_M2
        else:
            return
        self.light = seconds, lit
        slot = half_hour_of(seconds)
        into, out_of = (self.lit_slots, self.dark_slots)[:: 1 if lit else -1]
        if slot not in into:
            into.append(slot)
            if slot in out_of:
                out_of.remove(slot)

    def keep_hours(self, start_s: float, end_s: float) -> None:
        """Forget the lit hours outside a day's readings: a sleeping inverter reports no dark."""
        kept = {half_hour_of(each) for each in range(int(start_s), int(end_s), HALF_HOUR_S)}
        self.lit_slots = [each for each in self.lit_slots if each in kept] or self.lit_slots

    def failed(
        self, time: datetime, device: str, cause: str, needed_s: float, timezone: tzinfo | None
    ) -> None:
        """Count a failed attempt."""
        seconds = time.timestamp()
        link = self.failing.setdefault(device, Silence(iso_time(time), cause, seconds))
        share = _share(link, seconds, needed_s)
        link.cause, link.failures = cause, link.failures + 1
        if link.silent_since_s is None:
            link.silent_since_s = seconds
        if self.is_day(time, timezone) or abs(seconds - link.silent_since_s) > DAY_S:
            link.credit = min(link.credit + share, 1.0)
            link.down |= link.credit > 0.99

    def answered(self, time: datetime, device: str, needed_s: float) -> None:
        """Count a good attempt."""
        if link := self.failing.get(device):
            link.silent_since_s = None
            link.credit -= _share(link, time.timestamp(), needed_s) * (1 if link.down else 2)
            if link.credit < 0.01:
                del self.failing[device]

    def is_down(self, device: str) -> bool:
        """Whether the device has been silent for long enough to be a fault."""
        return device in self.failing and self.failing[device].down

    def is_day(self, time: datetime, timezone: tzinfo | None) -> bool:
        """From the sensor; else from this hour on earlier days; else from the site's clock."""
        seconds = time.timestamp()
        if self.light and abs(seconds - self.light[0]) < _FRESH_S:
            return self.light[1]
        slot = half_hour_of(seconds)
        # Dawn and dusk move, so the edges of the day do not count.
        if all(half_hour_of(seconds + step_s) in self.lit_slots for step_s in (-3600, 0, 3600)):
            return True
        if slot in self.dark_slots or self.lit_slots:
            return False
        return time.astimezone(timezone).hour in _SURE_HOURS if timezone else True


def _share(link: Silence, seconds: float, needed_s: float) -> float:
    waited_s, link.last_s = abs(seconds - link.last_s), seconds
    return min(waited_s / needed_s, 1 / _FEWEST_ATTEMPTS)
