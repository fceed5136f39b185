"""What happened to one array over a period: the figures of the report."""

from dataclasses import dataclass
from datetime import date
from itertools import groupby

from pvedge.events import Json
from pvedge.store.history import ArrayHistory
from pvedge.web import records
from pvedge.web.daylight import day_record
from pvedge.web.overview import LEVELS
from pvedge.web.sweeps import sweep_record

LONGEST_SHORT_DAYS = 4


@dataclass(frozen=True)
class Totals:
    """Sums over some days; None where no day has the figure."""

    days: int
    measured_wh: float | None
    expected_share: float | None
    dirt_wh: float | None
    performance_ratio: float | None


def totals(days: list[Json]) -> Totals:
    """Add up day records. Measured is held against expected only on days that have both."""
    produced = [day for day in days if day["measured_wh"] is not None]
    compared = [day for day in produced if day["expected_wh"]]
    rated = [day for day in produced if day["performance_ratio"] and day["insolation_wh_m2"]]
    dirt_wh = [day["soiling"]["energy_lost_wh"] or 0 for day in days if day["soiling"]]
    # Weighted by sunshine, as the ratio of the whole period would be.
    weighted = sum(day["performance_ratio"] * day["insolation_wh_m2"] for day in rated)
    return Totals(
        days=len(produced),
        measured_wh=_sum(produced, "measured_wh") if produced else None,
        expected_share=(
            _sum(compared, "measured_wh") / _sum(compared, "expected_wh") if compared else None
        ),
        dirt_wh=sum(dirt_wh) if dirt_wh else None,
        performance_ratio=weighted / _sum(rated, "insolation_wh_m2") if rated else None,
    )


def _sum(days: list[Json], key: str) -> float:
    return float(sum(day[key] for day in days))


def by_month(days: list[Json]) -> dict[date, list[Json]]:
    """Day records under the first day of their month."""
    groups = groupby(days, key=lambda day: date.fromisoformat(day["date"]).replace(day=1))
    return {month: list(group) for month, group in groups}


@dataclass(frozen=True)
class ArrayPeriod:
    """An array's records within the period, as they stood at its end."""

    name: str
    module: Json
    days: list[Json]
    power: list[Json]
    cleanings: list[Json]
    alerts: list[Json]
    baseline: Json | None
    last_sweep: Json | None

    @property
    def open_alerts(self) -> list[Json]:
        """The alerts that had not cleared, the most urgent first."""
        standing = (alert for alert in self.alerts if alert["cleared"] is None)
        return sorted(standing, key=lambda alert: LEVELS.index(alert["severity"]))

    @property
    def verdict(self) -> tuple[str, str]:
        """A level and a few words. Without readings and a baseline, nothing is called fine."""
        if self.open_alerts:
            return self.open_alerts[0]["severity"], self.open_alerts[0]["title"]
        if not self.days:
            return "waiting", "No readings"
        if self.baseline is None:
            return "learning", "Not judged yet"
        return "ok", "No open problems"


def read_period(history: ArrayHistory, state: Json | None, first: date, last: date) -> ArrayPeriod:
    """Gather the period. The figures in `state` count only if the period reaches to the present."""
    is_current = state is not None and history.day_after(last) is None
    standing = state["alerts"] if state and is_current else []
    alerts = [
        alert | {"sweep": alert["sweep_id"] and sweep_record(history, alert["sweep_id"])}
        for alert in reversed(records.alerts(history, standing, last))
        if alert["cleared"] is None or history.day_of(alert["cleared"]) >= first
    ]
    baselines = (each for each in records.models(history) if history.day_of(each["time"]) <= last)
    days = records.days(history, first, last)
    return ArrayPeriod(
        name=history.name,
        module=history.module,
        days=days,
        power=_power_if_short(history, days),
        cleanings=records.cleanings(history, first, last),
        alerts=alerts,
        baseline=next(baselines, None),
        last_sweep=_last_good_sweep(history, days),
    )


def _power_if_short(history: ArrayHistory, days: list[Json]) -> list[Json]:
    """Power through the hours, for a period too short to be told in daily sums."""
    dates = [date.fromisoformat(day["date"]) for day in days]
    if not dates or (dates[-1] - dates[0]).days >= LONGEST_SHORT_DAYS:
        return []
    return [point for day in dates for point in day_record(history, day, day)["points"]]


def _last_good_sweep(history: ArrayHistory, days: list[Json]) -> Json | None:
    """The brightest judged sweep of the last day with one: the very last is of dusk."""
    last_day = next((day["date"] for day in reversed(days) if day["metrics"]), None)
    readings = history.readings(date.fromisoformat(last_day)) if last_day else []
    judged = [each for each in readings if each.sweep_id and each.accepted]
    best = max(judged, key=lambda each: each.measured_w or 0, default=None)
    return sweep_record(history, best.sweep_id) if best and best.sweep_id else None
