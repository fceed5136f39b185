"""Weather that another program publishes over MQTT."""

import json
import math
import time
from functools import partial
from typing import Any

from pvedge.devices.device import Device, Driver, Wiring
from pvedge.errors import InputError
from pvedge.measurement import Conditions

_QUANTITIES = ("irradiance", "temperature")


class MqttWeather(Device):
    """Keeps the latest message of each topic for `max_age_s`."""

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        self._latest: dict[str, tuple[float, bytes]] = {}
        self._topics: list[str] = []
        for quantity in _QUANTITIES:
            topic, key = self._source(quantity)
            if key and not topic:
                raise InputError(f"{quantity}_key: needs {quantity}_topic")
            if topic and topic not in self._topics:
                self._topics.append(topic)
        if not self._topics:
            raise InputError("irradiance_topic: give this key, temperature_topic or both")
        if wiring.subscribe is None:
            raise InputError("driver: weather by MQTT needs an [mqtt] table")
        for topic in self._topics:
            wiring.subscribe(topic, partial(self._receive, topic))

    def _identify(self) -> str:
        return "MQTT " + " and ".join(self._topics)

    def _weather(self) -> Conditions:
        return Conditions(
            irradiance_w_m2=self._value("irradiance"), temperature_c=self._value("temperature")
        )

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        # A retained message may be days old.
        if not retained:
            self._latest[topic] = (time.monotonic(), payload)

    def _source(self, quantity: str) -> tuple[str | None, str | None]:
        return getattr(self.settings, f"{quantity}_topic"), getattr(
            self.settings, f"{quantity}_key"
        )

    def _value(self, quantity: str) -> float | None:
        topic, key = self._source(quantity)
        if topic not in self._latest:
            return None
        arrived_s, payload = self._latest[topic]
        fresh = time.monotonic() - arrived_s <= self.settings.max_age_s
        return parse_payload(payload, key) if fresh else None


def parse_payload(payload: bytes, key: str | None) -> float | None:
    """A bare number, or the one at a dotted key of a JSON object."""
    try:
        value: Any = payload.strip(b'" \r\n')
        if key:
            value = json.loads(payload)
            for part in [key] if key in value else key.split("."):
                value = value[part]
        number = math.nan if isinstance(value, bool) else float(value)
    except (ValueError, TypeError, LookupError, OverflowError, RecursionError):
        return None
    return number if math.isfinite(number) else None


DRIVER = Driver(
    name="mqtt",
    description="Irradiance or temperature from MQTT topics",
    source="a bare number or JSON, as you configure it",
    build=MqttWeather,
    transport="none",
    gives_weather=True,
    keys=(
        "irradiance_topic",
        "irradiance_key",
        "temperature_topic",
        "temperature_key",
        "max_age_s",
    ),
)
