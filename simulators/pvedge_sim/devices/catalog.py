"""The devices that can be served, by name."""

from collections.abc import Mapping
from typing import Any

from pvedge.errors import InputError
from pvedge_sim.bench import Bench
from pvedge_sim.devices.base import Device
from pvedge_sim.devices.rig import Rig

DEVICES: dict[str, type[Device[Any]]] = {
    "rig": Rig,
}


def build_device(name: str, bench: Bench, options: Mapping[str, Any], unit: int) -> Device[Any]:
    """The named device, or InputError naming the bad name, unit or option."""
    if name not in DEVICES:
        raise InputError(f"no device is called {name!r}; the devices are {', '.join(DEVICES)}")
    if not isinstance(unit, int) or not 1 <= unit <= 247:
        raise InputError(f"{name}: the unit id must be a whole number from 1 to 247")
    kind = DEVICES[name]
    return kind(bench, kind.options_class.checked(options, name), unit)
