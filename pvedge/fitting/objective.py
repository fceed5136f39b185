"""Kernels that score a circuit against one curve.

A parameter vector of d diodes is [Iph, G, I01 … I0d, Rs, a1 … ad], with G and a as in
`pvedge.physics.diode`. Given the last d + 1, the diode equation is linear in the first d + 2.

The `residual` objective puts the measured current into the equation; `exact` solves the equation
for the current. Near a solution the second is the first divided by 1 + Rs·(dI/dVd), so weighted
linear least squares serves both.
"""

import math

import numpy as np

from pvedge.jit import kernel
from pvedge.measurement import Floats
from pvedge.optimize.linear import minimize_quadratic
from pvedge.physics.diode import Terms, growth, junction, solve_current

PHOTOCURRENT, SHUNT, SATURATION = range(3)


@kernel
def _terms(x: Floats) -> Terms:
    series = x.size // 2 + 1
    first_v = x[series + 1]
    second = (x[SATURATION + 1], x[series + 2]) if x.size > 5 else (0.0, first_v)
    third = (x[SATURATION + 2], x[series + 3]) if x.size > 7 else (0.0, first_v)
    return (x[PHOTOCURRENT], x[series], x[SHUNT], x[SATURATION], first_v) + second + third  # noqa: RUF005


@kernel
def _rmse_a(volts: Floats, amps: Floats, x: Floats, exact: bool) -> float:
    terms = _terms(x)
    total = 0.0
    for i in range(volts.size):
        if exact:
            error_a = solve_current(volts[i], terms, amps[i])[0] - amps[i]
        else:
            error_a = junction(volts[i] + amps[i] * terms[1], terms)[0] - amps[i]
        total += error_a * error_a
    return math.sqrt(total / volts.size) if total < math.inf else math.inf


@kernel
def _new_scratch(size: int) -> Floats:
    """Rows for the normal equations, one point's column, and a `quadratic_workspace`."""
    return np.empty((2 * size + 4, size))


@kernel
def _solve_linear(
    volts: Floats, amps: Floats, anchor: Floats, x: Floats, box: Floats, scratch: Floats
) -> None:
    """Set the linear parameters of `x` to their best values within `box` (rows low and high).

    The equation is linearised at the currents `anchor[0]`, with the weights `anchor[1]`.
    """
    size = scratch.shape[1]
    hessian, gradient, column = scratch[:size], scratch[size], scratch[size + 1]
    for j in range(size + 1):
        for k in range(size):
            scratch[j, k] = 0.0
    for i in range(volts.size):
        anchor_a, weight = anchor[0, i], anchor[1, i]
        diode_v = volts[i] + anchor_a * x[size]
        target_a = weight * anchor_a + amps[i] - anchor_a
        column[PHOTOCURRENT], column[SHUNT] = weight, -weight * diode_v
        for j in range(SATURATION, size):
            column[j] = -weight * growth(diode_v / x[size + j - 1])
        for j in range(size):
            gradient[j] -= column[j] * target_a
            for k in range(j + 1):
                hessian[j, k] += column[j] * column[k]
    low, high = box[0][:size], box[1][:size]
    minimize_quadratic(hessian, gradient, low, high, x[:size], scratch[size + 2 :])


@kernel
def _anchor_on_measurements(amps: Floats, x: Floats, exact: bool, anchor: Floats) -> None:
    """With no model yet, take the diodes' current to be what is missing from the highest."""
    series = x.size // 2 + 1
    top_a, scale_v = 0.0, 0.0
    for i in range(amps.size):
        top_a = max(top_a, amps[i])
    for j in range(series + 1, x.size):
        scale_v += x[j] / (series - 2)
    per_a = x[series] / scale_v if exact else 0.0
    for i in range(amps.size):
        anchor[0, i], anchor[1, i] = amps[i], 1.0 / (1.0 + per_a * (top_a - amps[i]))


@kernel
def score(
    volts: Floats, amps: Floats, candidates: Floats, exact: bool, box: Floats, leader: Floats
) -> Floats:
    """The RMSE of each candidate. `leader` keeps the best vector so far, followed by its RMSE.

    A candidate is a whole vector, or only Rs and the logarithm of each a over its lowest value:
    then the linear parameters are solved for within `box`.
    """
    size = box.shape[1]
    series = size // 2 + 1
    costs, x = np.empty(len(candidates)), np.empty(size)
    anchor, scratch = np.empty((2, volts.size)), _new_scratch(series)
    for row in range(len(candidates)):
        if candidates.shape[1] == size:
            for j in range(size):
                x[j] = candidates[row, j]
        else:
            x[series] = candidates[row, 0]
            for j in range(series + 1, size):
                x[j] = min(box[0, j] * math.exp(candidates[row, j - series]), box[1, j])
            _anchor_on_measurements(amps, x, exact, anchor)
            _solve_linear(volts, amps, anchor, x, box, scratch)
        costs[row] = _rmse_a(volts, amps, x, exact)
        if costs[row] < leader[size]:
            for j in range(size):
                leader[j] = x[j]
            leader[size] = costs[row]
    return costs


@kernel
def linearize(
    volts: Floats,
    amps: Floats,
    exact: bool,
    box: Floats,
    memory: Floats,
    x: Floats,
    system: Floats,
) -> float:
    """The RMSE at `x` and its normal equations, as `pvedge.optimize.polish` wants them.

    With `memory` from `new_memory`, the linear parameters of `x` are solved for first; with an
    empty one they are left alone.
    """
    size, count = x.size, volts.size
    series = size // 2 + 1
    if memory.size:
        if memory[2, 0] == math.inf:
            _anchor_on_measurements(amps, x, exact, memory)
        _solve_linear(volts, amps, memory, x, box, _new_scratch(series))
    terms = _terms(x)
    column, reached = np.empty(size), np.empty((2, count))
    for j in range(size + 1):
        for k in range(size):
            system[j, k] = 0.0
    total = 0.0
    for i in range(count):
        current_a = solve_current(volts[i], terms, amps[i])[0] if exact else amps[i]
        diode_v = volts[i] + current_a * x[series]
        implied_a, conductance_s = x[PHOTOCURRENT] - x[SHUNT] * diode_v, x[SHUNT]
        for j in range(SATURATION, series):
            per_v = 1.0 / x[series + j - 1]
            grown = growth(diode_v * per_v)
            diode_s = x[j] * (grown + 1.0) * per_v
            implied_a -= x[j] * grown
            conductance_s += diode_s
            column[j], column[series + j - 1] = -grown, diode_s * diode_v * per_v
        column[PHOTOCURRENT], column[SHUNT] = 1.0, -diode_v
        column[series] = -conductance_s * current_a
        weight = 1.0 / (1.0 + x[series] * conductance_s) if exact else 1.0
        error_a = (current_a if exact else implied_a) - amps[i]
        reached[0, i], reached[1, i] = current_a, weight
        total += error_a * error_a
        for j in range(size):
            share = column[j] * weight / count
            system[size, j] += share * error_a
            share *= weight
            for k in range(j + 1):
                system[j, k] += share * column[k]
    rmse_a = math.sqrt(total / count) if total < math.inf else math.inf
    if memory.size and rmse_a < memory[2, 0]:
        memory[2, 0] = rmse_a
        for i in range(count):
            memory[0, i], memory[1, i] = reached[0, i], reached[1, i]
    return rmse_a


def new_memory(count: int) -> Floats:
    """Where one descent keeps the currents and weights of its best point, and that point's RMSE."""
    memory = np.empty((3, count))
    memory[2, 0] = math.inf
    return memory
