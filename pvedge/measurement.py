"""What devices and files deliver. Values are at the array's terminals; None is "not measured"."""

import math
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True, eq=False)
class Conditions:
    """When a reading was taken (time-zone aware), the irradiance and the module temperature.

    `array` is set where a file holds several arrays, and names the one that was measured.
    """

    time: datetime | None = None
    irradiance_w_m2: float | None = None
    temperature_c: float | None = None
    array: str | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Sweep(Conditions):
    """An I-V curve as measured: in any order, with either sign of current, ends perhaps missing.

    Where the light was read before and after, `irradiance_w_m2` is the mean of the two readings
    and `irradiance_change_w_m2` is the second less the first.
    """

    voltage_v: Floats
    current_a: Floats
    irradiance_change_w_m2: float | None = None
    duration_s: float | None = None
    label: str | None = None

    def __post_init__(self) -> None:
        for name in ("voltage_v", "current_a"):
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name), np.float64))


@dataclass(frozen=True, kw_only=True, eq=False)
class KeyPoints(Conditions):
    """Short circuit, open circuit and maximum power, as in an IEC 61853 matrix."""

    isc_a: float
    voc_v: float
    imp_a: float
    vmp_v: float


@dataclass(frozen=True, kw_only=True, eq=False)
class OperatingPoint(Conditions):
    """Where the inverter holds the array. NaN stands for a value that a file left empty.

    `curtailed` is set when the device says that it is not tracking the maximum power point. With
    empty values, that is an inverter which answers but is asleep or switched off.
    `power_w` is for a source that gives power alone, such as a microinverter.
    """

    voltage_v: float = math.nan
    current_a: float = math.nan
    curtailed: bool = False
    power_w: float | None = None


Measurement = Sweep | KeyPoints | OperatingPoint
