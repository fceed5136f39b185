"""The Rigol, Siglent, ITECH and Korad loads."""

import math
import struct
from typing import ClassVar, Literal

from pydantic import Field

from pvedge_sim.devices.load import SWITCH, Load, LoadOptions

Ratings = dict[str, tuple[float, float, float]]


class RigolOptions(LoadOptions):
    """With `extra_text`, a reading is followed by a second line."""

    extra_text: bool = False


class Rigol(Load[RigolOptions]):
    """A DL3000, which starts in its low voltage range."""

    options_class = RigolOptions
    ratings: ClassVar[Ratings] = {"DL3031": (150, 60, 350), "DL3021": (150, 40, 200)}

    def power_up(self) -> None:
        super().power_up()
        self.top_v = 15

    def identity(self) -> str:
        return f"RIGOL TECHNOLOGIES,{self.model},DL3A000000001,00.01.04.00.05"

    def query(self, header: str) -> str:
        extra = self.options.extra_text and header.startswith("MEAS")
        return super().query(header) + "\n0" * extra

    def command(self, header: str, argument: str) -> None:
        if header == "VOLT:RANG":
            wanted_v = float({"MAX": "150", "MIN": "15"}.get(argument, argument))
            self.top_v = 150 if wanted_v > 15 else 15
        elif header == "VOLT:ILIM":
            self.top_a = math.inf if argument == "MAX" else float(argument)
        elif header != "VOLT:VLIM" and (header, argument in SWITCH) != ("SENS", True):
            super().command(header, argument)


class Siglent(Load[LoadOptions]):
    """An SDL1000X, which starts in its low ranges."""

    ratings: ClassVar[Ratings] = {"SDL1030X": (150, 30, 300), "SDL1020X": (150, 30, 200)}

    def power_up(self) -> None:
        super().power_up()
        self.top_v, self.top_a = 36, 5

    def identity(self) -> str:
        return f"Siglent Technologies,{self.model},SDL13000000001,1.1.1.21"

    def command(self, header: str, argument: str) -> None:
        if header in ("VOLT:VRANG", "VOLT:VRANGE"):
            self.top_v = 150 if float(argument) > 36 else 36
        elif header in ("VOLT:IRANG", "VOLT:IRANGE"):
            self.top_a = 30 if float(argument) > 5 else 5
        elif (header, argument in SWITCH) != ("SYST:SENS", True):
            super().command(header, argument)


class KoradOptions(LoadOptions):
    """A set point above `upper_voltage_v` is lowered without a word."""

    upper_voltage_v: float = Field(default=120, gt=0)
    needs_unit: bool = True


class Korad(Load[KoradOptions]):
    """A KEL103, whose numbers carry their unit."""

    options_class = KoradOptions
    baud = 115_200
    ratings: ClassVar[Ratings] = {"KEL103": (120, 30, 300)}
    voltage_mode = "CV"

    def identity(self) -> str:
        return f"RND 320-{self.model} V2.60 SN:01234567"

    def query(self, header: str) -> str:
        if header == "INP?":
            return self.state.upper()
        if header == "VOLT:UPP?":
            return f"{self.options.upper_voltage_v:.2f}V"
        if header in ("MEAS:VOLT?", "MEAS:CURR?"):
            return f"{float(super().query(header)):#.5g}{'V' if 'VOLT' in header else 'A'}"
        return {"*IDN?": self.identity()}[header]

    def command(self, header: str, argument: str) -> None:
        if header == "VOLT":
            if self.options.needs_unit and not argument.endswith("V"):
                raise ValueError(argument)
            wanted_v = min(float(argument.removesuffix("V")), self.options.upper_voltage_v)
            super().command(header, str(wanted_v))
            self.holds_voltage = True
        elif (header, argument in SWITCH) != ("SYST:COMP", True):
            super().command(header, argument)


class ItechOptions(LoadOptions):
    """In the binary protocol it answers `address`, or any if that is not given."""

    protocol: Literal["scpi", "binary"] = "scpi"
    address: int | None = Field(default=None, ge=0, le=254)
    input_reply: Literal["digit", "word", "none"] = "digit"


_FRAME = 26
_ACCEPTED, _BAD_CHECKSUM, _BAD_PARAMETER, _UNKNOWN, _INVALID = 0x80, 0x90, 0xA0, 0xB0, 0xC0


class Itech(Load[ItechOptions]):
    """An IT8500+, which obeys only in remote mode."""

    options_class = ItechOptions
    ratings: ClassVar[Ratings] = {"IT8512A": (150, 30, 300), "IT8511A": (150, 30, 150)}

    def power_up(self) -> None:
        super().power_up()
        self.remote = False

    def identity(self) -> str:
        return f"ITECH Ltd., {self.model}, 000000000000000001, 1.21-1.28"

    def query(self, header: str) -> str:
        if header == "INP?" and self.options.input_reply != "digit":
            return {"word": self.state.upper()}[self.options.input_reply]
        return super().query(header)

    def command(self, header: str, argument: str) -> None:
        if header in ("SYST:REM", "SYST:LOC"):
            self.remote = header == "SYST:REM"
        elif not self.remote:
            raise KeyError(header)
        elif (header, argument in SWITCH) != ("SYST:SENS", True):
            super().command(header, argument)

    def respond(self, data: bytes) -> bytes:
        if self.options.protocol == "scpi":
            return super().respond(data)
        replies, pending = b"", self._pending + data
        while len(pending := pending[(pending + b"\xaa").index(0xAA) :]) >= _FRAME:
            frame, pending = pending[:_FRAME], pending[_FRAME:]
            if self.options.address in (None, frame[1]):
                reply = (frame[:2] + self._binary_reply(frame)).ljust(_FRAME - 1, b"\0")
                replies += reply + bytes([sum(reply) % 256])
        self._pending = pending
        return replies

    def _binary_reply(self, frame: bytes) -> bytes:
        self.bench.commands.append(frame[2:7].hex(" "))
        if sum(frame[:-1]) % 256 != frame[-1]:
            return bytes([0x12, _BAD_CHECKSUM])
        if frame[2] != 0x5F:
            return bytes([0x12, self._binary_setting(frame[2], frame[3:7])])
        volts, amps = self.measure()
        readings = (round(value) for value in (volts * 1e3, amps * 1e4, volts * amps * 1e3))
        return struct.pack("<BIIIB", 0x5F, *readings, self.remote << 2 | self.input_on << 3)

    def _binary_setting(self, command: int, data: bytes) -> int:
        most = {0x20: 1, 0x21: 1, 0x28: 3, 0x2C: 150_000}
        value = int.from_bytes(data, "little") if command == 0x2C else data[0]
        if command not in most:
            return _UNKNOWN
        if value > most[command]:
            return _BAD_PARAMETER
        if command == 0x20:
            self.remote = bool(value)
        elif not self.remote:
            return _INVALID
        elif command == 0x21:
            self.switch(bool(value))
        elif command == 0x28:
            self.holds_voltage = value == 1
        else:
            self.set_point_v = value / 1000
        self.apply()
        return _ACCEPTED
