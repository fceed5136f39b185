"""Standing alerts: at most one of each kind, with one id from raising to clearing."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, tzinfo
from typing import Literal, NamedTuple

from pvedge.diagnosis.advice import advice_for
from pvedge.diagnosis.watch import DailyWatch, Watch
from pvedge.events import (
    ALERT_KINDS,
    AlertEvent,
    AlertKind,
    Event,
    Json,
    RecurrenceEvent,
    Severity,
    plain,
)

_CRITICAL_LOSS = 0.25
_MINOR_LOSS = 0.05


class Finding(NamedTuple):
    """What is wrong, in numbers."""

    loss: float | None
    evidence: Json


def finding_of(watch: Watch, timezone: tzinfo | None) -> Finding:
    """A standing watch's finding, with its hours if it keeps any."""
    evidence = watch.evidence
    if isinstance(watch, DailyWatch) and (hours := watch.hours()):
        zone = timezone or UTC
        start, end = (datetime.fromtimestamp(seconds, zone) for seconds in hours)
        evidence = evidence | {
            "daily_from": f"{start:%H:%M}",
            "daily_until": f"{end:%H:%M}",
            "timezone": str(zone),
        }
    return Finding(watch.loss, evidence)


@dataclass
class Alert:
    """One episode, with its latest finding."""

    id: str
    time: datetime
    loss: float | None
    evidence: Json

    def event(
        self, kind: AlertKind, state: Literal["raised", "cleared"], time: datetime, array: str
    ) -> AlertEvent:
        """As users see it."""
        evidence = {
            key: float(f"{value:.4g}") if isinstance(value, float) else value
            for key, value in self.evidence.items()
        }
        return AlertEvent(
            time=time,
            array=array,
            id=self.id,
            kind=kind,
            state=state,
            severity=self._severity(kind),
            loss_fraction=None if self.loss is None else round(self.loss, 4),
            evidence=evidence,
            advice=advice_for(kind, evidence),
        )

    def recurrence(self, kind: AlertKind, time: datetime, array: str) -> RecurrenceEvent:
        """The hours that it keeps, which are rarely known yet when it is raised."""
        return RecurrenceEvent(
            time=time,
            array=array,
            id=self.id,
            kind=kind,
            severity=self._severity(kind),
            advice=advice_for(kind, self.evidence),
            **{key: self.evidence[key] for key in ("daily_from", "daily_until", "timezone")},
        )

    def _severity(self, kind: AlertKind) -> Severity:
        if self.loss is None:
            return "warning"
        if "daily_from" in self.evidence:
            return "warning" if self.loss >= _CRITICAL_LOSS else "info"
        if kind == "open_circuit" or self.loss >= _CRITICAL_LOSS:
            return "critical"
        return "info" if kind == "mismatch" and self.loss < _MINOR_LOSS else "warning"


@dataclass
class Alerts:
    """The standing alerts. `raised` counts all so far, so that no two share an id."""

    standing: dict[AlertKind, Alert] = field(default_factory=dict)
    raised: int = 0

    def reconcile(
        self, findings: Mapping[AlertKind, Finding], time: datetime, array: str
    ) -> list[Event]:
        """Raise what is new, clear what is gone, and bring the rest up to date."""
        events: list[Event] = []
        for kind, (loss, evidence) in findings.items():
            alert = self.standing.get(kind)
            had_hours = alert is not None and "daily_from" in alert.evidence
            if alert:
                alert.loss, alert.evidence = loss, plain(evidence)
            else:
                self.raised += 1
                seed = f"{array}/{kind}/{time.timestamp()}/{self.raised}".encode(errors="replace")
                name = f"{kind}-{time:%Y%m%d}-{hashlib.sha256(seed).hexdigest()[:8]}"
                self.standing[kind] = alert = Alert(name, time, loss, plain(evidence))
                events.append(alert.event(kind, "raised", time, array))
            if "daily_from" in evidence and not had_hours:
                events.append(alert.recurrence(kind, time, array))
        for kind in ALERT_KINDS if len(self.standing) > len(findings) else ():
            if kind not in findings and (gone := self.standing.pop(kind, None)):
                events.append(gone.event(kind, "cleared", time, array))
        return events
