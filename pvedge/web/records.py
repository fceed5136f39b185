"""An array's history put together as people think of it: days, cleanings, alerts and models."""

from collections import defaultdict
from datetime import date

from pvedge.events import Json
from pvedge.store.history import ArrayHistory
from pvedge.web.wording import alert_title, evidence_lines

_ENERGY_KEYS = ("measured_wh", "expected_wh", "insolation_wh_m2", "performance_ratio")
_SOILING_KEYS = ("ratio", "low", "high", "rate_per_day", "energy_lost_wh", "cleaning_pays_in_days")


def days(history: ArrayHistory, first: date, last: date) -> list[Json]:
    """One record for each day that has anything, oldest first."""
    records: dict[date, Json] = defaultdict(
        lambda: {**dict.fromkeys(_ENERGY_KEYS), "soiling": None, "metrics": {}}
    )
    for day, summary in history.summaries(first, last).items():
        records[day]["metrics"] = summary["metrics"]
    for event in history.events("day", first, last):
        record = records[history.day_of(event.time)]
        # A day comes in two parts after the clock has been set back.
        for key in _ENERGY_KEYS:
            value = event.body.get(key)
            adds = key != "performance_ratio" and record[key] is not None
            record[key] = record[key] + (value or 0) if adds else value
    for event in history.events("soiling", first, last):
        records[history.day_of(event.time)]["soiling"] = {
            key: event.body.get(key) for key in _SOILING_KEYS
        }
    return [{"date": day.isoformat(), **records[day]} for day in sorted(records)]


def cleanings(history: ArrayHistory, first: date, last: date) -> list[Json]:
    """Washes, rain and other recoveries, oldest first."""
    return [
        {
            "date": history.day_of(event.time).isoformat(),
            "cause": event.body["cause"],
            "recovered_fraction": event.body.get("recovered_fraction"),
        }
        for event in history.events("cleaning", first, last)
    ]


def alerts(history: ArrayHistory, standing: list[Json]) -> list[Json]:
    """Each alert from raising to clearing, newest first. `standing` has the current figures."""
    episodes: dict[str, Json] = {}
    for event in history.events("alert"):
        body = event.body
        if body["state"] == "raised":
            first = {"raised": event.time, "cleared": None, "sweep_id": None}
            episode = episodes.setdefault(body["id"], first)
            episode |= _described(body) | {"sweep_id": event.sweep_id or episode["sweep_id"]}
        elif body["id"] in episodes:
            episodes[body["id"]]["cleared"] = event.time
    for body in standing:
        if body["id"] in episodes:
            episodes[body["id"]] |= _described(body)
    return list(episodes.values())[::-1]


def models(history: ArrayHistory) -> list[Json]:
    """Every baseline that was adopted, newest first."""
    return [
        {"time": event.time, **{key: event.body[key] for key in ("version", "origin", "model")}}
        for event in history.events("model")
    ][::-1]


def _described(alert: Json) -> Json:
    keys = ("id", "kind", "severity", "loss_fraction", "advice", "evidence")
    return {key: alert[key] for key in keys} | {
        "title": alert_title(alert["kind"]),
        "evidence_text": evidence_lines(alert["evidence"]),
    }
