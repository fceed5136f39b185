"""Any measurement reduced to what diagnosis needs, before any model or history is applied."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import numpy as np

from pvedge.errors import PvedgeError
from pvedge.fitting.explain import explain_outline
from pvedge.fitting.explanation import Explanation
from pvedge.fitting.substrings import Substrings
from pvedge.fitting.sweep import clean_sweep, measure_key_points
from pvedge.fitting.sweep_outline import Outline, outline_of
from pvedge.measurement import KeyPoints, Measurement, OperatingPoint, Sweep
from pvedge.module import Module

Source = Literal["sweep", "key_points", "operating_point"]
Reason = Literal[
    "no_reading",
    "no_current",
    "low_light",
    "incomplete_curve",
    "light_changing",
    "curtailed",
    "frozen",
    "cloudy",
    "no_irradiance",
    "no_temperature",
    "irradiance_implausible",
    "temperature_implausible",
    "irradiance_stuck",
    "temperature_stuck",
]

_LARGEST_READING = 1e6
_SMALLEST_READING = 1e-9
_FEWEST_POINTS = 8
_LATEST_START = 0.6
_EARLIEST_END = 0.3
_WIDEST_HOLE = 0.6


@dataclass(slots=True)
class Reading:
    """`current_a` and `voltage_v` are Isc and Voc, or else the operating point.

    An array that is known only by its power has that as its current, at one volt. `flaw` says why
    the electrical values cannot be judged, and the two faults say why a sensor's value was struck
    out. `sensed` keeps the two as they were read. `timed` is false for a nominal time. `asleep`
    marks an inverter that gives no values because it is off.
    """

    time: datetime
    seconds: float
    timed: bool
    source: Source
    irradiance_w_m2: float | None
    temperature_c: float | None
    sensed: tuple[float | None, float | None]
    light_change_w_m2: float | None = None
    current_a: float | None = None
    voltage_v: float | None = None
    power_w: float | None = None
    points: KeyPoints | None = None
    outline: Outline | None = None
    explanation: Explanation | None = None
    flaw: Reason | None = None
    asleep: bool = False
    irradiance_fault: Reason | None = None
    temperature_fault: Reason | None = None
    steady: bool = False


def read(
    measurement: Measurement, time: datetime, module: Module, power_only: bool = False
) -> Reading:
    """The reading of a measurement taken at `time`."""
    sensed = _number(measurement.irradiance_w_m2), _number(measurement.temperature_c)
    timed = measurement.time is not None
    reading = Reading(time, time.timestamp(), timed, "operating_point", *sensed, sensed)
    if isinstance(measurement, OperatingPoint):
        _read_operating_point(measurement, reading, power_only)
    elif isinstance(measurement, KeyPoints):
        reading.source = "key_points"
        _read_key_points(measurement, reading)
    else:
        reading.source = "sweep"
        _read_sweep(measurement, reading, module)
    return reading


def explained(reading: Reading, module: Module) -> Explanation | None:
    """What explains a sweep's shape. If no baseline has been tried on it, it is judged alone."""
    if reading.outline and not reading.explanation:
        reading.explanation = explain_outline(reading.outline, module, reading.irradiance_w_m2)
    return reading.explanation


def _number(value: float | None) -> float | None:
    return None if value is None or not abs(value) < _LARGEST_READING else float(value)


def _read_operating_point(point: OperatingPoint, reading: Reading, power_only: bool) -> None:
    voltage_v, current_a = abs(float(point.voltage_v)), abs(float(point.current_a))
    if voltage_v < _LARGEST_READING and current_a < _LARGEST_READING:
        power_w = voltage_v * current_a
    elif power_only and point.power_w is not None and abs(point.power_w) < _LARGEST_READING**2:
        power_w = max(float(point.power_w), 0.0)
    else:
        reading.flaw, reading.asleep = "no_reading", point.curtailed
        return
    if power_only:
        voltage_v, current_a = 1.0, power_w
    reading.voltage_v, reading.current_a, reading.power_w = voltage_v, current_a, power_w
    if point.curtailed:
        reading.flaw = "curtailed"
    elif voltage_v < _SMALLEST_READING or current_a < _SMALLEST_READING:
        reading.flaw = "no_current"


def _read_key_points(points: KeyPoints, reading: Reading) -> None:
    values = points.isc_a, points.voc_v, points.imp_a, points.vmp_v
    if any(_number(value) is None for value in values):
        reading.flaw = "no_reading"
        return
    isc_a, voc_v, imp_a, vmp_v = (abs(float(value)) for value in values)
    reading.current_a, reading.voltage_v, reading.power_w = isc_a, voc_v, imp_a * vmp_v
    if _SMALLEST_READING < imp_a < 1.05 * isc_a and _SMALLEST_READING < vmp_v < voc_v:
        reading.points = KeyPoints(isc_a=isc_a, voc_v=voc_v, imp_a=imp_a, vmp_v=vmp_v)
    else:
        reading.flaw = "incomplete_curve"


def _read_sweep(sweep: Sweep, reading: Reading, module: Module) -> None:
    try:
        curve = clean_sweep(sweep.voltage_v, sweep.current_a)
        _read_key_points(measure_key_points(curve), reading)
    except PvedgeError:
        pass
    if points := reading.points:
        outline = outline_of(curve, points, Substrings.of_module(module))
        if _is_whole(outline):
            reading.outline = outline
            if outline.is_unsteady:
                reading.flaw = "light_changing"
            reading.light_change_w_m2 = _number(sweep.irradiance_change_w_m2)
            return
    # What current there was still tells an open circuit from a sweep that was cut short.
    sizes_a = np.sort(np.abs(sweep.current_a[np.abs(sweep.current_a) < _LARGEST_READING]))
    reading.current_a = float(sizes_a[sizes_a.size * 3 // 4]) if sizes_a.size else None
    reading.voltage_v = reading.power_w = reading.points = None
    reading.flaw = "incomplete_curve"


def _is_whole(outline: Outline) -> bool:
    position, current = outline.whole
    if position.size < _FEWEST_POINTS:
        return False
    voltage = position + current
    hole = (voltage[1:] - voltage[:-1]).max()
    ends = current[-1] < _EARLIEST_END or (voltage[-1] > 0.94 and current[-1] < 2 * _EARLIEST_END)
    return bool(voltage[0] < _LATEST_START and ends and hole < _WIDEST_HOLE)
