"""The hybrid of whale and particle swarm optimization: a whale's move, then a particle's.

v ← w·v + c1·r1·(best − x),    x ← x + v
"""

import numpy as np

from pvedge.optimize.arena import Arena, AskTell
from pvedge.optimize.pso import ACCELERATION, INERTIA
from pvedge.optimize.woa import swim


def woapso(arena: Arena) -> AskTell:
    """The agents keep a velocity but no best of their own."""
    agents = arena.scatter()
    velocity = np.zeros_like(agents)
    while True:
        yield agents
        agents = swim(arena, agents)
        pull = arena.rng.random(agents.shape) * (arena.best - agents)
        velocity = INERTIA * velocity + ACCELERATION * pull
        agents = arena.clip(agents + velocity)
