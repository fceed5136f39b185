"""The commands that can be typed at a running simulator."""

import re
import tomllib
from typing import Any

from pvedge.errors import InputError
from pvedge.events import Json
from pvedge_sim.faults import FAULT_KINDS
from pvedge_sim.simulator import Simulator

HELP = f"""\
fault KIND [KEY=VALUE ...]   start a fault, as in: fault shade depth=0.4
clear [KIND]                 remove that fault, or all
set TABLE.KEY=VALUE ...      change the scenario, as in: set weather.irradiance_w_m2=300
option [UNIT] KEY=VALUE ...  change a device's options
step | advance SECONDS       move the clock
restart                      switch the devices off and on
status                       show the true values
quit
Fault kinds: {", ".join(FAULT_KINDS)}"""

_WORD = re.compile(r"(?:\[[^\]]*\]|\S)+")


def split_words(line: str) -> list[str]:
    """Split at spaces, except inside a list such as `hours=[9, 11]`."""
    return _WORD.findall(line)


def parse_keys(words: list[str]) -> dict[str, Any]:
    """KEY=VALUE words as a table. Values are TOML, but text needs no quotes."""
    table: dict[str, Any] = {}
    for word in words:
        path, equals, text = word.partition("=")
        if not path or not equals:
            raise InputError(f"expected KEY=VALUE, not {word!r}")
        *parents, key = path.split(".")
        inner = table
        for parent in parents:
            inner = inner.setdefault(parent, {})
            if not isinstance(inner, dict):
                raise InputError(f"{parent} is given both a value and keys")
        inner[key] = _value(text)
    return table


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        if text.startswith("[") and text.endswith("]"):
            return [_value(item.strip().strip("[]")) for item in text[1:-1].split(",")]
        return None if text == "none" else text


def obey(simulator: Simulator, line: str) -> Json:
    """Carry out one command, and return the status after it."""
    match split_words(line):
        case ["fault", kind, *keys]:
            simulator.set_fault(kind, **parse_keys(keys))
        case ["clear", *kind] if len(kind) <= 1:
            simulator.clear_fault(*kind)
        case ["set", *keys] if keys:
            simulator.change(**parse_keys(keys))
        case ["option", unit, *keys] if unit.isdecimal():
            simulator.set_options(int(unit), **parse_keys(keys))
        case ["option", *keys] if keys:
            simulator.set_options(**parse_keys(keys))
        case ["step"]:
            simulator.step()
        case ["advance", text] if isinstance(seconds := _value(text), int | float):
            simulator.advance(seconds)
        case ["restart"]:
            simulator.power_cycle()
        case ["status"]:
            pass
        case _:
            raise InputError(f"{line.strip()!r} is not understood. The commands are:\n{HELP}")
    return simulator.status()
