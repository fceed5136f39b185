"""Spends a budget on one curve: a search alone, or rounds of a short search and a polish."""

import math

import numpy as np

from pvedge.errors import FitError
from pvedge.fitting.objective import SATURATION
from pvedge.fitting.spaces import ReducedSpace
from pvedge.measurement import Floats
from pvedge.optimize.budget import Budget
from pvedge.optimize.search import SearchResult, search

_SEARCH_POINTS = 24
_POPULATION_PER_AXIS = 4
_ITERATIONS = 4
_SEARCH_SHARE = 0.7
_MAX_ROUNDS = {1: 3, 2: 6, 3: 12}
_SAME_COST = 1e-7


def search_only(space: ReducedSpace, optimizer: str, budget: Budget, seed: int) -> SearchResult:
    """One search that uses the whole budget."""
    low, high = space.axes()
    result = search(space.cost, low, high, optimizer=optimizer, budget=budget, seed=seed)
    return result._replace(best=_require(space.take_leader()))


def search_and_polish(
    space: ReducedSpace, optimizer: str, budget: Budget, seed: int
) -> SearchResult:
    """Rounds of search and polish, until one ends at a minimum that can be trusted."""
    rng = np.random.default_rng(seed)
    space.thin(_SEARCH_POINTS)
    low, high = space.axes()
    population = _POPULATION_PER_AXIS * low.size
    best, best_cost = None, math.inf
    history: list[tuple[int, float]] = []
    for _ in range(_MAX_ROUNDS[space.diodes]):
        found = search(
            space.cost,
            low,
            high,
            optimizer=optimizer,
            budget=budget,
            seed=rng,
            population=population,
            evaluations=population * _ITERATIONS,
            share=_SEARCH_SHARE,
        )
        start = space.take_leader()
        if start is not None:
            result = space.polish(start, budget)
            history += found.history + result.history
            if best is None or result.cost < best_cost:
                best, best_cost = result.best, result.cost
            if not _is_degenerate(best, space.diodes):
                break
        if budget.exhausted:
            break
    best = _require(best)
    return SearchResult(best, best_cost if best_cost < math.inf else space.rmse_a(best), history)


def _is_degenerate(vector: Floats, diodes: int) -> bool:
    values = vector.tolist()
    scales_v = sorted(values[-diodes:])
    merged = any(b < 1.001 * a for a, b in zip(scales_v, scales_v[1:], strict=False))
    return merged or 0.0 in values[SATURATION : SATURATION + diodes]


def _require(vector: Floats | None) -> Floats:
    if vector is None:
        raise FitError("every circuit tried overflowed: check the bounds and the cells in series")
    return vector
