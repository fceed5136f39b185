"""`communication`: a device does not answer, or its readings are frozen or empty."""

from dataclasses import dataclass, field
from datetime import datetime

from pvedge.diagnosis.alerts.finding import Finding
from pvedge.diagnosis.detectors.base import Array, Detector
from pvedge.diagnosis.detectors.no_output import NoOutput
from pvedge.diagnosis.features.slots import Output, Slot
from pvedge.diagnosis.solar_clock import HOUR_S

# Frozen readings are sure after a few hours. Logs have empty days now and then, so empty readings
# count only after about three days of daylight.
_FROZEN_S, _EMPTY_S = 3 * HOUR_S, 26 * HOUR_S
_ADVICE = (
    "Check the device's power, its cable or network, and its address and port settings. "
    "`pvedge check` tests them."
)
_STALE_ADVICE = "Restart the inverter's data logger or gateway, and check that the inverter runs."


@dataclass
class Communication(Detector):
    """The run of daylight without a usable reading, and whether its last ones were frozen."""

    kind = "communication"
    run: NoOutput = field(default_factory=NoOutput)
    frozen: bool = False

    def see_slot(self, array: Array, slot: Slot) -> bool:
        run = self.run
        if slot.output not in (Output.FROZEN, Output.MISSING):
            if run.seconds and slot.output in (Output.STOPPED, Output.OPEN):
                self.run = NoOutput()
                return run.active
            return bool(run.seconds) and run.add(slot, False, 0.0)
        self.frozen = slot.output is Output.FROZEN
        lit = array.should_produce(slot) or array.is_midday(slot)
        # A silent device has its own alert.
        unusable = lit and (self.frozen or not array.live.links.failing)
        return run.add(slot, unusable, _FROZEN_S if self.frozen else _EMPTY_S)

    def findings(self, array: Array) -> list[Finding]:
        found = [
            Finding(
                kind=self.kind,
                subject=device,
                since_s=datetime.fromisoformat(silence.since).timestamp(),
                evidence={"device": device, "cause": silence.cause, "failures": silence.failures},
                summary=f"No answer from {device}: {silence.cause.rstrip('.')}.",
                advice=_ADVICE,
            )
            for device, silence in array.live.links.failing.items()
            if silence.down
        ]
        if self.run.seconds:
            problem, state = (
                ("frozen", "stand still") if self.frozen else ("no_reading", "are missing")
            )
            stale = Finding(
                kind=self.kind,
                since_s=self.run.since_s,
                evidence={"problem": problem},
                summary=f"The array's readings {state}, so it is not being watched.",
                advice=_STALE_ADVICE,
                tentative=not self.run.active,
            )
            found.append(stale)
        return found
