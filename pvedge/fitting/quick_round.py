"""One round of the default fit, adaptive WDO and then the polish, as a single kernel.

It takes the same steps as `search` and `polish` do from Python, and gives the same result. On a
sweep of a few dozen points, returning to Python between steps would cost more than the steps.
"""

import math

import numpy as np

from pvedge.fitting.objective import linearize, new_memory, score
from pvedge.jit import kernel
from pvedge.measurement import Floats
from pvedge.optimize.polish import COST, MAX_STEPS, TOLERANCE, advance, start_descent
from pvedge.optimize.wdo import start_tuning, step
from pvedge.optimize.wdo_fixed import release_parcels

# The search only has to find the right valley, which a few points of the curve show.
_SEARCH_POINTS = 12
POPULATION_PER_AXIS = 4
ITERATIONS = 3
MOST_EVALUATIONS = POPULATION_PER_AXIS * 4 * ITERATIONS + MAX_STEPS


@kernel
def thin(volts: Floats, amps: Floats) -> tuple[Floats, Floats]:
    """The few points that a search looks at, both ends among them."""
    count = min(volts.size, _SEARCH_POINTS)
    few_v, few_a = np.empty(count), np.empty(count)
    for i in range(count):
        kept = i * (volts.size - 1) // (count - 1)
        few_v[i], few_a[i] = volts[kept], amps[kept]
    return few_v, few_a


@kernel
def reduced_axes(box: Floats) -> Floats:
    """The low and high ends of Rs, and of the logarithm of each a over its lowest value."""
    series = box.shape[1] // 2 + 1
    axes = np.empty((2, series - 1))
    axes[0, 0], axes[1, 0] = box[0, series], box[1, series]
    for j in range(1, series - 1):
        axes[0, j], axes[1, j] = 0.0, math.log(box[1, series + j] / box[0, series + j])
    return axes


@kernel
def nonlinear_axes(size: int) -> Floats:
    """1 for Rs and each a, which the polish damps, and 0 for the parameters solved for."""
    damped = np.empty(size)
    for j in range(size):
        damped[j] = 1.0 if j > size // 2 else 0.0
    return damped


@kernel
def quick_round(
    volts: Floats, amps: Floats, exact: bool, box: Floats, seed: int, before: int
) -> tuple[Floats, float, int, Floats]:
    """The vector, its RMSE, the evaluations spent, and a `History` counted from `before`."""
    size = box.shape[1]
    marks = np.empty((ITERATIONS + MAX_STEPS, 2))
    marked = spent = 0

    few_v, few_a = thin(volts, amps)
    axes = reduced_axes(box)
    low, high = axes[0], axes[1]
    population = POPULATION_PER_AXIS * low.size
    points, velocity, stream = release_parcels(low, high, population, seed)
    strategy, normals = start_tuning(population)
    leader, best_point = np.empty(size + 1), np.empty(low.size)
    leader[size] = best_cost = math.inf
    for iteration in range(ITERATIONS):
        costs = score(few_v, few_a, points, exact, True, box, leader)
        spent += population
        for parcel in range(population):
            if costs[parcel] < best_cost or iteration == parcel == 0:
                best_cost = costs[parcel]
                for axis in range(low.size):
                    best_point[axis] = points[parcel, axis]
        if best_cost < (marks[marked - 1, 1] if marked else math.inf):
            marks[marked, 0], marks[marked, 1] = before + spent, best_cost
            marked += 1
        if iteration < ITERATIONS - 1:
            step(points, velocity, stream, strategy, normals, costs, best_point, low, high)

    trial = leader[:size]
    best, system, scalars = start_descent(trial)
    trial_system, memory = np.empty(system.shape), new_memory(volts.size)
    damped = nonlinear_axes(size)
    for _ in range(MAX_STEPS if marked else 0):
        cost = linearize(volts, amps, exact, box, memory, trial, trial_system)
        spent += 1
        if cost < scalars[COST]:
            marks[marked, 0], marks[marked, 1] = before + spent, cost
            marked += 1
        if not advance(
            best, system, scalars, trial, trial_system, cost, box[0], box[1], damped, TOLERANCE
        ):
            break
    return best, scalars[COST], spent, marks[:marked]
