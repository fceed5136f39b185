"""The drivers by name, and the settings that each accepts."""

import difflib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

from pvedge.devices import ds18b20, ivswinger2, load, mqtt_weather, rig, sunspec, victron
from pvedge.devices.device import Driver
from pvedge.devices.profile_device import profile_driver
from pvedge.devices.settings import DeviceSettings, split_host
from pvedge.errors import InputError

PROFILES = Path(__file__).with_name("profiles")

_LINK_KEYS = ("port", "host", "timeout_s", "gap_s", "max_backoff_s")
_SERIAL_KEYS = ("baudrate", "parity", "stop_bits")


@cache
def built_in_drivers() -> Mapping[str, Driver]:
    """Every driver that ships with pvedge."""
    modules = (rig, ivswinger2, sunspec, victron, ds18b20, mqtt_weather)
    drivers = [module.DRIVER for module in modules]
    drivers += [*load.DRIVERS, *map(profile_driver, sorted(PROFILES.glob("*.toml")))]
    drivers.sort(key=lambda driver: (not driver.can_sweep, not driver.can_read))
    return {driver.name: driver for driver in drivers}


def find_driver(name: str) -> Driver:
    """A built-in driver, or the one that the profile at this path describes."""
    if name.endswith(".toml"):
        return profile_driver(Path(name))
    drivers = built_in_drivers()
    if name in drivers:
        return drivers[name]
    close = difflib.get_close_matches(name.lower(), drivers, n=1)
    hint = f"did you mean {close[0]}?" if close else "the drivers are " + ", ".join(drivers)
    raise InputError(f"no driver {name!r}; {hint} (a profile's path ends in .toml)")


def accepted_keys(driver: Driver) -> tuple[str, ...]:
    """The keys of `[devices.NAME]` that mean something to this driver, besides `driver`."""
    keys: tuple[str, ...] = ()
    if driver.transport != "none":
        keys += _LINK_KEYS + _SERIAL_KEYS
    if driver.transport == "modbus":
        keys += ("unit", "rtu_over_tcp")
    if driver.can_sweep:
        keys += ("min_sweep_interval_s",)
    return keys + driver.keys


def complete_settings(driver: Driver, settings: DeviceSettings) -> DeviceSettings:
    """Fill in the driver's defaults. An InputError's message starts with the key at fault."""
    given = {key for key in settings.model_fields_set if getattr(settings, key) is not None}
    if unused := sorted(given - {"driver", *accepted_keys(driver)}):
        raise InputError(f"{unused[0]}: the {driver.name} driver does not use this key")
    if missing := [key for key in driver.required if key not in given]:
        raise InputError(f"{missing[0]}: the {driver.name} driver requires this key")
    filled = {key: value for key, value in driver.defaults.items() if key not in given}
    if settings.host:
        filled |= _tcp_defaults(driver, settings.host, given)
    elif settings.port:
        _check_serial(driver, settings.model_copy(update=filled))
    elif driver.transport != "none":
        raise InputError('port: give port = "/dev/ttyUSB0" or host = "192.168.1.50:502"')
    return settings.model_copy(update=filled)


def _tcp_defaults(driver: Driver, host: str, given: set[str]) -> dict[str, Any]:
    if serial_keys := [key for key in _SERIAL_KEYS if key in given]:
        raise InputError(f"{serial_keys[0]}: applies to a port; with a host, set it in the gateway")
    if split_host(host)[1] is None:
        if driver.tcp_port is None:
            raise InputError(f"host: add the TCP port, as in {host}:4001")
        host = f"{host.removesuffix(':')}:{driver.tcp_port}"
    return {"host": host.lower(), "baudrate": None}


def _check_serial(driver: Driver, settings: DeviceSettings) -> None:
    if settings.rtu_over_tcp:
        raise InputError("rtu_over_tcp: applies to a host, not a port")
    if settings.baudrate is None:
        raise InputError(
            f"baudrate: the {driver.name} driver has no default; give the rate set in the device"
        )
    if driver.transport == "modbus" and not 1 <= settings.unit <= 247:
        raise InputError("unit: should be 1 to 247 on a serial line")
