"""How an array stands now, in a word and a sentence."""

from datetime import datetime, tzinfo
from typing import Literal

from pvedge.diagnosis.gate import DARK_W_M2
from pvedge.diagnosis.memory import Live, Memory
from pvedge.diagnosis.settings import MonitorSettings
from pvedge.events import ALERT_TITLES, AlertEvent, ArrayState

Status = Literal["ok", "alert", "learning", "night", "waiting"]

_STALE_S = 3 * 3600.0
_SEVERITIES = ("critical", "warning", "info")
_NOT_COMPARED = {
    "low_light": "there is too little light",
    "light_changing": "the light is changing",
    "curtailed": "the inverter is limiting power",
    "incomplete_curve": "the last sweep was incomplete",
    "no_current": "no current flows",
    "no_irradiance": "there is no irradiance reading",
    "no_temperature": "there is no temperature reading",
}


def array_state(
    memory: Memory, time: datetime, array: str, settings: MonitorSettings, timezone: tzinfo | None
) -> ArrayState:
    """The state at `time`. Readings that have gone stale are left out."""
    live, baseline, estimate = memory.live, memory.baseline, memory.site.soiling.estimate
    alerts = [
        alert.event(kind, "raised", alert.time, array)
        for kind, alert in live.alerts.standing.items()
    ]
    alerts.sort(key=lambda alert: (_SEVERITIES.index(alert.severity), -(alert.loss_fraction or 0)))
    progress = (
        None if baseline.model else min(memory.pool.progress(settings.learning_samples), 0.99)
    )
    latest = live.latest
    if latest and abs((time - latest.time).total_seconds()) > _STALE_S:
        latest = None
    status, message = _headline(
        live, alerts, progress, bool(latest), live.links.is_day(time, timezone)
    )
    kept = estimate.ratio if estimate and "soiling" not in live.alerts.standing else 1.0
    for alert in alerts:
        kept *= 1 - (alert.loss_fraction or 0)
    known = estimate or any(alert.loss_fraction is not None for alert in alerts)
    return ArrayState(
        time=time,
        array=array,
        status=status,
        message=message,
        measured_w=latest.measured_w if latest else None,
        expected_w=latest.expected_w if latest else None,
        irradiance_w_m2=latest.irradiance_w_m2 if latest else None,
        temperature_c=latest.temperature_c if latest else None,
        soiling_ratio=estimate.ratio if estimate else None,
        loss_fraction=1 - kept if known else None,
        model_version=baseline.version if baseline.model else None,
        learning_fraction=progress,
        last_sweep_time=live.last_sweep_time,
        alerts=[alert.to_json() for alert in alerts],
    )


def _headline(
    live: Live, alerts: list[AlertEvent], progress: float | None, fresh: bool, is_day: bool
) -> tuple[Status, str]:
    if alerts:
        return "alert", " ".join(map(_summary, alerts))
    latest = live.latest if fresh else None
    light_w_m2 = latest.irradiance_w_m2 if latest else None
    if latest and light_w_m2 is not None and light_w_m2 < DARK_W_M2:
        return "night", "Night: waiting for light."
    if not latest or latest.reason == "no_reading":
        known_dark = light_w_m2 is None and not is_day and bool(live.links.lit_slots)
        if known_dark:
            return "night", "Night: waiting for light."
        for name, link in live.links.failing.items():
            return "waiting", f"No answer from {name}: {link.cause}"
        return "waiting", "Waiting for a measurement."
    obstacle = _NOT_COMPARED.get(latest.reason or "", "a sensor's reading is in doubt")
    if progress is not None:
        message = f"Learning the array's baseline: {100 * progress:.0f} % done"
        return "learning", f"{message}; {obstacle}." if latest.reason else f"{message}."
    return "ok", f"No fault found; just now {obstacle}." if latest.reason else "No fault found."


def _summary(alert: AlertEvent) -> str:
    text, evidence = ALERT_TITLES[alert.kind], alert.evidence
    if alert.kind == "communication":
        return f"No answer from {evidence['device']}: {evidence['cause'].rstrip('.')}."
    if alert.loss_fraction is not None:
        text += f": {100 * alert.loss_fraction:.0f} % of power lost"
    if "daily_from" in evidence:
        text += f" daily from {evidence['daily_from']} to {evidence['daily_until']}"
    return f"{text}."
