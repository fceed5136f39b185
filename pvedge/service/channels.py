"""Field calibration of an array's measuring channels."""

from dataclasses import replace
from typing import TypeVar

from pydantic import Field

from pvedge.measurement import Floats, OperatingPoint, Sweep
from pvedge.settings import Settings

Reading = TypeVar("Reading", bound=Sweep | OperatingPoint)
Value = TypeVar("Value", float, Floats)


class Correction(Settings):
    """true = gain · raw + offset, with the offset in the channel's unit."""

    gain: float = Field(default=1.0, gt=0)
    offset: float = 0.0

    def apply(self, raw: Value) -> Value:
        """The corrected value."""
        return self.gain * raw + self.offset


class ChannelCalibration(Settings):
    """Corrections for each channel, and the cable between the array and the meter."""

    voltage_v: Correction = Correction()
    current_a: Correction = Correction()
    irradiance_w_m2: Correction = Correction()
    temperature_c: Correction = Correction()
    cable_resistance_ohm: float = Field(default=0.0, ge=0)

    def apply(self, raw: Reading) -> Reading:
        """The reading as it would be at the array's terminals, with true instruments."""
        current_a = self.current_a.apply(raw.current_a)  # type: ignore[type-var]
        meter_v = self.voltage_v.apply(raw.voltage_v)  # type: ignore[type-var]
        changes = {
            "current_a": current_a,
            "voltage_v": meter_v + current_a * self.cable_resistance_ohm,
        }
        if raw.irradiance_w_m2 is not None:
            changes["irradiance_w_m2"] = self.irradiance_w_m2.apply(raw.irradiance_w_m2)
        if raw.temperature_c is not None:
            changes["temperature_c"] = self.temperature_c.apply(raw.temperature_c)
        if isinstance(raw, Sweep) and raw.irradiance_change_w_m2 is not None:
            changes["irradiance_change_w_m2"] = (
                self.irradiance_w_m2.gain * raw.irradiance_change_w_m2
            )
        return replace(raw, **changes)  # type: ignore[arg-type]
