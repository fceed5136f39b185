"""What every driver offers, and what all share: locking, back-off, health and restoring."""

import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, Literal

import numpy as np

from pvedge.devices.errors import DeviceError, LinkError, NoReplyError
from pvedge.devices.link import Link
from pvedge.devices.modbus import ModbusUnit
from pvedge.devices.settings import DeviceSettings
from pvedge.errors import InputError
from pvedge.events import Json, iso_time
from pvedge.measurement import Conditions, OperatingPoint, Sweep
from pvedge.module import Module

Subscribe = Callable[[str, Callable[[bytes, bool], None]], object]
# For each channel: its point, None while it is asleep, or the error that concerns it alone.
Points = dict[int, OperatingPoint | DeviceError | None]


@dataclass(frozen=True, kw_only=True)
class Driver:
    """A kind of device: what it gives, which settings it takes, and how to make one."""

    name: str
    description: str
    source: str
    build: Callable[["Wiring"], "Device"]
    transport: Literal["modbus", "stream", "none"]
    can_sweep: bool = False
    can_read: bool = False
    gives_weather: bool = False
    experimental: bool = False
    # Whether `identify` can tell this kind of device from any other that answers.
    recognisable: bool = False
    channels: int = 1
    tcp_port: int | None = None
    keys: tuple[str, ...] = ()
    required: tuple[str, ...] = ()
    defaults: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Wiring:
    """All that a device is made from. `settings` has the driver's defaults filled in."""

    driver: Driver
    settings: DeviceSettings
    link: Link
    subscribe: Subscribe | None = None


class Device:
    """One device, safe to use from several threads. Drivers override the underscored methods."""

    # An inverter that answers without an operating point is asleep or switched off.
    sleeps = True

    def __init__(self, wiring: Wiring) -> None:
        self.driver = wiring.driver
        self.settings = wiring.settings
        self.can_sweep = wiring.driver.can_sweep
        self.can_read = wiring.driver.can_read
        self.gives_weather = wiring.driver.gives_weather
        self.channels = wiring.driver.channels
        self.link = wiring.link.name
        self.min_sweep_interval_s = wiring.settings.min_sweep_interval_s
        # A read-only source normally skips the curve it finds at first, whose age is unknown.
        self.accept_stored_curve = False
        self._link = wiring.link
        self._lock = threading.RLock()
        self._closing = threading.Event()
        self._disturbed = False
        self._sweep_light_w_m2: float | None = None
        self._silences = 0
        self._retry_at_s = 0.0
        self._silence = DeviceError()
        self._health: Json = {"ok": None, "errors": 0, "last_error": None, "last_ok_time": None}

    def identify(self) -> str:
        """Ask the device what it is. Changes nothing in it."""
        with self._operation():
            return self._identify()

    def sweep(self, channel: int = 1, irradiance_w_m2: float | None = None) -> Sweep | None:
        """One I-V curve, or None if the device is not ready or has nothing new.

        The irradiance, where a sensor gives it, lets a tracer tell darkness from its own failure.
        """
        self.check_channel(channel)
        with self._disturbance():
            self._sweep_light_w_m2 = irradiance_w_m2
            return self._sweep(channel)

    def operating_point(self, channel: int = 1) -> OperatingPoint | None:
        """Where the array is held now, or None if the device is asleep or has no value."""
        point = self.operating_points([channel])[channel]
        if isinstance(point, DeviceError):
            raise point
        return point

    def operating_points(self, channels: Sequence[int]) -> Points:
        """The operating points of several PV inputs, from one poll of the device."""
        for channel in channels:
            self.check_channel(channel)
        with self._operation():
            return self._operating_points(channels)

    def weather(self) -> Conditions:
        """Irradiance and temperature now; None for what is absent, invalid or stale."""
        with self._operation():
            return self._weather()

    @contextmanager
    def holding(self) -> Iterator[Callable[[float], OperatingPoint | None]]:
        """A function that holds the array at or below a voltage and reads it; None in the dark.

        Each call feeds the device's watchdog. Leaving the block restores normal operation, and so
        does any other use of the device.
        """
        with self._disturbance():
            yield self._held_point

    def restore(self) -> None:
        """Return the device to normal operation, whoever disturbed it. Ignores the back-off."""
        with self._lock:
            self._begin()
            self._restore()
            self._disturbed = False

    def can_hold(self) -> bool:
        """Whether `holding` works with this device. It may ask the device."""
        return False

    def has_optimizers(self) -> bool:
        """Whether optimizers stand between the modules and the device. It may ask the device."""
        return False

    def check_channel(self, channel: int) -> None:
        """Raise InputError if no device of this kind has such an input. No I/O."""
        if not 1 <= channel <= self.channels:
            offered = f"channels 1 to {self.channels}" if self.channels > 1 else "only channel 1"
            raise InputError(f"channel {channel}: the {self.driver.name} driver has {offered}")

    def check_rating(self, module: Module) -> None:
        """Raise InputError if the array's datasheet exceeds what the device can take. No I/O.

        The device also remembers the array, to refuse it once it knows its own model's ratings.
        """

    def health(self) -> Json:
        """`ok` is None until the first use."""
        return dict(self._health)

    def abort(self) -> None:
        """Make a running sweep, and every later operation, fail promptly."""
        self._closing.set()

    def close(self) -> None:
        """Abort, wait for the running operation, and undo anything left undone."""
        self.abort()
        with self._lock:
            self._restore_if_disturbed()

    @contextmanager
    def _operation(self) -> Iterator[None]:
        with self._lock:
            self._pause(0)
            if time.monotonic() < self._retry_at_s:
                raise type(self._silence)(*self._silence.args)
            self._begin()
            try:
                self._restore_if_disturbed()
                yield
            except DeviceError as error:
                self._note_failure(error)
                raise
            self._silences = 0
            self._health = self._health | {"ok": True, "last_ok_time": _now()}

    @contextmanager
    def _disturbance(self) -> Iterator[None]:
        """An operation that takes the array off its maximum, and puts it back however it ends."""
        with self._operation():
            try:
                yield
            except BaseException:
                with suppress(DeviceError):
                    self._restore_if_disturbed()
                raise
            self._restore_if_disturbed()

    def _note_failure(self, error: DeviceError) -> None:
        errors = self._health["errors"] + 1
        self._health = self._health | {"ok": False, "errors": errors, "last_error": str(error)}
        self._forget()
        self._silences = self._silences + 1 if isinstance(error, LinkError | NoReplyError) else 0
        if self._silences >= 2:
            self._silence = type(error)(*error.args)
            backoff_s = min(2.0 ** min(self._silences - 2, 12), self.settings.max_backoff_s)
            self._retry_at_s = time.monotonic() + backoff_s

    def _restore_if_disturbed(self) -> None:
        if self._disturbed:
            self._restore()
            self._disturbed = False

    def _pause(self, duration_s: float) -> None:
        """Wait, unless the device is being closed."""
        if self._closing.is_set() or (duration_s > 0 and self._closing.wait(duration_s)):
            raise DeviceError(f"{self.link} is being closed")

    def _begin(self) -> None:
        """Called before each operation."""

    def _forget(self) -> None:
        """Called after a failure: drop what was learned, as the device may have been replaced."""

    def _restore(self) -> None:
        """Undo a sweep. A driver sets `_disturbed` before its first write to have this called."""

    def _identify(self) -> str:
        raise NotImplementedError

    def _sweep(self, channel: int) -> Sweep | None:
        raise InputError(f"the {self.driver.name} driver cannot sweep")

    def _operating_points(self, channels: Sequence[int]) -> Points:
        """A driver with several inputs overrides this, and one with a single input the next."""
        return {channel: self._operating_point(channel) for channel in channels}

    def _operating_point(self, channel: int) -> OperatingPoint | None:
        raise InputError(f"the {self.driver.name} driver gives no operating point")

    def _held_point(self, voltage_v: float) -> OperatingPoint | None:
        raise InputError(f"the {self.driver.name} driver cannot hold a voltage")

    def _weather(self) -> Conditions:
        raise InputError(f"the {self.driver.name} driver gives no weather")


class ModbusDevice(Device):
    """A device that is one Modbus unit."""

    def __init__(self, wiring: Wiring, writable: frozenset[int] = frozenset()) -> None:
        super().__init__(wiring)
        self._unit = ModbusUnit(wiring.link, wiring.settings, writable)

    def _begin(self) -> None:
        # Wi-Fi loses requests, and no other unit waits behind a stick, so silence is retried.
        self._unit.awake = self.settings.stick is not None


def dead_sweep(voltage_v: float) -> Sweep:
    """What a tracer gives for an array without voltage. In sunshine, that is an open circuit."""
    return Sweep(voltage_v=np.array([voltage_v]), current_a=np.zeros(1))


def _now() -> str:
    return iso_time(datetime.now(UTC).replace(microsecond=0))
