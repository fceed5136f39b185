"""What programmable DC loads share: an input across the array, and a line of SCPI commands."""

import math
import re
import time
from typing import ClassVar, Generic, Literal, TypeVar

from pydantic import Field

from pvedge.settings import Settings
from pvedge_sim.devices.base import StreamDevice

_SHORT_FORMS = {
    "VOLTAGE": "VOLT",
    "CURRENT": "CURR",
    "FUNCTION": "FUNC",
    "INPUT": "INP",
    "MEASURE": "MEAS",
    "SYSTEM": "SYST",
    "REMOTE": "REM",
    "LOCAL": "LOC",
    "RANGE": "RANG",
    "SENSE": "SENS",
    "SOURCE": "SOUR",
    "STATE": "STAT",
}
SWITCH = {"ON": True, "1": True, "OFF": False, "0": False}


class LoadOptions(Settings):
    """What makers leave unsaid. Times are real seconds; a command sent too soon is lost."""

    model: str | None = None
    lowest_voltage_v: float = Field(default=0.5, ge=0)
    settle_s: float = Field(default=0, ge=0)
    min_gap_s: float = Field(default=0, ge=0)
    line_end: Literal["lf", "crlf"] = "lf"
    left_on: bool = False


Options = TypeVar("Options", bound=LoadOptions)


class Load(StreamDevice[Options], Generic[Options]):
    """Starts in constant-current mode at 0 A. It never switches itself off for a lost host.

    `overloaded` stays set once a rating was exceeded; `refused` lists what it did not understand.
    """

    options_class: ClassVar[type[Settings]] = LoadOptions
    ratings: ClassVar[dict[str, tuple[float, float, float]]]  # by model: volts, amperes, watts
    voltage_mode = "VOLT"
    overloaded = False

    def power_up(self) -> None:
        self.refused: list[str] = []
        self.input_on = self.holds_voltage = self.options.left_on
        self.set_point_v = 20.0 if self.options.left_on else 0.0
        self.top_v = self.top_a = math.inf
        self._former_v = math.inf
        self._settled_s = self._heard_s = -math.inf
        self._pending = b""
        self.bench.held_v = None
        self.apply()

    @property
    def model(self) -> str:
        """The model's name."""
        return self.options.model or next(iter(self.ratings))

    @property
    def state(self) -> str:
        """Whether the input is on or off."""
        return "on" if self.input_on else "off"

    def opened(self) -> None:
        self._pending = b""

    def switch(self, on: bool) -> None:
        """Switch the input, which is where a sweep begins."""
        if on and not self.input_on:
            self.bench.begin_sweep()
        self.input_on = on

    def apply(self) -> None:
        """Let the array follow the settings, and trip on an overload."""
        held_v = max(min(self.set_point_v, self.top_v), self.options.lowest_voltage_v)
        held_v = held_v if self.input_on and self.holds_voltage else math.inf
        if held_v == self.bench.held_v:
            return
        volts, amps = self.bench.held_at(held_v)
        rating = self.ratings.get(self.model) or next(iter(self.ratings.values()))
        if self.input_on and (volts > rating[0] or amps > rating[1] or volts * amps > rating[2]):
            self.overloaded, self.input_on, held_v = True, False, math.inf
        self._former_v = self.bench.held_v or held_v
        self._settled_s = time.monotonic() + self.options.settle_s
        self.bench.held_v = held_v

    def measure(self) -> tuple[float, float]:
        """Volts and amperes: those of the former set point until the new one has settled."""
        settled = time.monotonic() >= self._settled_s
        volts, amps = self.bench.held_at((self.bench.held_v or 0) if settled else self._former_v)
        return max(volts, 0), min(max(amps, 0), self.top_a) * self.input_on

    def respond(self, data: bytes) -> bytes:
        ending = b"\r\n" if self.options.line_end == "crlf" else b"\n"
        *lines, self._pending = (self._pending + data).split(ending)
        self._pending = self._pending[-1000:]
        replies = (self._heard(line.decode("ascii", "replace").strip()) for line in lines)
        return b"".join(reply.encode("ascii", "replace") + ending for reply in replies if reply)

    def _heard(self, line: str) -> str | None:
        self.bench.commands.append(line)
        too_soon = time.monotonic() - self._heard_s < self.options.min_gap_s
        self._heard_s = time.monotonic()
        header, _, argument = line.upper().partition(" ")
        header = re.sub("[A-Z]+", lambda word: _SHORT_FORMS.get(word[0], word[0]), header)
        header = header.removeprefix(":").removeprefix("SOUR:").replace("INP:STAT", "INP")
        try:
            if too_soon:
                raise KeyError(header)
            return self.query(header) if header.endswith("?") else self._set(header, argument)
        except (KeyError, ValueError):
            self.refused = [*self.refused[-99:], line]
            return None

    def _set(self, header: str, argument: str) -> str | None:
        self.command(header, _SHORT_FORMS.get(argument.strip(), argument.strip()))
        self.apply()
        return None

    def identity(self) -> str:
        """The answer to *IDN?."""
        raise NotImplementedError

    def query(self, header: str) -> str:
        """The answer, or KeyError."""
        if header == "*IDN?":
            return self.identity()
        if header == "INP?":
            return str(int(self.input_on))
        index = ["MEAS:VOLT?", "MEAS:CURR?"].index(header.replace(":DC?", "?"))
        return f"{self.measure()[index]:.6f}"

    def command(self, header: str, argument: str) -> None:
        """Obey, or raise KeyError or ValueError."""
        if header == "INP":
            self.switch(SWITCH[argument])
        elif header == "FUNC":
            others = dict.fromkeys(("CURR", "RES", "POW", "CC", "CR", "CW"), False)
            self.holds_voltage = {self.voltage_mode: True, **others}[argument]
        elif header == "VOLT" and 0 <= float(argument) <= 150:
            self.set_point_v = float(argument)
        else:
            raise KeyError(header)
