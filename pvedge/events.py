"""What the monitor reports. `to_json` gives the form that users see and the store keeps."""

import math
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, ClassVar, Literal, get_args

Json = dict[str, Any]

AlertKind = Literal[
    "underperformance",
    "soiling",
    "mismatch",
    "series_resistance",
    "shunt",
    "low_voltage",
    "open_circuit",
    "sensor",
    "communication",
    "inverter_stopped",
    "snow",
    "degradation",
]
ALERT_KINDS: tuple[AlertKind, ...] = get_args(AlertKind)
ALERT_TITLES: dict[AlertKind, str] = {
    "underperformance": "Less power than expected",
    "soiling": "Dirty modules",
    "mismatch": "Shade or mismatched cells",
    "series_resistance": "Poor connection",
    "shunt": "Current leaking in the modules",
    "low_voltage": "Part of the voltage is missing",
    "open_circuit": "Open circuit",
    "sensor": "Sensor fault",
    "communication": "Device not answering",
    "inverter_stopped": "Inverter stopped",
    "snow": "Snow on the modules",
    "degradation": "Modules ageing too fast",
}
Severity = Literal["info", "warning", "critical"]
Actor = Literal["owner", "installer", "nobody"]
Reference = Literal["sensor", "peers", "clear_sky", "curve"]

# The keys of a day's `losses_wh`: the alert kinds that cost energy, and two that are no faults.
LOSS_TITLES: dict[str, str] = {
    **{
        kind: title
        for kind, title in ALERT_TITLES.items()
        if kind not in ("sensor", "communication")
    },
    "degradation": "Ageing of the modules",
    "shade": "Fixed shade",
    "curtailment": "Held back by the inverter",
}


_PLAIN_TYPES = {str, bool, int, type(None)}


def iso_time(time: datetime) -> str:
    """ISO 8601 in UTC, with milliseconds only where there are any."""
    precision = "milliseconds" if time.microsecond >= 1000 else "seconds"
    return time.astimezone(UTC).isoformat(timespec=precision).replace("+00:00", "Z")


def plain(value: Any) -> Any:
    """`value` as strict JSON holds it: times as text, NaN and infinity as None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, datetime):
        return iso_time(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return value


@dataclass(frozen=True, kw_only=True)
class Event:
    """Something that happened to one array."""

    event: ClassVar[str]
    time: datetime
    array: str

    def to_json(self) -> Json:
        """The event as one JSON object."""
        values: Json = {"event": self.event}
        for name, value in vars(self).items():
            values[name] = value if type(value) in _PLAIN_TYPES else plain(value)
        return values


@dataclass(frozen=True, kw_only=True)
class SampleEvent(Event):
    """One measurement against the model. `expected_w` is None while there is no model.

    `metrics` holds numbers derived from an accepted sweep, its values at standard test
    conditions among them. `reference` is what `expected_w` rests on.
    """

    event = "sample"
    source: Literal["sweep", "key_points", "operating_point"]
    measured_w: float | None
    expected_w: float | None
    accepted: bool
    reason: str | None = None
    learning: bool = False
    irradiance_w_m2: float | None = None
    temperature_c: float | None = None
    metrics: dict[str, float] = field(default_factory=dict)
    reference: Reference | None = None


@dataclass(frozen=True, kw_only=True)
class ModelEvent(Event):
    """A calibration was adopted. `model` is the content of a model file."""

    event = "model"
    version: int
    origin: Literal["learned", "widened", "adopted"]
    model: Json


@dataclass(frozen=True, kw_only=True)
class SoilingEvent(Event):
    """A day's soiling ratio (1 is clean) and its interval."""

    event = "soiling"
    ratio: float
    low: float
    high: float
    rate_per_day: float | None = None
    energy_lost_wh: float | None = None
    cleaning_pays_in_days: float | None = None


@dataclass(frozen=True, kw_only=True)
class CleaningEvent(Event):
    """The array became cleaner: a recorded wash, or a recovery seen in the data."""

    event = "cleaning"
    cause: Literal["recorded", "rain", "detected"]
    recovered_fraction: float | None = None


@dataclass(frozen=True, kw_only=True)
class DayEvent(Event):
    """A finished day's energy and weather-corrected performance ratio.

    `losses_wh` holds the energy lost to each cause of `LOSS_TITLES`; a cause that cost nothing is
    left out. `expected_wh` already allows for fixed shade and ageing.
    """

    event = "day"
    measured_wh: float
    expected_wh: float | None
    insolation_wh_m2: float
    performance_ratio: float | None
    sweep_cost_wh: float = 0.0
    losses_wh: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class DegradationEvent(Event):
    """The yearly change of power and its 95 % interval. −0.005 is half a percent lost a year."""

    event = "degradation"
    rate_per_year: float
    low: float
    high: float


@dataclass(frozen=True, kw_only=True)
class ShadeEvent(Event):
    """The array's fixed shade as it is known now. It is sent monthly, and is never an alert.

    Each of `cells` is a patch of the sun's path that has been seen in sunshine: `hour` (solar
    time), `declination_deg`, the `loss_fraction` of power there and, where the site's location is
    known, the sun's `azimuth_deg` and `elevation_deg`.
    """

    event = "shade"
    yearly_loss_wh: float
    loss_fraction: float
    cells: list[Json]


@dataclass(frozen=True, kw_only=True)
class AlertEvent(Event):
    """An alert was raised, revised or cleared. All events of one episode carry the same `id`.

    There is one alert for each `kind` and `subject`. The subject is "array", "site" for what
    several arrays share (`evidence["arrays"]` names them), "irradiance" or "temperature" for a
    sensor, or a device's name. An alert that has become much worse, or is better understood, is
    sent again as `raised` with the next `revision`.

    `summary` says in words what was seen, and `who` says who should follow the `advice`.
    `energy_lost_wh` and `cost` are the loss so far; `yearly_loss_wh` and `yearly_cost` are what a
    year of it would come to. `acknowledged` is set once the owner has asked to hear no more of it.
    """

    event = "alert"
    id: str
    kind: AlertKind
    state: Literal["raised", "cleared"]
    severity: Severity
    loss_fraction: float | None
    evidence: Json
    advice: str
    revision: int = 0
    subject: str = "array"
    summary: str = ""
    who: Actor = "owner"
    energy_lost_wh: float | None = None
    yearly_loss_wh: float | None = None
    cost: float | None = None
    yearly_cost: float | None = None
    currency: str | None = None
    acknowledged: bool = False


@dataclass(frozen=True, kw_only=True)
class RecurrenceEvent(Event):
    """A standing alert turned out to return at the same hours each day. It is not raised again."""

    event = "recurrence"
    id: str
    kind: AlertKind
    severity: Severity
    daily_from: str
    daily_until: str
    timezone: str
    advice: str


@dataclass(frozen=True, kw_only=True)
class ArrayState(Event):
    """How an array stands now: the retained MQTT state, `pvedge status` and the page's headline.

    `alerts` holds each standing alert as its event's JSON, with its loss and evidence kept current.
    `today_wh` is the energy since the site's midnight, and `total_wh` a counter that only grows.

    `watch` says how well the array is watched: `references` (a list of `Reference`),
    `smallest_loss_fraction` (None while nothing can be found), and the sentences `compared_with`,
    `cannot_see` and `would_help`; the last two are lists.
    """

    event = "state"
    status: Literal["ok", "alert", "learning", "night", "waiting"]
    message: str
    measured_w: float | None = None
    expected_w: float | None = None
    irradiance_w_m2: float | None = None
    temperature_c: float | None = None
    soiling_ratio: float | None = None
    loss_fraction: float | None = None
    model_version: int | None = None
    learning_fraction: float | None = None
    last_sweep_time: datetime | None = None
    alerts: list[Json] = field(default_factory=list)
    today_wh: float | None = None
    total_wh: float | None = None
    degradation_per_year: float | None = None
    tariff_per_kwh: float | None = None
    currency: str | None = None
    watch: Json = field(default_factory=dict)
