"""ESDA with dense explorative search: late in a run, many more objects drawn close to the best.

After "A Dense Explorative ElectroStatic Discharge Optimization Algorithm for Photovoltaic
Parameters Estimation", which tunes its threshold and its window's widths to one cell. Here they
are shares of the run and of each axis, near its single-diode values, so as to serve any problem.
"""

import numpy as np

from pvedge.optimize.arena import Arena, AskTell, fittest
from pvedge.optimize.esda import discharge

_DENSE_FROM = 0.2
_DENSE_POPULATIONS = 2.5
_HALF_WINDOW = 0.01


def esdades(arena: Arena) -> AskTell:
    """The dense objects compete with the others, and stay inside the box."""
    objects = arena.scatter()
    objects, costs = fittest(arena.population, (objects, (yield objects)))
    dense_shape = (int(_DENSE_POPULATIONS * arena.population), arena.low.size)
    while True:
        fresh = discharge(arena, objects)
        if arena.progress > _DENSE_FROM:
            offsets = arena.rng.uniform(-_HALF_WINDOW, _HALF_WINDOW, dense_shape)
            fresh = np.vstack([fresh, arena.clip(arena.best + offsets * (arena.high - arena.low))])
        objects, costs = fittest(arena.population, (objects, costs), (fresh, (yield fresh)))
