"""A DS18B20 thermometer behind Linux's 1-wire driver."""

import re

from pvedge.devices.device import Device, Driver, Wiring
from pvedge.devices.errors import LinkError
from pvedge.measurement import Conditions

_READING = re.compile(r"^((?:[0-9a-f]{2} ){9}): crc=\w\w YES\n.* t=(-?\d+)\s*$")
_POWER_ON_C = 85.0
_RANGE_C = (-55.0, 125.0)
_MAX_BYTES = 256


class Ds18b20(Device):
    """Reads the sensor's `w1_slave` file, which runs a conversion each time."""

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        assert self.settings.path is not None
        self._path = self.settings.path

    def _identify(self) -> str:
        self._read()
        return f"DS18B20 at {self._path}"

    def _weather(self) -> Conditions:
        return Conditions(temperature_c=parse_w1_slave(self._read()))

    def _read(self) -> str:
        try:
            file = self._path / "w1_slave" if self._path.is_dir() else self._path
            with file.open("rb") as stream:
                return stream.read(_MAX_BYTES).decode("ascii", "replace")
        except OSError as error:
            raise LinkError(
                f"cannot read {self._path}: {error.strerror}; check the sensor's wiring, "
                "and that 1-wire is enabled"
            ) from None


def parse_w1_slave(text: str) -> float | None:
    """The temperature, or None after a failed check, a bus fault or a power cut."""
    if not (reading := _READING.match(text)):
        return None
    scratchpad, temperature_c = bytes.fromhex(reading[1]), int(reading[2]) / 1000
    # A bus held low gives nine zeros, which pass the CRC.
    if not any(scratchpad):
        return None
    return screened(temperature_c)


def screened(temperature_c: float) -> float | None:
    """None for the chip's power-on value and for what it cannot have measured."""
    low_c, high_c = _RANGE_C
    return (
        temperature_c if low_c <= temperature_c <= high_c and temperature_c != _POWER_ON_C else None
    )


DRIVER = Driver(
    name="ds18b20",
    description="DS18B20 thermometer on Linux 1-wire",
    source="the Linux w1_therm documentation",
    build=Ds18b20,
    transport="none",
    gives_weather=True,
    keys=("path",),
    required=("path",),
    # A local file costs no time-out, so there is nothing to back off from.
    defaults={"max_backoff_s": 0.0},
)
