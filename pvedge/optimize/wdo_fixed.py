"""Wind-driven optimization with fixed coefficients.

After "An improved optimization technique for estimation of solar photovoltaic parameters". Each
axis is scaled to [−1, 1], and a parcel of rank r (1 has the lowest cost) moves by

    u ← (1 − α)·u − g·y + RT·|1 − 1/r|·(y_best − y) + c·u_other / r,    y ← y + u

where u_other is its own velocity with the axes shuffled.
"""

import numpy as np

from pvedge.jit import kernel
from pvedge.measurement import Floats
from pvedge.optimize.arena import Arena, AskTell, Indices

# Friction α, gravity g, pressure RT and Coriolis c.
COEFFICIENTS = (0.4, 0.2, 3.0, 0.4)
MAX_SPEED = 0.3


def wdo_fixed(arena: Arena) -> AskTell:
    """Every parcel has the same four coefficients throughout."""
    coefficients = np.tile(COEFFICIENTS, (arena.population, 1))
    points, velocity = release_parcels(arena)
    while True:
        costs = yield points
        shuffle = arena.rng.random(points.shape)
        ranking = costs.argsort(kind="stable")
        blow(points, velocity, ranking, coefficients, shuffle, arena.best, arena.low, arena.high)


def release_parcels(arena: Arena) -> tuple[Floats, Floats]:
    """Random positions in the box, and random velocities on the scaled axes."""
    points = arena.scatter()
    return points, arena.rng.uniform(-MAX_SPEED, MAX_SPEED, points.shape)


@kernel
def blow(
    points: Floats,
    velocity: Floats,
    ranking: Indices,
    coefficients: Floats,
    shuffle: Floats,
    best: Floats,
    low: Floats,
    high: Floats,
) -> None:
    """Move every parcel one step, in place. `shuffle` holds a uniform draw for each coordinate."""
    axes = low.size
    other = np.empty(axes)
    for place in range(ranking.size):
        parcel, rank = ranking[place], place + 1.0
        for axis in range(axes):  # Fisher-Yates, inside out
            swap = int(shuffle[parcel, axis] * (axis + 1))
            other[axis] = other[swap]
            other[swap] = velocity[parcel, axis]
        for axis in range(axes):
            half = 0.5 * (high[axis] - low[axis])
            if half == 0.0:
                continue
            point = points[parcel, axis]
            speed = (
                (1.0 - coefficients[parcel, 0]) * velocity[parcel, axis]
                - coefficients[parcel, 1] * ((point - low[axis]) / half - 1.0)
                + coefficients[parcel, 2] * (1.0 - 1.0 / rank) * (best[axis] - point) / half
                + coefficients[parcel, 3] * other[axis] / rank
            )
            speed = min(max(speed, -MAX_SPEED), MAX_SPEED)
            velocity[parcel, axis] = speed
            points[parcel, axis] = min(max(point + speed * half, low[axis]), high[axis])
