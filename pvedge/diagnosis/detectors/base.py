"""What all detectors have in common."""

from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias

from pvedge.diagnosis.alerts.finding import Finding
from pvedge.diagnosis.alerts.persistence import Watch
from pvedge.diagnosis.features.curve_faults import CurveFaults, Symptom
from pvedge.diagnosis.features.daily_totals import DayTable
from pvedge.diagnosis.features.deviation import Deviation
from pvedge.diagnosis.features.reading import Reading
from pvedge.diagnosis.features.slots import Slot
from pvedge.diagnosis.references.agreement import Loss, total_loss
from pvedge.events import AlertKind, Json

if TYPE_CHECKING:
    from pvedge.diagnosis.watched_array import WatchedArray

Array: TypeAlias = "WatchedArray"

DC_WARNING = "The DC side is live in daylight, so leave this to an installer."
DATASHEET_ADVICE = "First check the ratings and the wiring in the configuration."


class Detector:
    """One kind of alert. A subclass is a dataclass of its state, and overrides what it needs.

    The `see_` methods take in evidence. They return True if a finding has just come or gone, so
    that it is announced at once. A detector reads the array, and changes nothing but itself.
    """

    kind: ClassVar[AlertKind]

    def see_curve(
        self, array: Array, reading: Reading, found: Deviation | None, faults: CurveFaults
    ) -> bool:
        """Take in a sweep or a set of key points."""
        return False

    def see_slot(self, array: Array, slot: Slot) -> bool:
        """Take in a quarter of an hour of daylight."""
        return False

    def see_day(self, array: Array, day: DayTable) -> None:
        """Take in a finished day."""

    def findings(self, array: Array) -> list[Finding]:
        """What is wrong now."""
        raise NotImplementedError

    def from_watch(self, array: Array, watch: Watch, day_one: float, **words: Any) -> Finding:
        """The finding of a raised watch. `day_one` is the part of it that the baseline holds."""
        finding = Finding(
            kind=self.kind,
            since_s=watch.since_s,
            loss=watch.loss,
            lost_wh=array.lost_since_wh(watch.since_wh, watch.loss or 0.0),
            evidence=dict(watch.evidence),
            **words,
        )
        if day_one or (
            array.keeper.datasheet and not array.keeper.model and self.kind != "mismatch"
        ):
            against_datasheet(finding)
        return finding

    def from_losses(self, array: Array, losses: list[Loss], **words: Any) -> Finding:
        """The finding of lasting losses that have one cause."""
        evidence: Json = {"reference": losses[0].reference}
        if losses[0].partner:
            evidence["compared_with"] = losses[0].partner
        for quantity in ("current", "voltage"):
            if these := [loss for loss in losses if loss.quantity == quantity]:
                evidence[f"{quantity}_ratio"] = 1 - total_loss(these)
        return Finding(
            kind=self.kind,
            since_s=min(loss.since_s for loss in losses),
            loss=total_loss(losses),
            lost_wh=sum(array.lost_since_wh(loss.since_wh, loss.fraction) for loss in losses),
            evidence=evidence,
            steps=sum(loss.sudden for loss in losses),
            **words,
        )


def vote(array: Array, watch: Watch, reading: Reading, symptom: Symptom | None) -> bool:
    """Count what a curve shows. Returns whether the watch was raised or cleared by it."""
    was_active = watch.active
    if symptom and symptom.present:
        evidence = symptom.evidence or {}
        watch.confirm(reading, array.persistence_s, symptom.loss, evidence, array.live.possible_wh)
    elif symptom and not (symptom.hidden and watch.active):
        watch.deny(reading, array.persistence_s)
    return watch.active != was_active


def against_datasheet(finding: Finding) -> None:
    """Mark a finding as one that the array may have had from its first day."""
    finding.evidence["compared_with"] = "datasheet"
    finding.advice = f"{DATASHEET_ADVICE} {finding.advice}"


def compared_with(loss: Loss) -> str:
    """The end of a sentence that says what a loss was found against."""
    if loss.partner:
        return f"than usual beside {loss.partner}"
    if loss.reference == "sensor":
        return (
            "than the light allows" if loss.quantity == "current" else "than its temperature allows"
        )
    return "than on its earlier clear days" if loss.quantity == "current" else "than usual"


def daily_hours(array: Array, start_s: float, end_s: float) -> Json:
    """The evidence of a loss that returns between these times of day."""
    zone = array.timezone or UTC
    start, end = (datetime.fromtimestamp(seconds, zone) for seconds in (start_s, end_s))
    return {"daily_from": f"{start:%H:%M}", "daily_until": f"{end:%H:%M}", "timezone": str(zone)}


def shade_advice(hours: Json) -> str:
    """What to do about shade at these hours."""
    return (
        f"Look for what shades the array between {hours['daily_from']} and {hours['daily_until']} "
        f"({hours['timezone']}), such as a branch that has grown."
    )
