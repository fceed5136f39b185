"""An array's history put together as people think of it: days, cleanings, alerts and models."""

from collections import defaultdict
from datetime import date, timedelta, tzinfo

from pvedge.events import Json
from pvedge.store.history import LAST_DAY, ArrayHistory
from pvedge.web.wording import alert_title, evidence_lines

_ENERGY_KEYS = ("measured_wh", "expected_wh", "insolation_wh_m2", "performance_ratio")
_SOILING_KEYS = ("ratio", "low", "high", "rate_per_day", "energy_lost_wh", "cleaning_pays_in_days")
# The monitor sums a day up after dusk, which in summer or in a foreign time zone is past midnight.
_DUSK_TO_DAYTIME = timedelta(hours=6)


def days(history: ArrayHistory, first: date, last: date) -> list[Json]:
    """One record for each day that has anything, oldest first."""
    records: dict[date, Json] = defaultdict(
        lambda: {**dict.fromkeys(_ENERGY_KEYS), "soiling": None, "metrics": {}}
    )
    for day, summary in history.summaries(first, last).items():
        records[day]["metrics"] = summary["metrics"]
    # A day comes in parts after the clock has been set back. The largest gives the ratio.
    parts = sorted(
        _daily(history, "day", first, last), key=lambda part: part[1]["measured_wh"] or 0
    )
    for day, body in parts:
        for key in _ENERGY_KEYS:
            adds = key != "performance_ratio" and records[day][key] is not None
            records[day][key] = records[day][key] + (body[key] or 0) if adds else body[key]
    for day, body in _daily(history, "soiling", first, last):
        records[day]["soiling"] = {key: body[key] for key in _SOILING_KEYS}
    return [{"date": day.isoformat(), **records[day]} for day in sorted(records)]


def cleanings(history: ArrayHistory, first: date, last: date) -> list[Json]:
    """Washes, rain and other recoveries, oldest first."""
    return [
        {"date": day.isoformat(), **{key: body[key] for key in ("cause", "recovered_fraction")}}
        for day, body in _daily(history, "cleaning", first, last)
    ]


def _daily(history: ArrayHistory, kind: str, first: date, last: date) -> list[tuple[date, Json]]:
    """Events under the day that they are about, in the order of those days."""
    dated = []
    for event in history.events(kind, first, last + timedelta(days=1)):
        at_dusk = event.body.get("cause") != "recorded"
        day = history.day_of(event.time - _DUSK_TO_DAYTIME if at_dusk else event.time)
        if first <= day <= last:
            dated.append((day, event.body))
    return sorted(dated, key=lambda pair: pair[0])


def alerts(history: ArrayHistory, standing: list[Json], last: date = LAST_DAY) -> list[Json]:
    """Each alert from raising to clearing, newest first, as things stood on the day `last`.

    `standing` has the current figures. A cleared alert keeps its first or last loss, the greater.
    """
    episodes: dict[str, Json] = {}
    for event in history.events("alert", last=last):
        body = event.body
        if body["state"] == "raised":
            first = {"raised": event.time, "cleared": None, "sweep_id": None}
            episode = episodes.setdefault(body["id"], first)
            episode |= _described(body, history.zone)
            episode["sweep_id"] = event.sweep_id or episode["sweep_id"]
        elif body["id"] in episodes:
            episode = episodes[body["id"]]
            episode["cleared"] = event.time
            if (body["loss_fraction"] or 0) > (episode["loss_fraction"] or 0):
                episode |= _described(body, history.zone)
    for body in standing:
        if body["id"] in episodes:
            episodes[body["id"]] |= _described(body, history.zone)
    return list(episodes.values())[::-1]


def models(history: ArrayHistory) -> list[Json]:
    """Every baseline that was adopted, newest first."""
    return [
        {"time": event.time, **{key: event.body[key] for key in ("version", "origin", "model")}}
        for event in history.events("model")
    ][::-1]


def _described(alert: Json, zone: tzinfo) -> Json:
    keys = ("id", "kind", "severity", "loss_fraction", "advice", "evidence")
    return {key: alert[key] for key in keys} | {
        "title": alert_title(alert),
        "evidence_text": evidence_lines(alert["evidence"], zone),
    }
