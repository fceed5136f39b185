"""Operating points and weather that another program publishes over MQTT."""

import json
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from pvedge.devices.curtailment import RUNNING_W, Status, StatusJudge, near_rating, power_w
from pvedge.devices.device import Device, Driver, Points, Wiring
from pvedge.devices.errors import DeviceError
from pvedge.devices.settings import MOST_INPUTS
from pvedge.errors import InputError
from pvedge.measurement import Conditions, OperatingPoint

_WEATHER = ("irradiance", "temperature")
_ELECTRICAL = ("voltage", "current", "power")
# These are sent when they change, so the last one holds however old it is.
_STATES = ("curtailed", "limit")
_QUANTITIES = (*_WEATHER, *_ELECTRICAL, *_STATES)
_CHANNEL = "{channel}"
# Home Assistant's integrations poll an inverter as seldom as once a minute.
_ELECTRICAL_MAX_AGE_S = 90.0
_MOST_DC_OVER_AC = 1.1
_SWITCH_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}


@dataclass(frozen=True)
class _Message:
    arrived_s: float
    payload: bytes
    retained: bool


class MqttSource(Device):
    """Keeps the latest message of each topic. A measurement counts for `max_age_s`."""

    sleeps = False

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        named = {quantity for quantity in _QUANTITIES if self._source(quantity)[0]}
        self._check_keys(named)
        if wiring.subscribe is None:
            raise InputError("driver: the mqtt driver needs an [mqtt] table, to name the broker")
        self.gives_weather = not named.isdisjoint(_WEATHER)
        self.can_read = not named.isdisjoint(_ELECTRICAL)
        self.channels = self.settings.inputs
        self.max_age_s = self.settings.max_age_s
        if self.can_read and "max_age_s" not in self.settings.model_fields_set:
            self.max_age_s = _ELECTRICAL_MAX_AGE_S
        self._judge = StatusJudge()
        self._latest: dict[str, _Message] = {}
        self._first_read_s: float | None = None
        self._topics = dict.fromkeys(
            self._source(quantity, channel)[0]
            for quantity in _QUANTITIES
            for channel in range(1, self.channels + 1)
            if quantity in named
        )
        for topic in self._topics:
            wiring.subscribe(topic, partial(self._receive, topic))

    def has_heard_all(self) -> bool:
        """Whether every configured measurement has a value now."""
        return all(
            self._value(quantity, channel) is not None
            for quantity in (*_WEATHER, *_ELECTRICAL)
            for channel in range(1, self.channels + 1)
            if self._source(quantity)[0]
        )

    def latest_points(self) -> dict[int, OperatingPoint | None]:
        """What has been heard of each input, without a judgement of curtailment."""
        return {channel: self._measured(channel) for channel in range(1, self.channels + 1)}

    def _identify(self) -> str:
        return "MQTT " + " and ".join(self._topics)

    def _weather(self) -> Conditions:
        return Conditions(
            irradiance_w_m2=self._value("irradiance"), temperature_c=self._value("temperature")
        )

    def _operating_points(self, channels: Sequence[int]) -> Points:
        measured = self.latest_points()
        total_w = sum(power_w(point) for point in measured.values() if point)
        points: Points = {}
        for channel in channels:
            limit_w = self._value("limit", channel)
            limited = (
                bool(self._value("curtailed", channel))
                or near_rating(total_w, self.settings.rated_power_w)
                or (limit_w is not None and _rests_at(total_w, limit_w))
            )
            if point := measured[channel]:
                points[channel] = self._judge.judge(
                    channel, point, Status(limited=limited), total_w
                )
            else:
                points[channel] = self._silence_of(channel)
        errors = [error for error in points.values() if isinstance(error, DeviceError)]
        if errors and len(errors) == len(points):
            raise errors[0]
        return points

    def _measured(self, channel: int) -> OperatingPoint | None:
        voltage_v, current_a, watts = (self._value(each, channel) for each in _ELECTRICAL)
        if current_a is None and voltage_v is not None and watts is not None:
            current_a = watts / voltage_v if voltage_v else 0.0
        if voltage_v is not None and current_a is not None:
            return OperatingPoint(voltage_v=voltage_v, current_a=current_a)
        return None if watts is None else OperatingPoint(power_w=watts)

    def _silence_of(self, channel: int) -> DeviceError | None:
        """A publisher that has stopped is a fault, but it first gets time to speak."""
        self._first_read_s = self._first_read_s or time.monotonic()
        if time.monotonic() - self._first_read_s < self.max_age_s:
            return None
        lacking = [
            topic
            for quantity in _ELECTRICAL
            if (topic := self._source(quantity, channel)[0])
            and self._value(quantity, channel) is None
        ]
        return DeviceError(
            f"no number has arrived on {' or '.join(dict.fromkeys(lacking))} within "
            f"{self.max_age_s:g} s; a retained message does not count, as it may be old"
        )

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        # After a reconnection the broker repeats a message that may already have come live.
        last = self._latest.get(topic)
        if not (retained and last and last.payload == payload):
            self._latest[topic] = _Message(time.monotonic(), payload, retained)

    def _source(self, quantity: str, channel: int | None = None) -> tuple[str, str]:
        """The topic and the JSON key of a quantity, each empty if it is not set."""
        topic, key = (
            getattr(self.settings, f"{quantity}_{part}") or "" for part in ("topic", "key")
        )
        number = str(channel or _CHANNEL)
        return topic.replace(_CHANNEL, number), key.replace(_CHANNEL, number)

    def _value(self, quantity: str, channel: int = 1) -> float | None:
        topic, key = self._source(quantity, channel)
        if (message := self._latest.get(topic)) is None:
            return None
        is_stale = message.retained or time.monotonic() - message.arrived_s > self.max_age_s
        if is_stale and quantity not in _STATES:
            return None
        value = parse_payload(message.payload, key, as_switch=quantity == "curtailed")
        in_kilowatts = quantity in ("power", "limit") and self.settings.power_unit == "kW"
        return 1000 * value if value and in_kilowatts else value

    def _check_keys(self, named: set[str]) -> None:
        for quantity in _QUANTITIES:
            if self._source(quantity)[1] and quantity not in named:
                raise InputError(f"{quantity}_key: needs {quantity}_topic")
        if not named:
            raise InputError(
                "irradiance_topic: give this key or temperature_topic for weather, or "
                "voltage_topic and current_topic, or power_topic, for operating points"
            )
        if "power" not in named and not {"voltage", "current"} <= named:
            given = self.settings.model_fields_set & {"inputs", "rated_power_w", "power_unit"}
            if needless := sorted({f"{each}_topic" for each in named - {*_WEATHER}} | given):
                raise InputError(
                    f"{needless[0]}: an operating point needs voltage_topic and current_topic, "
                    "or power_topic"
                )
        for quantity in named.intersection(_ELECTRICAL):
            if self.settings.inputs > 1 and _CHANNEL not in "".join(self._source(quantity)):
                raise InputError(
                    f"{quantity}_topic: with several inputs, it or {quantity}_key must contain "
                    f"{_CHANNEL}, which stands for the input's number"
                )


def _rests_at(dc_w: float, ac_limit_w: float) -> bool:
    """The inputs give a few percent more than the output. Far more shows an outdated limit."""
    return near_rating(dc_w, ac_limit_w) and dc_w <= _MOST_DC_OVER_AC * ac_limit_w + RUNNING_W


def parse_payload(payload: bytes, key: str | None, *, as_switch: bool = False) -> float | None:
    """A bare number, or the one at a dotted key of JSON. A switch may also be true or on."""
    try:
        value: Any = payload.strip(b'" \r\n').decode()
        if key:
            value = json.loads(payload)
            for part in [key] if key in value else key.split("."):
                value = value[int(part) if isinstance(value, list) else part]
        if as_switch and str(value).lower() in _SWITCH_WORDS:
            return _SWITCH_WORDS[str(value).lower()]
        number = math.nan if isinstance(value, bool) else float(value)
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        return None
    return number if math.isfinite(number) else None


DRIVER = Driver(
    name="mqtt",
    description="Any inverter or sensor whose values are on an MQTT broker",
    source="a bare number or JSON, as you configure it",
    build=MqttSource,
    transport="none",
    can_read=True,
    gives_weather=True,
    channels=MOST_INPUTS,
    keys=(
        *(f"{quantity}_{part}" for quantity in _QUANTITIES for part in ("topic", "key")),
        "inputs",
        "power_unit",
        "rated_power_w",
        "max_age_s",
    ),
)
