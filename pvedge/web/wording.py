"""The plain words that the page and the report share."""

from collections.abc import Callable
from datetime import date, datetime, tzinfo
from typing import Any

from pvedge.events import ALERT_TITLES, Json

_UNITS = {
    "_w_m2": "W/m²",
    "_ohm": "Ω",
    "_w": "W",
    "_v": "V",
    "_a": "A",
    "_c": "°C",
    "_s": "s",
    "_days": "days",
}
_SYMBOLS = {"isc": "Isc", "voc": "Voc", "imp": "Imp", "vmp": "Vmp", "pmp": "Pmp", "stc": "at STC"}


def alert_title(alert: Json) -> str:
    """What an alert means to someone who is not an engineer."""
    evidence = alert["evidence"]
    if alert["kind"] == "mismatch" and "daily_from" in evidence:
        return f"Shade each day from {evidence['daily_from']} to {evidence['daily_until']}"
    return ALERT_TITLES[alert["kind"]]


def sentence(text: str) -> str:
    """`text` with a capital first letter, and the rest as it is."""
    return text[:1].upper() + text[1:]


def percent(fraction: float) -> str:
    """A fraction as a percentage, with a decimal only below ten."""
    return f"{100 * fraction:.{0 if abs(fraction) >= 0.0995 else 1}f}\u00a0%"


def share(fraction: float) -> str:
    """A fraction near one, where the decimal matters."""
    return f"{100 * fraction:.1f}\u00a0%"


def or_dash(to_text: Callable[[float], str], value: float | None) -> str:
    """The value as text, or a dash where it is not known."""
    return "–" if value is None else to_text(value)


def number(value: float) -> str:
    """About three figures, with no exponent for everyday sizes."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def energy(energy_wh: float) -> str:
    """Energy in the unit that suits its size."""
    for unit, size_wh, from_wh in (("MWh", 1e6, 1e7), ("kWh", 1e3, 1e3)):
        if abs(energy_wh) >= from_wh:
            return f"{number(energy_wh / size_wh)}\u00a0{unit}"
    return f"{energy_wh:.0f}\u00a0Wh"


def count(amount: int, noun: str) -> str:
    """`1 array`, `2 arrays`."""
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def day(iso_date: str) -> str:
    """`3 Jun 2026`."""
    parsed = date.fromisoformat(iso_date)
    return f"{parsed.day} {parsed:%b %Y}"


def moment(time: datetime, zone: tzinfo) -> str:
    """`3 Jun 2026, 14:05` at the site."""
    local = time.astimezone(zone)
    return f"{local.day} {local:%b %Y, %H:%M}"


def evidence_lines(evidence: Json, zone: tzinfo) -> list[tuple[str, str]]:
    """An alert's evidence as (label, value) for people; a key's ending gives its unit."""
    return [
        _evidence_line(key, value, zone)
        for key, value in evidence.items()
        if value is not None and key != "sweep_time"
    ]


def _evidence_line(key: str, value: Any, zone: tzinfo) -> tuple[str, str]:
    if key == "since":
        return "First seen", moment(datetime.fromisoformat(value), zone)
    ending = next(
        (ending for ending in (*_UNITS, "_fraction", "_per_day", "_wh") if key.endswith(ending)), ""
    )
    words = key.removesuffix(ending).split("_")
    label = sentence(" ".join(_SYMBOLS.get(word, word) for word in words))
    if isinstance(value, bool):
        return label, "yes" if value else "no"
    if isinstance(value, list):
        return label, ", ".join(map(str, value))
    if not isinstance(value, int | float):
        return label, str(value)
    if ending == "_fraction":
        return label, percent(value)
    if ending == "_wh":
        return label, energy(value)
    if ending == "_per_day":
        return label, f"{100 * value:.2f}\u00a0% a day"
    return label, f"{number(value)}\u00a0{_UNITS.get(ending, '')}".strip()
