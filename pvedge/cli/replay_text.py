"""A replay for people: what happened as it goes, and how things stand at the end."""

from collections import Counter
from datetime import datetime, tzinfo

from pvedge.cli.event_text import print_event, print_wrapped
from pvedge.events import AlertEvent, ArrayState, DayEvent, Event, SampleEvent, SoilingEvent

_SOILING_STEP = 0.02
_REASONS_SHOWN = 4
_LABEL_WIDTH = 14


class Narrator:
    """Prints events, and keeps only the totals."""

    def __init__(self, zone: tzinfo, *, samples: bool) -> None:
        self._zone, self._samples = zone, samples
        self._first_time: datetime | None = None
        self._reasons = Counter[str | None]()
        self._raised = Counter[str]()
        self._measured_wh = self._expected_wh = 0.0
        self._days = 0
        self._soiling: SoilingEvent | None = None
        self._ratio_told = 1.0

    def tell(self, events: list[Event]) -> None:
        """Print the events that are news."""
        for event in events:
            self._tell(event)

    def _tell(self, event: Event) -> None:
        match event:
            case SampleEvent():
                self._first_time = self._first_time or event.time
                self._reasons[event.reason] += 1
            case AlertEvent(state="raised"):
                self._raised[event.kind.replace("_", " ")] += 1
            case DayEvent() if event.expected_wh:
                self._measured_wh += event.measured_wh
                self._expected_wh += event.expected_wh
                self._days += 1
            case SoilingEvent():
                self._soiling = event
                if abs(event.ratio - self._ratio_told) < _SOILING_STEP:
                    return
                self._ratio_told = event.ratio
        print_event(event, False, timezone=self._zone, samples=self._samples, array=False)

    def summarise(self, state: ArrayState) -> None:
        """Print the totals, and the alerts that still stand with their advice."""
        first, last = (
            time.astimezone(self._zone) for time in (self._first_time or state.time, state.time)
        )
        total, used = self._reasons.total(), self._reasons.pop(None, 0)
        print()
        _row("Period", f"{first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} ({self._zone})")
        _row("Measurements", f"{total:,}, of which {used:,} could be judged")
        if self._reasons:
            common = self._reasons.most_common(_REASONS_SHOWN)
            rest = self._reasons.total() - sum(count for _, count in common)
            counts = [*common, ("other", rest)] if rest else common
            _row("Set aside", ", ".join(f"{str(why).replace('_', ' ')} {n:,}" for why, n in counts))
        _row(
            "Baseline",
            f"model {state.model_version}" if state.model_version else f"none yet. {state.message}",
        )
        if self._days:
            measured_kwh, expected_kwh = self._measured_wh / 1000, self._expected_wh / 1000
            share = f"{100 * measured_kwh / expected_kwh:.1f} % on {self._days} day(s)"
            _row("Energy", f"{measured_kwh:,.1f} of {expected_kwh:,.1f} kWh expected, {share}")
        if soiling := self._soiling:
            day = f"{soiling.time.astimezone(self._zone):%Y-%m-%d}"
            ratio = f"{soiling.ratio:.3f} ({soiling.low:.3f} to {soiling.high:.3f})"
            _row("Soiling", f"ratio {ratio} on {day}; 1 is clean")
        kinds = ", ".join(f"{kind} {count}" for kind, count in self._raised.most_common())
        _row(
            "Alerts",
            f"{self._raised.total()} raised ({kinds}), {len(state.alerts)} standing"
            if kinds
            else "none",
        )
        for alert in state.alerts:
            loss = (
                f", losing {alert['loss_fraction'] * 100:.1f} %" if alert["loss_fraction"] else ""
            )
            _row("Standing", f"{alert['kind'].replace('_', ' ')}{loss}. {alert['advice']}")


def _row(label: str, text: str) -> None:
    print_wrapped(label.ljust(_LABEL_WIDTH), text)
