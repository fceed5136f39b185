"""`mismatch`: steps in the curve, from new shade or from cells that give less than the rest.

Steps that the site has always had at this place of the sun are fixed shade, and raise nothing.
"""

from dataclasses import dataclass, field

import numpy as np

from pvedge.diagnosis.alerts.finding import Finding, percent
from pvedge.diagnosis.alerts.persistence import HALF_HOUR_S, DailyWatch
from pvedge.diagnosis.detectors.base import Array, Detector, daily_hours, shade_advice, vote
from pvedge.diagnosis.features.curve_faults import CurveFaults
from pvedge.diagnosis.features.daily_totals import DayTable
from pvedge.diagnosis.features.deviation import Deviation
from pvedge.diagnosis.features.reading import Reading
from pvedge.diagnosis.features.slots import Slot
from pvedge.diagnosis.solar_clock import HOUR_S
from pvedge.diagnosis.trends.level import DAYS_OF_EVIDENCE
from pvedge.physics.sun import DAY_S

# A step that may be fixed shade counts only once it has lasted longer than a shadow does.
_LONGEST_SHADOW_S = 3.5 * HOUR_S
# A sunny day's energy is about that of this many hours of good light.
_SUNNY_HOURS = 8.0
_ADVICE = (
    "Look from the ground for shade, leaves or droppings on part of the array. If there is none, "
    "have an installer look for a cracked or hot cell."
)


@dataclass
class Mismatch(Detector):
    """`stepped_for_s` is how long the curves have had steps without a break, up to `last_s`."""

    kind = "mismatch"
    watch: DailyWatch = field(default_factory=DailyWatch)
    last_s: float = 0.0
    stepped_for_s: float = 0.0

    def see_curve(
        self, array: Array, reading: Reading, found: Deviation | None, faults: CurveFaults
    ) -> bool:
        symptom = faults.mismatch
        if symptom and symptom.present:
            self.stepped_for_s += min(abs(reading.seconds - self.last_s), HOUR_S / 2)
            brief = self.stepped_for_s < _LONGEST_SHADOW_S - array.persistence_s
            # Snow that no probe shows slides off within hours of sunshine, as a shadow passes.
            passing = self._may_be_fixed(array) or array.may_have_snow
            if brief and reading.timed and not self.watch.active and passing:
                symptom = None
        elif symptom:
            self.stepped_for_s = 0.0
        self.last_s = reading.seconds
        changed = vote(array, self.watch, reading, symptom)
        if symptom and symptom.present and not self.watch.active:
            changed = self.watch.days >= DAYS_OF_EVIDENCE and self.returns_daily(array)
            if changed:
                self.watch.activate()
        return changed

    def returns_daily(self, array: Array) -> bool:
        """Whether new steps have come at the same hours on two days, and are worth an alert."""
        return self._daily_share() * (self.watch.loss or 0.0) > array.settings.fault_loss_fraction

    def see_slot(self, array: Array, slot: Slot) -> bool:
        self._forget_snow(array)
        return False

    def see_day(self, array: Array, day: DayTable) -> None:
        self._forget_snow(array)
        if not self.watch.active:
            self.stepped_for_s /= 2

    def findings(self, array: Array) -> list[Finding]:
        watch = self.watch
        if not watch.active:
            return []
        # An alert that an earlier release raised has no words for its shade until the next sweep.
        shade = watch.evidence.get("shade", "the curve has a step")
        summary = (
            f"{shade[0].upper()}{shade[1:]}, which costs {percent(watch.loss or 0)} of the power."
        )
        finding = self.from_watch(array, watch, 0.0, summary=summary, advice=_ADVICE)
        if span := watch.hours():
            hours = daily_hours(array, *span)
            finding.share = self._daily_share() * (finding.loss or 0.0)
            finding.lost_wh = array.lost_since_wh(watch.since_wh, finding.share)
            finding.evidence |= hours
            finding.advice = shade_advice(hours)
        return [finding]

    def _daily_share(self) -> float:
        """The share of a sunny day that the steps last, if they keep hours, and otherwise 0."""
        start_s, end_s = self.watch.hours() or (0.0, 0.0)
        # They begin and end somewhere within their first and their last half hour.
        lasting_s = max((end_s - start_s) % DAY_S - HALF_HOUR_S / 2, 0.0)
        return min(lasting_s / HOUR_S / _SUNNY_HOURS, 1.0)

    def _forget_snow(self, array: Array) -> None:
        """Steps that were put down to snow are no evidence once it has gone."""
        watch, live = self.watch, array.live
        if watch.active and not live.snow.covered and not live.alerts.find(self.kind, "array"):
            watch.reset()

    @staticmethod
    def _may_be_fixed(array: Array) -> bool:
        """Whether the sun stands where it has been shaded before, or where it has not been yet."""
        row, column = array.step_row, array.clock.column
        if not row.known[column]:
            return array.keeper.model is None
        beside = row.values.take(np.arange(column - 1, column + 2), mode="wrap")
        return bool(
            beside.min() < -array.settings.fault_loss_fraction / 3 or not row.familiar[column]
        )
