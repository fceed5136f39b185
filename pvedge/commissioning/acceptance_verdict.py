"""The alerts that reached the broker, held against the faults that were played."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from pvedge.events import Json
from pvedge_sim.faults import Fault
from pvedge_sim.plant import Plant

# Some alerts wait for the evening's sums, and the next morning's reading closes the day.
_GRACE_DAYS = 1.5
# An alert may clear only after days of evidence, so a later ending is not held against it.
_CLEARING_DAYS = 4.0
_VAGUE = "underperformance"
_LOSSES = (_VAGUE, "soiling", "mismatch", "series_resistance", "shunt", "low_voltage")


@dataclass(frozen=True)
class Arrival:
    """An alert event as the broker passed it on, `elapsed_s` real seconds into the run."""

    alert: Json
    elapsed_s: float

    @property
    def time(self) -> datetime:
        """When it happened in the scenario."""
        return datetime.fromisoformat(self.alert["time"])


def judge(plant: Plant, arrivals: Sequence[Arrival], *, sweeps: bool) -> Json:
    """`passed`, each of the scenario's `faults` with its `outcome`, and the `unexpected` alerts.

    Without `sweeps` the cause of a loss is hidden, so any alert of a loss counts for any.
    """
    raised = [each for each in arrivals if each.alert["state"] == "raised"]
    cleared = {each.alert["id"]: each for each in arrivals if each.alert["state"] == "cleared"}
    played = [
        fault for fault in plant.faults if fault.alert and fault.start_day < plant.scenario.days
    ]
    faults = []
    for fault in played:
        kinds = _naming(fault, sweeps)
        named = [a for a in raised if a.alert["kind"] in kinds and _is_during(fault, plant, a)]
        exact = [each for each in named if each.alert["kind"] == fault.alert]
        faults.append(_outcome(fault, plant, next(iter(exact or named), None), cleared))
    unexpected = [
        {key: each.alert[key] for key in ("kind", "time", "advice")}
        for each in raised
        if not any(_explains(fault, plant, each, sweeps) for fault in played)
    ]
    passed = not unexpected and all(fault["outcome"] == "arrived" for fault in faults)
    return {"passed": passed, "faults": faults, "unexpected": unexpected}


def _is_during(fault: Fault, plant: Plant, arrival: Arrival) -> bool:
    day = plant.day(arrival.time.timestamp())
    return fault.start_day <= day <= (fault.end_day or math.inf) + _GRACE_DAYS


def _naming(fault: Fault, sweeps: bool) -> set[str | None]:
    """The kinds of alert that count as reporting the fault."""
    return {fault.alert} if sweeps or fault.alert not in _LOSSES else set(_LOSSES)


def _explains(fault: Fault, plant: Plant, arrival: Arrival, sweeps: bool) -> bool:
    """A loss may also be reported before its cause is known."""
    kinds = _naming(fault, sweeps) | ({_VAGUE} if fault.alert != "communication" else set())
    return arrival.alert["kind"] in kinds and _is_during(fault, plant, arrival)


def _outcome(
    fault: Fault, plant: Plant, found: Arrival | None, cleared: dict[str, Arrival]
) -> Json:
    ending = found and cleared.get(found.alert["id"])
    must_clear = (fault.end_day or math.inf) + _CLEARING_DAYS <= plant.scenario.days
    outcome = "arrived" if ending or not must_clear else "not_cleared"
    after_days = found and plant.day(found.time.timestamp()) - fault.start_day
    return {
        "fault": fault.kind,
        "expected": fault.alert,
        "start_day": fault.start_day,
        "end_day": fault.end_day,
        "outcome": outcome if found else "missed",
        "alert": found and found.alert["kind"],
        "raised_time": found and found.time,
        "raised_after_h": after_days and round(24 * after_days, 2),
        "cleared_time": ending and ending.time,
        "arrived_s": found and found.elapsed_s,
    }
