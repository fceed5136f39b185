"""The commands of electronic loads: four SCPI dialects, and ITECH's binary frames."""

import re
import struct
import time
from collections.abc import Mapping
from dataclasses import dataclass

from pvedge.devices.errors import DeviceError, NoReplyError, RefusedError
from pvedge.devices.link import Link
from pvedge.devices.settings import DeviceSettings
from pvedge.devices.stepping import Point

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?) ?"
_FRAME_BYTES = 26
_REMOTE, _INPUT, _MODE, _SET_VOLTAGE, _READ, _STATUS = 0x20, 0x21, 0x28, 0x2C, 0x5F, 0x12
_CONSTANT_VOLTAGE = b"\x01"
_ACCEPTED = 0x80
_REFUSALS = {
    0x90: "bad checksum",
    0xA0: "bad parameter",
    0xB0: "unknown command",
    0xC0: "invalid command",
}


@dataclass(frozen=True, kw_only=True)
class Dialect:
    """One maker's commands, and the ratings (V, A, W; None if unpublished) of its models."""

    models: Mapping[str, tuple[float | None, float, float]]
    family: str
    constant_voltage: tuple[str, ...]
    remote_sense: str
    root: str = ":"
    voltage_unit: str = ""
    measure: tuple[str, str] = (":MEAS:VOLT?", ":MEAS:CURR?")
    reports_input: bool = True
    has_remote_mode: bool = False


DIALECTS = {
    "rigol": Dialect(
        family="DL3",
        models={"DL3021": (150, 40, 200), "DL3031": (150, 60, 350)},
        constant_voltage=(":FUNC VOLT", ":VOLT:RANG MAX"),
        remote_sense=":SENS ON",
    ),
    "siglent": Dialect(
        family="SDL1",
        models={"SDL1020X": (150, 30, 200), "SDL1030X": (150, 30, 300)},
        constant_voltage=(":FUNC VOLT", ":VOLT:VRANG 150", ":VOLT:IRANG 30"),
        remote_sense=":SYST:SENS ON",
        measure=("MEAS:VOLT?", "MEAS:CURR?"),
    ),
    "itech": Dialect(
        family="IT85",
        models={"IT8511A": (None, 30, 150), "IT8512A": (None, 30, 300)},
        constant_voltage=("FUNC VOLT",),
        remote_sense="SYST:SENS ON",
        root="",
        measure=("MEAS:VOLT:DC?", "MEAS:CURR:DC?"),
        reports_input=False,
        has_remote_mode=True,
    ),
    "korad": Dialect(
        family="KEL10",
        models={"KEL103": (None, 30, 300)},
        constant_voltage=(":FUNC CV",),
        remote_sense=":SYST:COMP 1",
        voltage_unit="V",
    ),
}


class ScpiLoad:
    """A load that speaks lines of text."""

    def __init__(self, link: Link, settings: DeviceSettings, dialect: Dialect) -> None:
        self._link = link
        self._settings = settings
        self._dialect = dialect

    def identify(self) -> str:
        """The load's own description, provided that it is of this dialect's family."""
        name = self._ask("*IDN?", r"(.*\w.*)")
        if self._dialect.family not in name.upper():
            raise DeviceError(
                f"the device on {self._link.name} is {name[:80]!r}, "
                f"not a load of the {self._dialect.family} series"
            )
        return name

    def take_control(self) -> None:
        """Make the load accept commands."""
        if self._dialect.has_remote_mode:
            self._tell("SYST:REM")

    def select_constant_voltage(self) -> None:
        """Choose the mode and the high ranges."""
        for command in self._dialect.constant_voltage:
            self._tell(command)
        if self._settings.remote_sense:
            self._tell(self._dialect.remote_sense)

    def set_voltage(self, voltage_v: float) -> None:
        """Move the set point."""
        self._tell(f"{self._dialect.root}VOLT {voltage_v:.3f}{self._dialect.voltage_unit}")

    def switch_on(self) -> None:
        """Connect the input."""
        self._tell(f"{self._dialect.root}INP ON")

    def switch_off(self) -> None:
        """Disconnect the input, and make sure: a setting gets no reply of its own."""
        self._tell(f"{self._dialect.root}INP OFF")
        if not self._dialect.reports_input:
            self.measure()
        elif self._ask(":INP?", "(0|1|ON|OFF)") not in ("0", "OFF"):
            raise RefusedError(f"the load on {self._link.name} did not switch its input off")

    def release(self) -> None:
        """Give the front panel back."""
        if self._dialect.has_remote_mode:
            self._tell("SYST:LOC")

    def measure(self) -> Point:
        """Voltage and current at the input."""
        voltage, current = self._dialect.measure
        return float(self._ask(voltage, _NUMBER + "V?")), float(self._ask(current, _NUMBER + "A?"))

    def _tell(self, command: str) -> None:
        with self._link.turn(self._settings.timeout_s, self._settings.gap_s):
            self._send(command)

    def _ask(self, query: str, pattern: str) -> str:
        with self._link.turn(self._settings.timeout_s, self._settings.gap_s):
            self._send(query)
            deadline_s = time.monotonic() + self._settings.timeout_s
            # A Rigol may follow a reply with other text.
            while not (reply := re.fullmatch(pattern, self._link.receive_line(deadline_s))):
                pass
            return reply[1]

    def _send(self, command: str) -> None:
        ending = "\r\n" if self._settings.line_end == "crlf" else "\n"
        self._link.send((command + ending).encode())


class BinaryLoad:
    """An ITECH IT8500 that speaks 26-byte frames. Its methods are those of `ScpiLoad`."""

    def __init__(self, link: Link, settings: DeviceSettings) -> None:
        self._link = link
        self._settings = settings

    def identify(self) -> str:
        self.measure()
        return f"ITECH IT8500 series at address {self._settings.unit}"

    def take_control(self) -> None:
        self._exchange(_REMOTE, b"\x01")

    def select_constant_voltage(self) -> None:
        self._exchange(_MODE, _CONSTANT_VOLTAGE)

    def set_voltage(self, voltage_v: float) -> None:
        self._exchange(_SET_VOLTAGE, struct.pack("<I", round(voltage_v * 1000)))

    def switch_on(self) -> None:
        self._exchange(_INPUT, b"\x01")

    def switch_off(self) -> None:
        self._exchange(_INPUT, b"\x00")

    def release(self) -> None:
        self._exchange(_REMOTE, b"\x00")

    def measure(self) -> Point:
        millivolts, tenths_of_milliamperes = struct.unpack_from("<II", self._exchange(_READ))
        return millivolts / 1e3, tenths_of_milliamperes / 1e4

    def _exchange(self, command: int, data: bytes = b"") -> bytes:
        head = bytes([0xAA, self._settings.unit])
        frame = (head + bytes([command]) + data).ljust(_FRAME_BYTES - 1, b"\0")
        with self._link.turn(self._settings.timeout_s, self._settings.gap_s):
            self._link.send(frame + bytes([sum(frame) % 256]))
            reply = self._await_frame(head, command)
        if reply[2] == _STATUS and (command == _READ or reply[3] != _ACCEPTED):
            cause = _REFUSALS.get(reply[3], f"status 0x{reply[3]:02X}")
            raise RefusedError(f"the load on {self._link.name} refused 0x{command:02X}: {cause}")
        return reply[3:]

    def _await_frame(self, head: bytes, command: int) -> bytes:
        deadline_s = time.monotonic() + self._settings.timeout_s
        answers = (_STATUS, _READ) if command == _READ else (_STATUS,)
        heard = b""
        while received := self._link.receive(deadline_s):
            heard = heard[-_FRAME_BYTES:] + received
            for start in range(len(heard) - _FRAME_BYTES + 1):
                frame = heard[start : start + _FRAME_BYTES]
                if frame[:2] == head and frame[2] in answers and sum(frame[:-1]) % 256 == frame[-1]:
                    return frame
        raise NoReplyError(f"no reply from address {self._settings.unit} on {self._link.name}")
