"""Taking one array's sweeps and operating points, each with its weather."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from pvedge.devices.device import Device, Points
from pvedge.devices.errors import DeviceError
from pvedge.devices.pool import DevicePool
from pvedge.errors import InputError
from pvedge.measurement import Conditions, OperatingPoint, Sweep
from pvedge.service.config import ArraySettings

log = logging.getLogger(__name__)

Result = TypeVar("Result")

FAILED_SWEEPS_TO_REPORT = 3
SWEEP_KEYS = ("sweep_interval_s", "min_sweep_irradiance_w_m2")


@dataclass
class Attempt:
    """One visit to an array: the reading, if any, and each device's failure (None: it answered)."""

    raw: Sweep | OperatingPoint | None = None
    failures: dict[str, str | None] = field(default_factory=dict)
    monotonic_s: float = field(default_factory=time.monotonic)


@dataclass
class Poll:
    """What one device and the sensors of its arrays have said in one round."""

    attempt: Attempt = field(default_factory=Attempt)
    points: Points = field(default_factory=dict)
    weather: dict[str, Conditions | None] = field(default_factory=dict)


class ArrayReader:
    """The devices of one array. Building it checks that they can do what the array asks."""

    def __init__(self, name: str, array: ArraySettings, pool: DevicePool) -> None:
        self.name, self.array = name, array
        self.device: Device = pool[array.device]
        self.sweeps = array.sweeps and self.device.can_sweep
        self._pool = pool
        self._irradiance_from = array.irradiance_sensor or array.device
        self._temperature_from = array.temperature_sensor or array.device
        sources = dict.fromkeys((self._irradiance_from, self._temperature_from))
        self._sensors = [source for source in sources if pool[source].gives_weather]
        self._failed_sweeps = 0
        self._sweep_failure: str | None = None
        try:
            self._check()
        except InputError as error:
            raise InputError(f"arrays.{name}.{error}") from None

    def weather(self, attempt: Attempt) -> Conditions:
        """Irradiance and temperature now. Failures are noted in `attempt`."""
        return self._combine(self._read_sensors(attempt))

    def sweep(self, *, in_any_light: bool = False) -> Attempt:
        """Sweep, unless the light is known to be too weak."""
        attempt = Attempt()
        least_w_m2 = 0 if in_any_light else self.array.least_sweep_light_w_m2
        before = self._read_sensors(attempt, own=least_w_m2 > 0)
        light_w_m2 = self._combine(before).irradiance_w_m2
        too_dark = least_w_m2 > 0 and light_w_m2 is not None and light_w_m2 < least_w_m2
        if too_dark or attempt.failures.get(self.array.device):
            return self._with_standing_failure(attempt)
        sweep = _ask(
            attempt, self.array.device, lambda: self.device.sweep(self.array.channel, light_w_m2)
        )
        if failure := attempt.failures[self.array.device]:
            self._failed_sweeps, self._sweep_failure = self._failed_sweeps + 1, failure
        elif sweep is not None:
            self._failed_sweeps = 0
            after = self._read_sensors(attempt, own=False)
            attempt.raw = self._with_sweep_weather(sweep, before, after)
        return self._with_standing_failure(attempt)

    def operating_point(self) -> Attempt:
        """Read the operating point. Without one, the weather still tells day from night."""
        return read_together([self])[0]

    def share_of(self, poll: Poll) -> Attempt:
        """This array's part of a poll, to which it adds the sensors that have not been read yet."""
        own, failures = self.array.device, poll.attempt.failures
        answer = poll.points.get(self.array.channel)
        point = answer if isinstance(answer, OperatingPoint) else None
        if failures.get(own):
            self._failed_sweeps = 0
        readings: dict[str, Conditions] = {}
        if point and (point.irradiance_w_m2, point.temperature_c) != (None, None):
            readings[own] = point
        for name in self._sensors:
            if name not in readings and name not in poll.weather and not failures.get(name):
                poll.weather[name] = _ask(poll.attempt, name, self._pool[name].weather)
            if reading := poll.weather.get(name):
                readings.setdefault(name, reading)
        attempt = Attempt(
            failures={name: failures[name] for name in (own, *self._sensors) if name in failures},
            monotonic_s=poll.attempt.monotonic_s,
        )
        if isinstance(answer, DeviceError):
            attempt.failures[own] = str(answer)
        weather = self._combine(readings)
        light_w_m2 = weather.irradiance_w_m2
        # A tracer has no operating point to miss: in good light its sweeps speak for it.
        least_w_m2 = math.inf if self.device.can_read else self.array.least_sweep_light_w_m2
        asleep = self.device.sleeps and self.device.can_read and not attempt.failures.get(own)
        if point or asleep or (light_w_m2 is not None and light_w_m2 < least_w_m2):
            attempt.raw = replace(
                point or OperatingPoint(time=weather.time, curtailed=asleep),
                irradiance_w_m2=weather.irradiance_w_m2,
                temperature_c=weather.temperature_c,
            )
        return self._with_standing_failure(attempt)

    def _with_standing_failure(self, attempt: Attempt) -> Attempt:
        """A device that answers reads but fails every sweep is still failing."""
        if self._failed_sweeps >= FAILED_SWEEPS_TO_REPORT:
            name = self.array.device
            attempt.failures[name] = attempt.failures.get(name) or self._sweep_failure
        return attempt

    def _read_sensors(self, attempt: Attempt, *, own: bool = True) -> dict[str, Conditions]:
        readings = {}
        for name in self._sensors:
            wanted = (own or name != self.array.device) and not attempt.failures.get(name)
            if wanted and (reading := _ask(attempt, name, self._pool[name].weather)):
                readings[name] = reading
        return readings

    def _combine(self, readings: dict[str, Conditions]) -> Conditions:
        nothing = Conditions()
        return Conditions(
            time=readings.get(self.array.device, nothing).time,
            irradiance_w_m2=readings.get(self._irradiance_from, nothing).irradiance_w_m2,
            temperature_c=readings.get(self._temperature_from, nothing).temperature_c,
        )

    def _with_sweep_weather(
        self, sweep: Sweep, before: dict[str, Conditions], after: dict[str, Conditions]
    ) -> Sweep:
        first, last = self._combine(before), self._combine(after)
        # A device's own readings, taken around the sweep itself, are the closest in time.
        if self._irradiance_from != self.array.device or sweep.irradiance_w_m2 is None:
            ends_w_m2 = _known(first.irradiance_w_m2, last.irradiance_w_m2)
            change_w_m2 = ends_w_m2[1] - ends_w_m2[0] if len(ends_w_m2) == 2 else None
            sweep = replace(
                sweep, irradiance_w_m2=_mean(ends_w_m2), irradiance_change_w_m2=change_w_m2
            )
        if self._temperature_from != self.array.device or sweep.temperature_c is None:
            ends_c = _known(first.temperature_c, last.temperature_c)
            sweep = replace(sweep, temperature_c=_mean(ends_c))
        return sweep

    def _check(self) -> None:
        array, device = self.array, self.device
        if not (self.sweeps or device.can_read):
            lacks = "no operating point" if device.can_sweep else "no sweeps or operating points"
            raise InputError(f"device: {array.device} gives {lacks}")
        for key, name in array.device_by_key.items():
            if key != "device" and not self._pool[name].gives_weather:
                raise InputError(f"{key}: {name} measures no weather; name a device that does")
        device.check_channel(array.channel)
        if not self.sweeps:
            if unused := array.model_fields_set.intersection(SWEEP_KEYS):
                raise InputError(f"{min(unused)}: this array is not swept; remove the key")
            return
        if array.sweep_interval_s < device.min_sweep_interval_s:
            raise InputError(
                f"sweep_interval_s: sweeps cost energy, and devices.{array.device} allows at most "
                f"one every {device.min_sweep_interval_s:g} s (its min_sweep_interval_s)"
            )
        try:
            device.check_rating(array.module)
        except InputError as error:
            raise InputError(f"device: {error}") from None


def polling_groups(readers: Iterable[ArrayReader]) -> list[list[ArrayReader]]:
    """The arrays that one poll can serve: those of one device that are read equally often."""
    groups: dict[tuple[str, float], list[ArrayReader]] = {}
    for reader in readers:
        groups.setdefault((reader.array.device, reader.array.read_interval_s), []).append(reader)
    return list(groups.values())


def read_together(readers: Sequence[ArrayReader]) -> list[Attempt]:
    """The operating point of each array of one device. The device and each sensor are asked once.

    The readings are thus of one moment, which lets the arrays be compared with each other.
    """
    poll, device = Poll(), readers[0].device
    if device.can_read:
        channels = [reader.array.channel for reader in readers]
        name = readers[0].array.device
        poll.points = _ask(poll.attempt, name, lambda: device.operating_points(channels)) or {}
    return [reader.share_of(poll) for reader in readers]


def _ask(attempt: Attempt, name: str, question: Callable[[], Result]) -> Result | None:
    try:
        answer = question()
    except DeviceError as error:
        attempt.failures[name] = str(error)
        return None
    except Exception as error:
        # A driver's bug must become this array's alert, not the end of every array's watch.
        log.exception("%s: the driver failed", name)
        attempt.failures[name] = f"the driver failed ({type(error).__name__})"
        return None
    attempt.failures[name] = None
    return answer


def _known(*values: float | None) -> list[float]:
    return [value for value in values if value is not None]


def _mean(values: list[float]) -> float | None:
    return sum(values) / len(values) if values else None
