"""A sweep as the fits want it, and its key points read from the points themselves."""

import numpy as np
from numpy.typing import ArrayLike

from pvedge.errors import FitError, InputError
from pvedge.fitting.key_points import median_around, read_key_points
from pvedge.jit import kernel
from pvedge.measurement import Floats, KeyPoints, Sweep

MIN_VOLTAGES = 5
# No instrument reads this much; SCPI sends 9.9e37 for "over range".
_MAX_READING = 1e9
# How steadily a source meter holds its compliance current.
_LIMIT_RIPPLE = 1e-3


def clean_sweep(voltage_v: ArrayLike, current_a: ArrayLike) -> Sweep:
    """The finite points by rising voltage, with generating current and voltage positive.

    Dropped are points at 0 V and 0 A, with which tracers pad their buffers, and a flat tail past
    open circuit, where the instrument could sink no more. Raises FitError if no curve is left.
    """
    volts, amps = _as_column(voltage_v, "voltage_v"), _as_column(current_a, "current_a")
    if volts.size != amps.size:
        raise InputError(f"there are {volts.size} voltages but {amps.size} currents")
    if not _sort_if_quick(volts, amps):
        usable = (np.abs(volts) < _MAX_READING) & (np.abs(amps) < _MAX_READING)
        usable &= (volts != 0) | (amps != 0)
        order = np.flatnonzero(usable)[volts[usable].argsort()]
        volts, amps = volts[order], amps[order]
        # Ties go by current, so that the order of a file's rows cannot change a result.
        if not _sort_if_quick(volts, amps):
            order = np.lexsort((-np.abs(amps), volts))
            volts, amps = volts[order], amps[order]
    count, voltages, varies = _orient(volts, amps)
    if voltages < MIN_VOLTAGES:
        raise FitError(f"a curve needs {MIN_VOLTAGES} different voltages, and this has {voltages}")
    if not varies:
        raise FitError("the current is the same at every voltage (night, or an open circuit?)")
    if volts[count - 1] <= 0:
        raise FitError("the sweep has no point at a positive voltage")
    return Sweep(voltage_v=volts[:count], current_a=amps[:count])


def measure_key_points(sweep: Sweep) -> KeyPoints:
    """Isc, Voc and maximum power of a clean sweep, from robust local fits and no circuit model.

    A missing end is extrapolated. Raises FitError when the sweep generates no power.
    """
    isc_a, voc_v, imp_a, vmp_v = read_key_points(sweep.voltage_v, sweep.current_a)
    if not (isc_a > 0 and voc_v > 0 and imp_a > 0 and vmp_v > 0):
        raise FitError("the sweep generates no power")
    return KeyPoints(
        isc_a=isc_a,
        voc_v=voc_v,
        imp_a=imp_a,
        vmp_v=vmp_v,
        time=sweep.time,
        irradiance_w_m2=sweep.irradiance_w_m2,
        temperature_c=sweep.temperature_c,
    )


def _as_column(values: ArrayLike, name: str) -> Floats:
    try:
        column = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a sequence of numbers: {error}") from None
    if column.ndim != 1:
        raise InputError(f"{name} must have one dimension, not {column.ndim}")
    return column


@kernel
def _sort_if_quick(volts: Floats, amps: Floats) -> bool:
    """Sort in place by insertion; give up on an unusable point, or where that would be slow."""
    moves_left = 2000 + 4 * volts.size
    for i in range(volts.size):
        voltage_v, current_a, place = volts[i], amps[i], i
        readable = abs(voltage_v) < _MAX_READING and abs(current_a) < _MAX_READING
        if not readable or (voltage_v == 0.0 and current_a == 0.0) or moves_left < 0:
            return False
        while place > 0 and (
            volts[place - 1] > voltage_v
            or (volts[place - 1] == voltage_v and abs(amps[place - 1]) < abs(current_a))
        ):
            volts[place], amps[place] = volts[place - 1], amps[place - 1]
            place -= 1
        volts[place], amps[place] = voltage_v, current_a
        moves_left -= i - place
    return True


@kernel
def _orient(volts: Floats, amps: Floats) -> tuple[int, int, bool]:
    """Mend the signs in place; count the points kept and their voltages; see if current varies."""
    count = volts.size
    if count < MIN_VOLTAGES:
        return count, count, False
    first_a, last_a = median_around(amps, 1), median_around(amps, count - 2)
    # With the leads swapped, open circuit lies at a negative voltage.
    if volts[count - 1] < -0.3 * volts[0] and _is_steeper_below(volts, amps):
        for i in range((count + 1) // 2):
            j = count - 1 - i
            volts[i], volts[j], amps[i], amps[j] = -volts[j], -volts[i], amps[j], amps[i]
        first_a, last_a = last_a, first_a
    # Generating current falls with voltage; on a flat stretch only its sign can tell.
    fall_a = first_a - last_a
    if (fall_a if abs(fall_a) > 0.5 * abs(first_a) else first_a) < 0.0:
        for i in range(count):
            amps[i] = -amps[i]
    live, limit_a = count, min(amps[count - 1], 0.0)
    while live > 0 and abs(amps[live - 1] - limit_a) <= -_LIMIT_RIPPLE * limit_a:
        live -= 1
    if MIN_VOLTAGES <= live < count - 1 and volts[live] < 0.99 * volts[count - 1]:
        count = live
    voltages, varies = 1, False
    for i in range(1, count):
        voltages += int(volts[i] != volts[i - 1])
        varies |= amps[i] != amps[0]
    return count, voltages, varies


@kernel
def _is_steeper_below(volts: Floats, amps: Floats) -> bool:
    """Whether the current's size falls away toward the lowest voltage, unlike in reverse bias."""
    middle = 0
    while volts[middle] < 0.5 * (volts[0] + volts[-1]):
        middle += 1
    sign = 1.0 if amps[middle] > 0.0 else -1.0
    return bool(sign * amps[0] < sign * amps[middle] and sign * amps[0] < sign * amps[-1])
