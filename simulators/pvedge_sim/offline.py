"""A scenario's measurements with their truth, without any port or clock."""

import heapq
import math
from collections.abc import Iterator

from pvedge.measurement import OperatingPoint, Sweep
from pvedge_sim.plant import Plant
from pvedge_sim.scenario import Scenario
from pvedge_sim.truth import Truth


def measurements(
    scenario: Scenario, *, sweeps: bool = True, read_interval_s: float | None = None
) -> Iterator[tuple[Sweep | OperatingPoint, Truth]]:
    """Daylight sweeps and, given `read_interval_s`, operating points day and night, in order."""
    plant = Plant(scenario)
    streams: list[Iterator[tuple[Sweep | OperatingPoint, Truth]]] = []
    if sweeps:
        streams.append(_sweeps(plant))
    if read_interval_s:
        streams.append(_operating_points(plant, read_interval_s))
    return heapq.merge(*streams, key=lambda pair: pair[1].time_s)


def _sweeps(plant: Plant) -> Iterator[tuple[Sweep, Truth]]:
    time_s = plant.next_sweep_s(None)
    while time_s is not None:
        yield plant.sweep(time_s), plant.truth(time_s)
        time_s = plant.next_sweep_s(time_s)


def _operating_points(plant: Plant, interval_s: float) -> Iterator[tuple[OperatingPoint, Truth]]:
    # Half a step off the sweeps' times, since a device cannot do both at once.
    first_s = plant.start_s + min(interval_s, plant.scenario.sweep.interval_s) / 2
    for step in range(math.ceil((plant.end_s - first_s) / interval_s)):
        time_s = first_s + step * interval_s
        yield plant.operating_point(time_s), plant.truth(time_s)
