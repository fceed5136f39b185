"""Power that the inverter holds back without saying so: clipping, export limits, a full battery.

It shows as a ceiling on the power, or as a voltage beyond the maximum power point.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pvedge.diagnosis.features.reading import Reading
from pvedge.diagnosis.robust import Flags
from pvedge.diagnosis.solar_clock import HOUR_S
from pvedge.measurement import Floats

# A limit holds the power to this share, over at least this many readings.
_FLAT_POWER = 0.008
_FLAT_READINGS = 4
# Either the light must have moved this much meanwhile, or the power must have stood this long.
# Around a clear noon the sun alone keeps it within the band for about an hour and a half.
_LIGHT_CHANGE = 1.08
_FLAT_WITHOUT_SENSOR_S = 2.25 * HOUR_S
_BRIGHT_W_M2 = 200.0
_CEILING_BROKEN = 1.03
# An inverter that sheds this share of the current raises the voltage by at least the first factor.
# Without a probe the weather can do as much, so the second applies. In dim light it is shade.
_SHED_CURRENT, _RAISED_VOLTAGE, RAISED_UNPROBED_VOLTAGE = 0.95, 1.03, 1.075
_SHEDDING_W_M2 = 300.0
_SHED_CLEARNESS = 0.8
# No change of weather raises the voltage this far from one day to the next. A site is at its limit
# from this share of its highest output, which sinks by the third value in a quarter of an hour.
_NEARLY_OPEN_VOLTAGE, _AT_LIMIT, _LIMIT_KEPT = 1.12, 0.97, 0.99998


@dataclass(slots=True)
class Clipping:
    """The run of equal powers that the latest reading ends, and the ceiling that one has shown."""

    flat_w: float = 0.0
    since_s: float = 0.0
    dimmest_w_m2: float = 0.0
    brightest_w_m2: float = 0.0
    readings: int = 0
    ceiling_w: float | None = None

    def is_clipped(self, reading: Reading, power_w: float) -> bool:
        """Whether the power is at the ceiling."""
        light_w_m2 = reading.irradiance_w_m2
        dim = light_w_m2 is not None and light_w_m2 < _BRIGHT_W_M2
        if dim or abs(power_w - self.flat_w) > _FLAT_POWER * self.flat_w:
            self.flat_w, self.since_s, self.readings = power_w, reading.seconds, 1
            self.dimmest_w_m2 = self.brightest_w_m2 = light_w_m2 or 0.0
        else:
            self.readings = min(self.readings + 1, _FLAT_READINGS)
            if light_w_m2 is None:
                limited = reading.seconds - self.since_s > _FLAT_WITHOUT_SENSOR_S
            else:
                self.dimmest_w_m2 = min(self.dimmest_w_m2, light_w_m2)
                self.brightest_w_m2 = max(self.brightest_w_m2, light_w_m2)
                limited = self.brightest_w_m2 > _LIGHT_CHANGE * self.dimmest_w_m2
            if limited and self.readings == _FLAT_READINGS:
                self.ceiling_w = self.flat_w
        if self.ceiling_w is None:
            return False
        if power_w > _CEILING_BROKEN * self.ceiling_w:
            self.ceiling_w = None
            return False
        return power_w > (1 - 2 * _FLAT_POWER) * self.ceiling_w


def has_raised_voltage(reading: Reading, voltage_v: float) -> bool:
    """Whether an operating point lies well above the expected voltage."""
    raised = RAISED_UNPROBED_VOLTAGE if reading.temperature_c is None else _RAISED_VOLTAGE
    return (reading.voltage_v or 0.0) > raised * voltage_v


def has_shed_current(reading: Reading, current_a: float) -> bool:
    """Whether an operating point in good light lies well below the expected current."""
    shed = (reading.current_a or 0.0) < _SHED_CURRENT * current_a
    return shed and (reading.irradiance_w_m2 or 0.0) > _SHEDDING_W_M2


def may_be_held_back(voltage_v: Floats, working_v: float, clearness: Floats) -> Flags:
    """The slots of a day whose voltage is far above the working one while the current is low.

    It needs no sensor. A cold spell of cloud looks the same, but tells little in any case.
    """
    return (voltage_v > RAISED_UNPROBED_VOLTAGE * (working_v or np.inf)) & (
        clearness < _SHED_CLEARNESS
    )


class Input(NamedTuple):
    """An array's power, its voltage over the usual, and its current over a clear day's."""

    power_w: float
    voltage: float
    clearness: float


@dataclass
class SiteLimit:
    """The most that all arrays have lately delivered together."""

    highest_w: float = 0.0

    def holds_back(self, inputs: list[Input]) -> bool:
        """Whether the inverter is shedding power.

        It then runs all inputs near open circuit, or some of them while the sum is at its limit.
        """
        total_w = sum(each.power_w for each in inputs if each.power_w > 0)
        self.highest_w = max(total_w, _LIMIT_KEPT * self.highest_w)
        raised = [each.voltage if each.clearness < _SHED_CLEARNESS else 0.0 for each in inputs]
        if not total_w or not max(raised) > RAISED_UNPROBED_VOLTAGE:
            return False
        at_limit = len(inputs) > 1 and total_w > _AT_LIMIT * self.highest_w
        return at_limit or all(each > _NEARLY_OPEN_VOLTAGE for each in raised)
