"""`inverter_stopped`: the array has voltage, but nothing draws current from it.

Inverters stop now and then for a few hours and start again by themselves. Such a stop is booked
among the day's losses, and is not announced.
"""

from dataclasses import dataclass, field

from pvedge.diagnosis.alerts.finding import Finding
from pvedge.diagnosis.detectors.base import Array, Detector
from pvedge.diagnosis.detectors.no_output import NoOutput
from pvedge.diagnosis.features.slots import Output, Slot
from pvedge.diagnosis.solar_clock import HOUR_S

# In units of the persistence time. Nearly all the stops in the Madrid logs that ended by themselves
# were shorter than six hours. An input that is dead beside working ones is no fault of the grid.
_LONG_STOP, _LONG_STOP_ALONE = 6.5, 4.0
_ADVICE = (
    "Look at the inverter's display, and at its circuit breaker in the fuse box. If it does not "
    "start again, call an installer."
)


@dataclass
class InverterStopped(Detector):
    """An inverter that answers, but says that it is off, counts as stopped too."""

    kind = "inverter_stopped"
    run: NoOutput = field(default_factory=NoOutput)

    def see_slot(self, array: Array, slot: Slot) -> bool:
        if slot.output is Output.RUNNING and not self.run.seconds:
            return False
        stopped = slot.output is Output.STOPPED
        length = _LONG_STOP_ALONE if array.partner_runs() and slot.expected_w >= 0 else _LONG_STOP
        return self.run.add(
            slot, stopped and array.should_produce(slot), length * array.persistence_s
        )

    def findings(self, array: Array) -> list[Finding]:
        run = self.run
        if not run.seconds:
            return []
        hours = run.seconds / HOUR_S
        return [
            Finding(
                kind=self.kind,
                since_s=run.since_s,
                loss=1.0,
                lost_wh=run.lost_wh,
                evidence={"daylight_hours": hours},
                summary=f"The array has delivered nothing for {hours:.0f} hours of daylight.",
                advice=_ADVICE,
                tentative=not run.active,
            )
        ]
