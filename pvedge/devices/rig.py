"""The boost-converter rig. docs/rig.md defines its registers."""

import math
import struct
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from pvedge.devices.device import Driver, ModbusDevice, Wiring
from pvedge.devices.errors import DeviceError, LimitError
from pvedge.devices.link import printable
from pvedge.devices.stepping import Limits, Point, fractions_of_span
from pvedge.measurement import Conditions, OperatingPoint, Sweep

_IDENTITY, _STATUS, _CONTROL, _COMMAND, _BUFFER = 0x0000, 0x0100, 0x0200, 0x020A, 0x1000
_IDENTITY_LAYOUT = struct.Struct(">4sHBBHHfff16s")
_STATUS_LAYOUT = struct.Struct(">HHffffIHH4xHHH2xfffffIH")
_CONTROL_LAYOUT = struct.Struct(">fffHHfH")
_REGISTERS_PER_POINT = 4
_WHOLE_POINTS_PER_READ = 31
_FIRST_POLL_S, _SLOWEST_POLL_S = 0.002, 0.1
_TRACK = 0
_COMMANDS = {"buffered": 1, "voltage": 2, "duty": 3}
_COMPLETE, _NOT_READY = 1, 2
_LIMIT_OUTCOMES = {3: "voltage", 4: "current", 5: "power"}
_OTHER_OUTCOMES = {
    0: "it restarted",
    6: "its watchdog ran out",
    7: "it received the command to return to tracking",
}


class _State(IntEnum):
    TRACKING = 0
    LIMITED = 1
    SWEEPING = 2
    HOLDING = 3
    IDLE = 4
    FAULT = 5


class _Identity(NamedTuple):
    magic: bytes
    map_version: int
    firmware_major: int
    firmware_minor: int
    capacity: int
    commands: int
    rated_voltage_v: float
    rated_current_a: float
    rated_power_w: float
    serial: bytes


class _Status(NamedTuple):
    state: int
    fault_code: int
    voltage_v: float
    current_a: float
    irradiance_w_m2: float
    temperature_c: float
    clock_s: int
    clock_ms: int
    settled: int
    sequence: int
    outcome: int
    points: int
    duration_s: float
    irradiance_before_w_m2: float
    irradiance_after_w_m2: float
    temperature_before_c: float
    temperature_after_c: float
    sweep_clock_s: int
    sweep_clock_ms: int


class Rig(ModbusDevice):
    """Sweeps into the rig's buffer, or steps its voltage or duty from here."""

    sleeps = False

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring, writable=frozenset(range(_CONTROL, _COMMAND + 1)))
        self._known: _Identity | None = None
        self._known_at_opening = 0

    def can_hold(self) -> bool:
        with self._operation():
            return self._offers("voltage")

    def _identify(self) -> str:
        self._forget()
        rig = self._identity()
        return (
            f"pvedge rig {printable(rig.serial)}, "
            f"firmware {rig.firmware_major}.{rig.firmware_minor}, rated "
            f"{rig.rated_voltage_v:g} V, {rig.rated_current_a:g} A, {rig.rated_power_w:g} W"
        )

    def _operating_point(self, channel: int) -> OperatingPoint | None:
        status = self._status()
        if not math.isfinite(status.voltage_v + status.current_a):
            return None
        return OperatingPoint(
            time=_clock(status.clock_s, status.clock_ms),
            irradiance_w_m2=_mean(status.irradiance_w_m2),
            temperature_c=_mean(status.temperature_c),
            voltage_v=status.voltage_v,
            current_a=status.current_a,
            curtailed=status.state != _State.TRACKING,
        )

    def _weather(self) -> Conditions:
        status = self._status()
        return Conditions(
            time=_clock(status.clock_s, status.clock_ms),
            irradiance_w_m2=_mean(status.irradiance_w_m2),
            temperature_c=_mean(status.temperature_c),
        )

    def _sweep(self, channel: int) -> Sweep | None:
        before = self._status()
        mode = self.settings.mode
        if not self._offers(mode):
            raise DeviceError(f'the rig at {self._unit} does not offer mode = "{mode}"')
        if before.state in (_State.SWEEPING, _State.HOLDING):
            return None
        return self._buffered_sweep(before) if mode == "buffered" else self._stepped_sweep(before)

    def _held_point(self, voltage_v: float) -> OperatingPoint | None:
        set_point_v = min(voltage_v, self._identity().rated_voltage_v)
        if (held := self._hold("voltage", set_point_v, self._status())) is None:
            return None
        self._limits().check(held.voltage_v, held.current_a)
        return OperatingPoint(voltage_v=held.voltage_v, current_a=held.current_a, curtailed=True)

    def _offers(self, mode: str) -> bool:
        return bool(self._identity().commands >> (_COMMANDS[mode] - 1) & 1)

    def _restore(self) -> None:
        self._identity()
        self._unit.write(_COMMAND, [_TRACK])

    def _forget(self) -> None:
        # While a sweep is still to be undone, the command must not wait on another read.
        if not self._disturbed:
            self._known = None

    def _buffered_sweep(self, before: _Status) -> Sweep | None:
        self._command("buffered", 0.0)
        status = self._await(lambda status: status.sequence != before.sequence)
        self._disturbed = status.state == _State.SWEEPING
        if status.outcome == _NOT_READY:
            return None
        if status.outcome != _COMPLETE:
            raise self._failure(status.outcome, status.fault_code)
        if not 1 <= status.points <= self._identity().capacity:
            raise DeviceError(f"the rig at {self._unit} reports {status.points} points")
        registers = self._unit.read(
            _BUFFER,
            status.points * _REGISTERS_PER_POINT,
            limit=_WHOLE_POINTS_PER_READ * _REGISTERS_PER_POINT,
        )
        values = np.frombuffer(registers, ">f4")
        return Sweep(
            time=_clock(status.sweep_clock_s, status.sweep_clock_ms),
            irradiance_w_m2=_mean(status.irradiance_before_w_m2, status.irradiance_after_w_m2),
            irradiance_change_w_m2=_mean(
                status.irradiance_after_w_m2 - status.irradiance_before_w_m2
            ),
            temperature_c=_mean(status.temperature_before_c, status.temperature_after_c),
            duration_s=_mean(status.duration_s),
            voltage_v=values[0::2],
            current_a=values[1::2],
        )

    def _stepped_sweep(self, before: _Status) -> Sweep | None:
        started_s = time.monotonic()
        mode = self.settings.mode
        by_duty = mode == "duty"
        limits = self._limits()
        first = self._hold(mode, 0.0 if by_duty else self._identity().rated_voltage_v, before)
        if first is None:
            return None
        points: list[Point] = [(first.voltage_v, first.current_a)]
        limits.check(*points[0])
        for fraction in fractions_of_span(self.settings.points):
            voltage_v = max(first.voltage_v, 0.0) * (1 - fraction)
            if not by_duty:
                limits.check_next(points, voltage_v)
            if (held := self._hold(mode, fraction if by_duty else voltage_v, before)) is None:
                return None
            points.append((held.voltage_v, held.current_a))
            limits.check(*points[-1])
        self._restore_if_disturbed()
        duration_s = time.monotonic() - started_s
        after = self._status()
        voltages_v, currents_a = np.transpose(points)
        return Sweep(
            time=_clock(first.clock_s, first.clock_ms),
            irradiance_w_m2=_mean(first.irradiance_w_m2, after.irradiance_w_m2),
            irradiance_change_w_m2=_mean(after.irradiance_w_m2 - first.irradiance_w_m2),
            temperature_c=_mean(first.temperature_c, after.temperature_c),
            duration_s=duration_s,
            voltage_v=voltages_v,
            current_a=currents_a,
        )

    def _hold(self, mode: str, set_point: float, before: _Status) -> _Status | None:
        """The settled reading at a set point, or None if it is too dark."""
        self._command(mode, set_point)
        self._pause(self.settings.settle_s)
        status = self._await(lambda status: status.settled == 1 or status.state != _State.HOLDING)
        if status.state == _State.IDLE:
            return None
        if status.state != _State.HOLDING:
            ended_here = status.sequence != before.sequence
            raise self._failure(status.outcome if ended_here else None, status.fault_code)
        if not math.isfinite(status.voltage_v + status.current_a):
            raise DeviceError(f"the rig at {self._unit} measured no voltage or current")
        return status

    def _command(self, mode: str, set_point: float) -> None:
        settings = self.settings
        control = _CONTROL_LAYOUT.pack(
            settings.max_voltage_v or 0.0,
            settings.max_current_a or 0.0,
            settings.max_power_w or 0.0,
            round(settings.watchdog_s * 1000),
            min(settings.points, self._identity().capacity),
            set_point,
            _COMMANDS[mode],
        )
        self._disturbed = True
        self._unit.write(_CONTROL, struct.unpack(f">{len(control) // 2}H", control))

    def _await(self, done: Callable[[_Status], bool]) -> _Status:
        # The rig's watchdog ends whatever takes longer, and the status then says so.
        deadline_s = time.monotonic() + self.settings.watchdog_s + self.settings.timeout_s
        pause_s = _FIRST_POLL_S
        while True:
            overdue = time.monotonic() > deadline_s
            if done(status := self._status()):
                return status
            if overdue:
                raise DeviceError(f"the rig at {self._unit} did not finish within watchdog_s")
            self._pause(pause_s)
            pause_s = min(2 * pause_s, _SLOWEST_POLL_S)

    def _failure(self, outcome: int | None, fault_code: int) -> DeviceError:
        stopped = f"the rig at {self._unit} stopped the sweep"
        if outcome in _LIMIT_OUTCOMES:
            return LimitError(f"{stopped} at its {_LIMIT_OUTCOMES[outcome]} limit")
        cause = f"fault code {fault_code}"
        if not fault_code:
            cause = _OTHER_OUTCOMES.get(outcome or 0, "it had a fault")
        return DeviceError(f"{stopped}: {cause}")

    def _limits(self) -> Limits:
        rig, settings = self._identity(), self.settings
        return Limits(
            min(rig.rated_voltage_v, settings.max_voltage_v or math.inf),
            min(rig.rated_current_a, settings.max_current_a or math.inf),
            min(rig.rated_power_w, settings.max_power_w or math.inf),
        )

    def _status(self) -> _Status:
        registers = self._unit.read(_STATUS, _STATUS_LAYOUT.size // 2)
        self._identity()
        return _Status(*_STATUS_LAYOUT.unpack(registers))

    def _identity(self) -> _Identity:
        """Read once for each connection, so that nothing is ever written to another device."""
        if self._known is None or self._known_at_opening != self._link.openings:
            registers = self._unit.read(_IDENTITY, _IDENTITY_LAYOUT.size // 2)
            rig = _Identity(*_IDENTITY_LAYOUT.unpack(registers))
            if rig.magic != b"PVRG":
                raise DeviceError(f"{self._unit} is not a pvedge rig; check driver and unit")
            if rig.map_version != 1:
                raise DeviceError(
                    f"the rig at {self._unit} has register map {rig.map_version}; "
                    "this release knows map 1"
                )
            self._known, self._known_at_opening = rig, self._link.openings
        return self._known


def _mean(*readings: float) -> float | None:
    """The mean of the readings that are not the "no sensor" sentinel."""
    present = [reading for reading in readings if math.isfinite(reading)]
    return sum(present) / len(present) if present else None


def _clock(unix_s: int, milliseconds: int) -> datetime | None:
    if not unix_s:
        return None
    return datetime.fromtimestamp(unix_s, UTC) + timedelta(milliseconds=milliseconds)


DRIVER = Driver(
    name="rig",
    description="Boost-converter rig, buffered or stepped",
    source="this project's own register map",
    build=Rig,
    transport="modbus",
    can_sweep=True,
    can_read=True,
    gives_weather=True,
    recognisable=True,
    tcp_port=502,
    keys=(
        "mode",
        "points",
        "settle_s",
        "watchdog_s",
        "max_voltage_v",
        "max_current_a",
        "max_power_w",
    ),
    defaults={"baudrate": 115200, "min_sweep_interval_s": 10.0},
)
