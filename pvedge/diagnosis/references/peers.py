"""Other arrays of the site as a reference. They share the weather, so any day will do.

Each array is compared with a few partners, one pair at a time. The work then grows only with the
number of arrays, and a noisy or faulty input spoils only the pairs that it is in.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pvedge.diagnosis.features.sunshine import OVERCAST_CLEARNESS, SUNNY_CLEARNESS
from pvedge.diagnosis.references.comparison import Compared, Comparison, Slots
from pvedge.diagnosis.references.sensor import floored
from pvedge.diagnosis.references.sun_path import SunPath
from pvedge.diagnosis.robust import Columns
from pvedge.diagnosis.solar_clock import COLUMNS
from pvedge.diagnosis.trends.level import Behaviour
from pvedge.measurement import Floats
from pvedge.module import Module
from pvedge.physics.irradiance import Plane

# Chosen on the Bavarian home and on Madrid. A gain is the partner's loss, and is never adopted.
CURRENT = Behaviour((0.025, 0.008), 0.007, 0.0002, 0.05, gain_days=math.inf)
VOLTAGE = Behaviour((0.012, 0.006), 0.005, 0.0002, 0.01, gain_days=math.inf)

# With three, the odd one out is still plain when one partner is faulty and one is noisy.
_PARTNERS = 3
# Planes that differ by less are taken as one, and the pattern takes up the rest.
_SAME_PLANE_DEG = 12.0
# Arrays whose ratio changes less than this through the day face the same way, whatever is entered.
_SAME_PLANE_TILT = 0.02
# Shade and noise give twins up to about half of this, as on Madrid's flat roofs.
_UNLIKE_PLANE_TILT = 0.06
# Slots in which the light changes by more than this are read at too different moments.
_STEADY_CHANGE = 0.15
_ALL_COLUMNS = np.arange(COLUMNS)


def choose_partners(modules: Mapping[str, Module]) -> dict[str, list[str]]:
    """For each array the others most like it, from its neighbours when all are sorted by plane."""

    def place(name: str) -> tuple[float, float, str]:
        module = modules[name]
        return module.azimuth_deg or 0.0, module.tilt_deg or 0.0, module.technology

    names, partners = sorted(modules, key=place), {}
    for index, name in enumerate(names):
        near = range(max(index - _PARTNERS, 0), min(index + _PARTNERS + 1, len(names)))
        ranked = sorted(
            (_unlikeness(modules[name], modules[names[other]]), abs(other - index), names[other])
            for other in near
            if other != index
        )
        partners[name] = [other for *_, other in ranked[:_PARTNERS]]
    return partners


def entered_plane(tilt_deg: float | None, azimuth_deg: float | None) -> Plane | None:
    """A plane as the user gave it. A flat one needs no azimuth."""
    if tilt_deg is None or (azimuth_deg is None and tilt_deg):
        return None
    return Plane(tilt_deg, azimuth_deg or 0.0)


def _unlikeness(one: Module, other: Module) -> tuple[int, bool]:
    plane, other_plane = (entered_plane(each.tilt_deg, each.azimuth_deg) for each in (one, other))
    angle_deg = plane.angle_to_deg(other_plane) if plane and other_plane else 0.0
    return round(angle_deg / _SAME_PLANE_DEG), one.technology != other.technology


class DayProfile(NamedTuple):
    """An array's day with a value for every column, so that two arrays line up."""

    current_a: Floats
    voltage_v: Floats
    suns: Floats
    clearness: Floats
    sunshine: Floats
    held: Floats

    def by_power(self) -> "DayProfile":
        """The same as for an array that is known by its power alone."""
        power_w = self.current_a * self.voltage_v
        return self._replace(current_a=power_w, voltage_v=np.ones(power_w.size))


@dataclass
class Pair:
    """An array against one partner. `planes` are the partner's and its own, if they differ.

    If either is known by its power alone, the two are compared `by_power`.
    """

    current: Comparison = field(default_factory=Comparison)
    voltage: Comparison = field(default_factory=Comparison)
    planes: tuple[Plane, Plane] | None = None
    by_power: bool = False

    def begin_day(self, sun: SunPath, planes: tuple[Plane, Plane] | None) -> None:
        """Prepare the day's look-ups, for the best planes that are known."""
        if not sun.sky or (planes and planes[0].angle_to_deg(planes[1]) < _SAME_PLANE_DEG):
            planes = None
        if self._must_start_anew(planes):
            self.current, self.planes = Comparison(), planes
        for comparison in (self.current, self.voltage):
            comparison.begin_day(sun)
        self._sun = sun
        self._rule = sun.transposition(*self.planes) if self.planes and sun.sky else None

    @property
    def are_twins(self) -> bool:
        """Whether the two get the same light, so that no model of the sky stands between them."""
        return self.planes is None and self.current.tilt < _UNLIKE_PLANE_TILT

    def expect(
        self, column: int, current_a: float, voltage_v: float, suns: float, clearness: float
    ) -> float | None:
        """The array's healthy power while the partner gives this, if the pair has been learned."""
        current, voltage = self.current, self.voltage
        if not current.sunny_days or current.trend.usual is None or voltage.trend.usual is None:
            return None
        if self.by_power:
            current_a, voltage_v = current_a * voltage_v, 1.0
        if self._rule:
            current_a *= float(self._plane_ratio(column, clearness))
        sunshine = (clearness - OVERCAST_CLEARNESS) / (SUNNY_CLEARNESS - OVERCAST_CLEARNESS)
        sunshine = min(max(sunshine, 0.0), 1.0)
        # What the partner has lost shows here as a gain, and this array should keep it.
        gains = sum(max(step.size, 0) for step in (*current.trend.steps, *voltage.trend.steps))
        power_w = current_a * current.gain(column, sunshine, suns) * math.exp(gains)
        power_w *= voltage_v * voltage.gain(column, sunshine, suns)
        return power_w if power_w >= 0 else None

    def compare(
        self, own: DayProfile, other: DayProfile
    ) -> tuple[Compared | None, Compared | None]:
        """The day's current and its voltage."""
        if self.by_power:
            own, other = own.by_power(), other.by_power()
        ratio = self._plane_ratio(_ALL_COLUMNS, other.clearness) if self._rule else 1.0
        change = np.abs(np.diff(np.log(other.current_a), prepend=np.nan))
        steady = np.where(change > _STEADY_CHANGE, 0.0, 1.0)
        # An array in the shade cannot tell that the sun shines, and one at dusk reads badly.
        sunshine = np.fmax(own.sunshine, other.sunshine)
        suns = other.suns * np.minimum(ratio, 1.0)
        current = np.log(own.current_a / (other.current_a * ratio))
        if (usual := self.current.trend.usual) is not None:
            current = usual + np.log(floored(np.exp(current - usual)))
        voltage = np.log(own.voltage_v / other.voltage_v)
        # An inverter holds back all its inputs at once, though not by the same share. One array
        # that runs at a high voltage alone is in the shade.
        suns = np.where(own.held + other.held == 2, 0.0, suns)
        return (
            self.current.compare(Slots(_ALL_COLUMNS, current, suns, sunshine, steady)),
            self.voltage.compare(Slots(_ALL_COLUMNS, voltage, suns, sunshine, steady)),
        )

    def _plane_ratio(self, columns: int | Columns, clearness: float | Floats) -> Floats:
        """The light on this array over that on the partner."""
        assert self._rule
        assert self.planes
        light_w_m2 = clearness * self._sun.clear_w_m2(self.planes[0])[columns] + 1e-6
        return self._rule.convert(columns, light_w_m2) / light_w_m2

    def _must_start_anew(self, planes: tuple[Plane, Plane] | None) -> bool:
        trend = self.current.trend
        if planes == self.planes or trend.steps or trend.gradual:
            return False
        if planes and self.planes:
            moves_deg = map(Plane.angle_to_deg, planes, self.planes)
            return max(moves_deg) > _SAME_PLANE_DEG
        return self.current.sunny_days < 2 or self.current.tilt > _SAME_PLANE_TILT
