"""Tunicate swarm algorithm: a jet toward the food, then a blend with the tunicate ahead.

    A = (c2 + c3 − 2·c1) / ⌊Pmin + c1·(Pmax − Pmin)⌋
    P ← best ± A·|best − r·P|,    P_i ← (P_i + P_(i−1)) / (2 + c1)

The last step pulls toward zero, as published, which limits how closely the swarm can converge.
"""

import numpy as np

from pvedge.measurement import Floats
from pvedge.optimize.arena import Arena, AskTell

_MIN_SPEED, _MAX_SPEED = 1.0, 4.0


def tsa(arena: Arena) -> AskTell:
    """The food is the best point seen so far."""
    tunicates = arena.scatter()
    while True:
        yield tunicates
        tunicates = propel(arena, tunicates)


def propel(arena: Arena, tunicates: Floats) -> Floats:
    """Every tunicate's next position."""
    c1, c2, c3, chance = arena.rng.random((4, *tunicates.shape))
    thrust = (c2 + c3 - 2.0 * c1) / np.floor(_MIN_SPEED + c1 * (_MAX_SPEED - _MIN_SPEED))
    distance = np.abs(arena.best - chance * tunicates)
    moved = arena.best + np.where(chance >= 0.5, thrust, -thrust) * distance
    moved[1:] = (moved[1:] + moved[:-1]) / (2.0 + c1[1:])
    return arena.clip(moved)
