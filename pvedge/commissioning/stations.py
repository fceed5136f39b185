"""The states in which an array is compared with a reference, for each kind of device."""

import math
import time
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass

from pvedge.commissioning.comparisons import ARRAY_VOLTAGE
from pvedge.commissioning.equipment import Equipment, failures_of, take_sweep
from pvedge.devices.errors import DeviceError
from pvedge.fitting.sweep import clean_sweep, measure_key_points
from pvedge.measurement import Conditions, OperatingPoint
from pvedge.service.acquisition import ArrayReader, Attempt

Values = dict[str, float]

# Shares of the open-circuit voltage: half the current, the maximum power, all the current.
_HELD_SHARES = (0.93, 0.8, 0.4)
_LONGEST_HOLD_S = 600.0
_ELECTRICAL = ("voltage_v", "current_a")
_WEATHER = ("irradiance_w_m2", "temperature_c")


@dataclass(frozen=True)
class Station:
    """`read` gives the raw values now, and `wanted` names what the reference should give."""

    title: str
    wanted: tuple[str, ...]
    read: Callable[[], Values]


def stations(equipment: Equipment, array: str) -> Generator[Station, None, None]:
    """One round. The array may be held until the next is asked for, so close the iterator."""
    reader = equipment.ready(array)
    if reader.array.sweeps and reader.device.can_hold():
        yield from _held_stations(reader)
    elif reader.device.can_read:
        yield Station(
            "At the operating point",
            (*_ELECTRICAL, ARRAY_VOLTAGE),
            lambda: _electrical(reader, reader.device.operating_point(reader.array.channel)),
        )
    else:
        yield from _swept_stations(reader)
        return

    def read_weather() -> Values:
        attempt = Attempt()
        weather = equipment.ready(array).weather(attempt)
        if failures := failures_of(attempt):
            raise DeviceError("; ".join(failures))
        return _weather(weather)

    if wanted := tuple(read_weather()):
        yield Station("The weather, with the reference beside the sensor", wanted, read_weather)


def _held_stations(reader: ArrayReader) -> Iterator[Station]:
    with reader.device.holding() as hold:

        def held_at(voltage_v: float) -> Callable[[], Values]:
            deadline_s = time.monotonic() + _LONGEST_HOLD_S

            def read() -> Values:
                if time.monotonic() > deadline_s:
                    raise DeviceError("no answer for ten minutes, so the array was released")
                return _electrical(reader, hold(voltage_v))

            read()
            return read

        read_open = held_at(math.inf)
        voc_v = read_open()["voltage_v"]
        yield Station("At open circuit", _ELECTRICAL, read_open)
        for share in _HELD_SHARES:
            read = held_at(max(share * voc_v, 0.0))
            yield Station(f"Held at {share * voc_v:.1f} V", (*_ELECTRICAL, ARRAY_VOLTAGE), read)


def _swept_stations(reader: ArrayReader) -> Iterator[Station]:
    sweep, _ = take_sweep(reader)
    points = measure_key_points(clean_sweep(sweep.voltage_v, sweep.current_a))
    for title, values in (
        ("A sweep's open-circuit voltage", {"voltage_v": points.voc_v}),
        ("Its short-circuit current", {"current_a": points.isc_a}),
        ("Its weather", _weather(sweep)),
    ):
        if values:
            yield Station(title, tuple(values), values.copy)


def _electrical(reader: ArrayReader, point: OperatingPoint | None) -> Values:
    if point is None:
        raise DeviceError(f"{reader.array.device} gives no reading; calibrate in steady sunshine")
    return {"voltage_v": point.voltage_v, "current_a": point.current_a}


def _weather(conditions: Conditions) -> Values:
    return {name: value for name in _WEATHER if (value := getattr(conditions, name)) is not None}
