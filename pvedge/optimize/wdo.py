"""Adaptive wind-driven optimization: a CMA-ES draws each parcel's four coefficients.

After "An improved optimization technique for estimation of solar photovoltaic parameters". The
CMA-ES takes one step an iteration, and scores a draw by the cost that its parcel then reaches.
"""

import math

import numpy as np

from pvedge.jit import kernel
from pvedge.measurement import Floats
from pvedge.optimize.arena import Arena, AskTell
from pvedge.optimize.cma import adapt, draw, start_state
from pvedge.optimize.wdo_fixed import blow, release_parcels

# The CMA-ES works on shares of these ranges of α, g, RT and c, and starts with weak gravity:
# the pull to the middle of the box keeps parcels from settling anywhere else.
_RANGES = (1.0, 0.4, 4.0, 1.0)
_START = start_state((0.5, 0.2, 0.5, 0.5), step_size=0.2)


def wdo(arena: Arena) -> AskTell:
    """The default optimizer."""
    strategy = _START.copy()
    coefficients = np.empty((arena.population, len(_RANGES)))
    points, velocity = release_parcels(arena)
    costs = yield points
    ranking = costs.argsort(kind="stable")
    while True:
        normals = arena.rng.standard_normal(coefficients.shape)
        _draw_coefficients(strategy, normals, coefficients)
        shuffle = arena.rng.random(points.shape)
        blow(points, velocity, ranking, coefficients, shuffle, arena.best, arena.low, arena.high)
        costs = yield points
        ranking = costs.argsort(kind="stable")
        adapt(strategy, normals, ranking)


@kernel
def _draw_coefficients(strategy: Floats, normals: Floats, coefficients: Floats) -> None:
    draw(strategy, normals, coefficients)
    for parcel in range(len(coefficients)):
        for index in range(len(_RANGES)):
            # Mirrored at both ends of the range: clipping would leave the CMA-ES on a plateau.
            half = 0.5 * coefficients[parcel, index]
            coefficients[parcel, index] = 2.0 * abs(half - math.floor(half + 0.5)) * _RANGES[index]
