"""Whale optimization: each whale encircles the best point, a random whale, or spirals inward.

X ← P − A·|C·P − X|                  half the time; P is the best if |A| < 1, else a random whale
X ← best + |best − X|·eˡ·cos(2πl)    otherwise, with l uniform in [−1, 1]
"""

import numpy as np

from pvedge.measurement import Floats
from pvedge.optimize.arena import Arena, AskTell


def woa(arena: Arena) -> AskTell:
    """A = 2a·r − a, where a falls from 2 to 0, and C = 2·r."""
    whales = arena.scatter()
    while True:
        yield whales
        whales = arena.clip(swim(arena, whales))


def swim(arena: Arena, whales: Floats) -> Floats:
    """Every whale's next position, perhaps outside the box."""
    count = len(whales)
    first, second, choice, turn = arena.rng.random((4, count, 1))
    reach = 2.0 * (1.0 - arena.progress) * (2.0 * first - 1.0)
    prey = np.where(np.abs(reach) < 1.0, arena.best, whales[arena.rng.integers(count, size=count)])
    encircling = prey - reach * np.abs(2.0 * second * prey - whales)
    turn = 2.0 * turn - 1.0
    spiral = arena.best + np.abs(arena.best - whales) * np.exp(turn) * np.cos(2.0 * np.pi * turn)
    moved: Floats = np.where(choice < 0.5, encircling, spiral)
    return moved
