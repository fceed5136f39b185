"""Opposition-based tunicate swarm: every population competes with its mirror, low + high − P."""

import numpy as np

from pvedge.optimize.arena import Arena, AskTell, fittest
from pvedge.optimize.tsa import propel


def otsa(arena: Arena) -> AskTell:
    """The better half goes on, at the start and after every move."""
    tunicates = arena.scatter()
    while True:
        rivals = np.vstack([tunicates, arena.clip(arena.low + arena.high - tunicates)])
        survivors, _ = fittest(arena.population, (rivals, (yield rivals)))
        tunicates = propel(arena, survivors)
