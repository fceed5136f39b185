"""Grey wolf optimizer: each wolf moves to the mean of three points, one set by each leader.

X_k = L_k − A·|C·L_k − X|,    A = 2a·r1 − a,    C = 2·r2,    a falls from 2 to 0
"""

import numpy as np

from pvedge.optimize.arena import Arena, AskTell, fittest

_LEADERS = 3


def gwo(arena: Arena) -> AskTell:
    """The leaders α, β and δ are the three best points seen so far."""
    wolves = arena.scatter()
    leaders, leader_costs = fittest(_LEADERS, (wolves, (yield wolves)))
    while True:
        reach = 2.0 * (1.0 - arena.progress)
        first, second = arena.rng.random((2, len(leaders), *wolves.shape))
        prey = leaders[:, None, :]
        pulls = prey - reach * (2.0 * first - 1.0) * np.abs(2.0 * second * prey - wolves)
        wolves = arena.clip(pulls.mean(axis=0))
        costs = yield wolves
        leaders, leader_costs = fittest(_LEADERS, (leaders, leader_costs), (wolves, costs))
