"""Bounded Levenberg-Marquardt, to finish what a search began."""

import math
from collections.abc import Callable

import numpy as np

from pvedge.jit import kernel
from pvedge.measurement import Floats
from pvedge.optimize.budget import Budget
from pvedge.optimize.linear import minimize_quadratic, quadratic_workspace
from pvedge.optimize.search import SearchResult

# Given a point, returns the root mean square of the residuals r, and fills `system` with
# JᵀJ/count (its lower triangle is enough) and, as a last row, Jᵀr/count.
Linearize = Callable[[Floats, Floats], float]

_FIRST_DAMPING = 1e-4
_MIN_DAMPING = 1e-15
_MAX_DAMPING = 1e6


def polish(
    linearize: Linearize,
    start: Floats,
    low: Floats,
    high: Floats,
    *,
    budget: Budget,
    damped: Floats | None = None,
    tolerance: float = 1e-10,
    max_steps: int = 200,
) -> SearchResult:
    """Descend from `start` until a step promises less than `tolerance` of the mean square.

    Each call of `linearize` costs one evaluation. It may improve the point in place: a problem
    that solves for its linear axes passes 0 for them in `damped`, which makes this variable
    projection. With no budget left, the result is `start` at infinite cost.
    """
    size = start.size
    best, trial = start.copy(), np.empty(size)
    system, trial_system = np.empty((size + 1, size)), np.empty((size + 1, size))
    if not budget.take():
        return SearchResult(best, math.inf, [])
    cost = linearize(best, system)
    if not cost < math.inf:
        return SearchResult(start, math.inf, [])
    history = [(budget.evaluations, cost)]
    damped = np.ones(size) if damped is None else damped
    damping, growth = _FIRST_DAMPING, 4.0
    for _ in range(max_steps):
        promised = _propose(system, damping, damped, best, low, high, trial)
        if not promised > tolerance * cost * cost:
            # A heavily damped step promises little even far from the minimum.
            if growth > 4.0 or damping <= 1e-9:
                break
            damping = max(damping * 1e-4, _MIN_DAMPING)
            continue
        if not budget.take():
            break
        trial_cost = linearize(trial, trial_system)
        if trial_cost < cost:
            delivered = (cost * cost - trial_cost * trial_cost) / promised
            damping *= 0.05 if delivered > 0.75 else 0.5 if delivered > 0.25 else 3.0
            damping, growth = max(damping, _MIN_DAMPING), 4.0
            best, trial, system, trial_system, cost = trial, best, trial_system, system, trial_cost
            history.append((budget.evaluations, cost))
        else:
            damping, growth = damping * growth, growth * 3.0
            if damping > _MAX_DAMPING:
                break
    return SearchResult(best, cost, history)


@kernel
def _propose(
    system: Floats,
    damping: float,
    damped: Floats,
    point: Floats,
    low: Floats,
    high: Floats,
    trial: Floats,
) -> float:
    """Set `trial` to the damped Gauss-Newton point; return the fall in mean square it promises."""
    size = point.size
    hessian, room = np.empty((size, size)), np.empty((3, size))
    below, above, step = room[0], room[1], room[2]
    for i in range(size):
        for j in range(i + 1):
            hessian[i, j] = system[i, j]
        hessian[i, i] *= 1.0 + damping * damped[i]
        below[i], above[i] = low[i] - point[i], high[i] - point[i]
    minimize_quadratic(hessian, system[size], below, above, step, quadratic_workspace(size))
    promised = 0.0
    for i in range(size):
        trial[i] = min(max(point[i] + step[i], low[i]), high[i])
        promised -= step[i] * (2.0 * system[size, i] + system[i, i] * step[i])
        for j in range(i):
            promised -= 2.0 * system[i, j] * step[i] * step[j]
    return promised
