"""The box in which a curve's parameters are sought: from the curve, unless the user says."""

import math

import numpy as np

from pvedge.errors import FitError
from pvedge.fitting.objective import PHOTOCURRENT, SATURATION, SHUNT
from pvedge.fitting.options import Bounds, parameter_names
from pvedge.jit import kernel
from pvedge.measurement import Floats, Sweep

# The highest voltage over a (ideality times the string's kT/q) is about 20 for silicon in the sun,
# 45 for the best cells in the cold, and 5 at dawn. Bounding it needs no cell count.
_MAX_EXPONENT, _MIN_EXPONENT = 70.0, 2.0
# Beyond this exponent, the normal equations overflow.
_OVERFLOW_EXPONENT = 250.0
_LEAST_SHUNT_OHM = 1e-9


def curve_box(sweep: Sweep, diodes: int, thermal_v: float, bounds: Bounds) -> Floats:
    """Rows of lowest and highest values for a vector of `pvedge.fitting.objective`.

    `bounds` are under the parameters' own names; an infinite high end keeps the curve's.
    """
    box = np.empty((2, 3 + 2 * diodes))
    _fill_from_curve(sweep.voltage_v, sweep.current_a, box)
    if not bounds:
        return box
    for index, name in enumerate(parameter_names(diodes)):
        if name not in bounds:
            continue
        low, high = bounds[name]
        if index == SHUNT:
            low, high = 1 / high or box[0, SHUNT], 1 / max(low, _LEAST_SHUNT_OHM)
            low = min(low, high)
        elif name.startswith("ideality"):
            least_v = sweep.voltage_v[-1] / _OVERFLOW_EXPONENT
            if high * thermal_v < least_v:
                raise FitError(
                    f"{sweep.voltage_v[-1]:.4g} V is too much for this number of cells with "
                    f"{name} at most {high:g}: check the cells in series"
                )
            low, high = max(low * thermal_v, least_v), high * thermal_v
        box[:, index] = low, high if high < math.inf else max(low, box[1, index])
    return box


@kernel
def _fill_from_curve(volts: Floats, amps: Floats, box: Floats) -> None:
    most_a, least_a = amps[0], amps[0]
    for i in range(amps.size):
        most_a, least_a = max(most_a, amps[i]), min(least_a, amps[i])
    size_a, top_v = max(most_a, -least_a), volts[-1]
    # The curve is nowhere steeper than 1/Rs, so a chord of its lower half limits Rs.
    knee = amps.size - 1
    while knee > 0 and amps[knee] < 0.5 * (most_a + least_a):
        knee -= 1
    chord_ohm = (top_v - volts[knee]) / (amps[knee] - least_a)
    scale_ohm = top_v / size_a
    series = box.shape[1] // 2 + 1
    box[0, PHOTOCURRENT], box[1, PHOTOCURRENT] = 0.0, 2.0 * size_a
    box[0, SHUNT], box[1, SHUNT] = 1e-7 / scale_ohm, 10.0 / scale_ohm
    box[0, series] = 0.0
    box[1, series] = min(max(0.2 * scale_ohm, 1.5 * chord_ohm), 2.0 * scale_ohm)
    for j in range(SATURATION, series):
        box[0, j], box[1, j] = 0.0, size_a
        box[0, series + j - 1] = top_v / _MAX_EXPONENT
        box[1, series + j - 1] = top_v / _MIN_EXPONENT
