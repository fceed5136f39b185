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

    Without `sweeps` the cause of a loss is hidden, so `underperformance` counts for any.
    """
    raised = [each for each in arrivals if each.alert["state"] == "raised"]
    cleared = {each.alert["id"]: each for each in arrivals if each.alert["state"] == "cleared"}
    played = [
        fault for fault in plant.faults if fault.alert and fault.start_day < plant.scenario.days
    ]
    faults = []
    for fault in played:
        during = [each for each in raised if _is_during(fault, plant, each)]
        named = [each for each in during if each.alert["kind"] == fault.alert]
        if not sweeps:
            named += [each for each in during if _is_vaguely(fault, each)]
        faults.append(_outcome(fault, plant, named[0] if named else None, cleared))
    unexpected = [
        {key: each.alert[key] for key in ("kind", "time", "advice")}
        for each in raised
        if not any(_explains(fault, plant, each) for fault in played)
    ]
    passed = not unexpected and all(fault["outcome"] == "arrived" for fault in faults)
    return {"passed": passed, "faults": faults, "unexpected": unexpected}


def _is_during(fault: Fault, plant: Plant, arrival: Arrival) -> bool:
    day = plant.day(arrival.time.timestamp())
    return fault.start_day <= day <= (fault.end_day or math.inf) + _GRACE_DAYS


def _is_vaguely(fault: Fault, arrival: Arrival) -> bool:
    return arrival.alert["kind"] == _VAGUE and fault.alert != "communication"


def _explains(fault: Fault, plant: Plant, arrival: Arrival) -> bool:
    """A loss may be reported before its cause is known."""
    fits = arrival.alert["kind"] == fault.alert or _is_vaguely(fault, arrival)
    return fits and _is_during(fault, plant, arrival)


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
