"""A quarter of an hour of one array's readings, averaged.

Averaging makes logs of any rate alike, lines up arrays that are read at different moments, and
lets passing clouds cancel between an array and its reference.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

from pvedge.diagnosis.features.reading import Reading, Reason
from pvedge.diagnosis.solar_clock import HOUR_S, SLOT_S

# A reading in changing light counts only if its slot has no steady one.
_UNSTEADY_WEIGHT = 0.05


class Output(IntEnum):
    """What an array was doing. A stopped one has voltage but no current, an open one neither."""

    RUNNING = 0
    STOPPED = 1
    OPEN = 2
    HELD_BACK = 3
    FROZEN = 4
    MISSING = 5


@dataclass(slots=True)
class Slot:
    """Means over a slot, with NaN for what is not known. They stand for `seconds` of time.

    The current and voltage are those at maximum power, and `light_w_m2` is the sensor's for the
    same readings, in the array's plane. `sensor_w` is the power that the sensor implies, whether or
    not it is trusted. `expected_w` rests on the best reference, and `possible_w` is that or else a
    guess. `idle_v` is the voltage while no current flowed, and the two losses are the curves'.
    """

    time_s: float
    column: int
    output: Output
    seconds: float = float(SLOT_S)
    power_w: float = math.nan
    current_a: float = math.nan
    voltage_v: float = math.nan
    light_w_m2: float = math.nan
    temperature_c: float = math.nan
    idle_v: float = 0.0
    steady: float = 1.0
    irradiance_w_m2: float = math.nan
    shade_loss: float = math.nan
    shape_loss: float = 0.0
    sensor_w: float = math.nan
    expected_w: float = math.nan
    possible_w: float = 0.0
    irradiance_fault: Reason | None = None
    temperature_fault: Reason | None = None

    @property
    def possible_wh(self) -> float:
        """The energy that a healthy array would have made."""
        return self.possible_w * self.seconds / HOUR_S


@dataclass(slots=True)
class OpenSlot:
    """The sums of the slot that is still being filled."""

    readings: int = 0
    seconds: float = 0.0
    powers: int = 0
    power_w: float = 0.0
    sensor_powers: int = 0
    sensor_w: float = 0.0
    idle: int = 0
    idle_v: float = 0.0
    open: int = 0
    held: int = 0
    frozen: int = 0
    asleep: int = 0
    irradiances: int = 0
    irradiance_w_m2: float = 0.0
    temperatures: int = 0
    temperature_c: float = 0.0
    irradiance_fault: Reason | None = None
    temperature_fault: Reason | None = None
    weight: float = 0.0
    current_a: float = 0.0
    light_weight: float = 0.0
    light_w_m2: float = 0.0
    voltage_weight: float = 0.0
    voltage_v: float = 0.0
    curves: int = 0
    shade_loss: float = 0.0
    shape_losses: int = 0
    shape_loss: float = 0.0

    def add_weather(self, reading: Reading) -> None:
        """Count a reading of any kind, with what its sensors said."""
        self.readings += 1
        if reading.irradiance_w_m2 is None:
            self.irradiance_fault = reading.irradiance_fault
        else:
            self.irradiances += 1
            self.irradiance_w_m2 += reading.irradiance_w_m2
        if reading.temperature_c is None:
            self.temperature_fault = reading.temperature_fault
        else:
            self.temperatures += 1
            self.temperature_c += reading.temperature_c
        if reading.flaw == "frozen":
            self.frozen += 1
        elif reading.asleep:
            self.asleep += 1

    def add_power(self, power_w: float, sensor_w: float | None, step_s: float) -> None:
        """Count power that has been delivered for `step_s`, and what the sensor implies."""
        self.powers += 1
        self.power_w += power_w
        self.seconds += step_s
        if sensor_w is not None:
            self.sensor_powers += 1
            self.sensor_w += sensor_w

    def add_level(
        self, current_a: float, voltage_v: float | None, light_w_m2: float | None, steady: bool
    ) -> None:
        """Count a maximum power point that can be compared with the references."""
        weight = 1.0 if steady else _UNSTEADY_WEIGHT
        self.weight += weight
        self.current_a += weight * current_a
        if voltage_v is not None:
            self.voltage_weight += weight
            self.voltage_v += weight * voltage_v
        if light_w_m2 is not None:
            self.light_weight += weight
            self.light_w_m2 += weight * light_w_m2

    def forget_level(self) -> None:
        """Drop the maximum power points so far, since what follows is in other units."""
        self.weight = self.light_weight = self.voltage_weight = 0.0
        self.current_a = self.light_w_m2 = self.voltage_v = 0.0

    def close(self, time_s: float, column: int) -> Slot:
        """The means."""
        slot = Slot(time_s, column, self._output())
        if self.powers:
            slot.seconds, slot.power_w = self.seconds, self.power_w / self.powers
            if self.sensor_powers == self.powers:
                slot.sensor_w = self.sensor_w / self.powers
        elif slot.output is Output.STOPPED:
            slot.power_w = 0.0
        if self.weight:
            slot.current_a, slot.steady = self.current_a / self.weight, float(self.weight >= 1)
            if self.light_weight == self.weight:
                slot.light_w_m2 = self.light_w_m2 / self.weight
            if self.voltage_weight:
                slot.voltage_v = self.voltage_v / self.voltage_weight
        if self.idle:
            slot.idle_v = self.idle_v / self.idle
        if self.curves:
            slot.shade_loss = self.shade_loss / self.curves
        if self.shape_losses:
            slot.shape_loss = self.shape_loss / self.shape_losses
        if 2 * self.irradiances > self.readings:
            slot.irradiance_w_m2 = self.irradiance_w_m2 / self.irradiances
        else:
            slot.irradiance_fault = self.irradiance_fault
        if 2 * self.temperatures > self.readings:
            slot.temperature_c = self.temperature_c / self.temperatures
        else:
            slot.temperature_fault = self.temperature_fault
        return slot

    def _output(self) -> Output:
        if not self.powers:
            if self.asleep:
                return Output.STOPPED
            return Output.FROZEN if self.frozen else Output.MISSING
        if self.idle == self.powers:
            return Output.OPEN if 2 * self.open > self.idle else Output.STOPPED
        return Output.HELD_BACK if 2 * self.held >= self.powers else Output.RUNNING
