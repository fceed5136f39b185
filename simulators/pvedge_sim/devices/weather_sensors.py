"""Reference cells, pyranometers, a 1-wire thermometer, and a meter that shows the truth."""

import time
from collections.abc import Sequence
from typing import Literal

from pydantic import Field

from pvedge.settings import Settings
from pvedge_sim.devices.base import StreamDevice
from pvedge_sim.devices.modbus import (
    DEVICE_FAILURE,
    ModbusDevice,
    ModbusOptions,
    Refusal,
    Table,
    block,
    f32,
    pair,
    pick,
    s16,
    u16,
)

_BODY_C = 21.5  # a pyranometer's own temperature, which says nothing about the modules'


def _known(value: float | None) -> float:
    """A recording may lack the value that a sensor would report."""
    if value is None:
        raise Refusal(DEVICE_FAILURE)
    return value


def _imt_table(
    irradiance_w_m2: float, cell_c: float, probe_c: float | None, firmware: float
) -> Table:
    def temperatures(offset_k: float, low_c: float, high_c: float) -> list[int]:
        return [
            0 if value is None else s16((min(max(value, low_c), high_c) + offset_k) * 10)
            for value in (cell_c, probe_c)
        ]

    registers = [u16(min(irradiance_w_m2, 1500 if firmware > 1.52 else 1400) * 10)]
    registers += [*temperatures(25, -25, 75), 0, 0]
    if firmware >= 1.52:
        registers += temperatures(100, -40, 90)
    if firmware >= 1.53:
        registers += temperatures(0, -40, 90)
    return block(0, registers)


class ImtOptions(ModbusOptions):
    """The external probe is on a module; the sensor's own cell is `cell_offset_k` warmer."""

    firmware: float = Field(default=1.53, gt=0)
    external_probe: bool = True
    cell_offset_k: float = 0


class Imt(ModbusDevice[ImtOptions]):
    """An IMT Si-RS485TC-T-MB reference cell."""

    options_class = ImtOptions
    functions = (4,)

    def read(self, function: int, address: int, count: int) -> Sequence[int]:
        now, options = self.bench.conditions(), self.options
        table = _imt_table(
            _known(now.irradiance_w_m2),
            _known(now.temperature_c) + options.cell_offset_k,
            now.temperature_c if options.external_probe else None,
            options.firmware,
        )
        return pick(table, address, count)


class KippZonenOptions(ModbusOptions):
    """The default `status` has the two harmless bits that every power-up sets."""

    scale_factor: Literal[-1, 0, 1, 2] = 1
    status: int = Field(default=0x0108, ge=0, le=0xFFFF)
    mode: int = Field(default=1, ge=1, le=5)


class KippZonen(ModbusDevice[KippZonenOptions]):
    """A Kipp & Zonen SMP pyranometer."""

    options_class = KippZonenOptions
    baud = 19_200
    parity = "E"
    functions = (3, 4)

    def read(self, function: int, address: int, count: int) -> Sequence[int]:
        options = self.options
        raw = _known(self.bench.conditions().irradiance_w_m2) * 10.0**options.scale_factor
        status = options.status | (raw > 0x7FFF) << 1 | (raw < -0x7FFF) << 2
        registers = [603, 102, options.mode, status, s16(options.scale_factor)]
        registers += [s16(raw), s16(raw * 0.99), 0, s16(_BODY_C * 10), 241]
        return pick(block(0, registers), address, count)


class HuksefluxOptions(ModbusOptions):
    """The PV variant moves its registers up by 0x1000 and imitates an IMT below."""

    pv_variant: bool = False
    divisor: int = Field(default=100, ge=1, le=0xFFFF)


class Hukseflux(ModbusDevice[HuksefluxOptions]):
    """A Hukseflux SR05 pyranometer."""

    options_class = HuksefluxOptions
    baud = 19_200
    parity = "E"
    functions = (3, 4)
    most_registers = 5

    def read(self, function: int, address: int, count: int) -> Sequence[int]:
        light_w_m2, divisor = _known(self.bench.conditions().irradiance_w_m2), self.options.divisor
        registers = [self.unit, 5, *pair(light_w_m2 * divisor) * 2, s16(_BODY_C * 100), 0]
        table = {**block(0, [*registers, divisor, 100]), 40: 2601}
        if self.options.pv_variant:
            table = {at + 0x1000: value for at, value in table.items()}
            table |= _imt_table(light_w_m2, _BODY_C, None, firmware=1.53)
        return pick(table, address, count)


class Renke(ModbusDevice[ModbusOptions]):
    """A Renke RS-RA-N01-JT radiation sensor."""

    baud = 4800

    def read(self, function: int, address: int, count: int) -> Sequence[int]:
        light = u16(_known(self.bench.conditions().irradiance_w_m2))
        return pick({0: light, 0x0052: 0, 0x07D0: self.unit, 0x07D1: 1}, address, count)


class Reference(ModbusDevice[ModbusOptions]):
    """No real device: the values without sensor errors, as floats, for checking a calibration."""

    functions = (3, 4)
    _KEYS = ("voltage_v", "current_a", "irradiance_w_m2", "temperature_c", "array_voltage_v")

    def read(self, function: int, address: int, count: int) -> Sequence[int]:
        if self.bench.recording:
            raise Refusal(DEVICE_FAILURE)
        values = self.bench.reference()
        return pick(block(0, f32(*(values[key] for key in self._KEYS))), address, count)


class Ds18b20Options(Settings):
    """`reading` picks one of the ways in which the chip or its bus fails."""

    reading: Literal["good", "bad_crc", "zeros", "power_on", "low_power", "empty"] = "good"


class Ds18b20(StreamDevice[Ds18b20Options]):
    """The `w1_slave` file that Linux shows for a DS18B20."""

    options_class = Ds18b20Options

    def opened(self) -> None:
        self._due_s = 0.0

    def unasked(self) -> bytes:
        if time.monotonic() < self._due_s:
            return b""
        self._due_s = time.monotonic() + 0.05
        reading, temperature_c = self.options.reading, self.bench.conditions().temperature_c
        if reading == "empty" or temperature_c is None:
            return b"\n"
        true_sixteenths = round(min(max(temperature_c, -55), 125) * 16)
        sixteenths = {"zeros": 0, "power_on": 0x550, "low_power": 0x7FF}.get(
            reading, true_sixteenths
        )
        remainder = 0x0C if reading == "power_on" else 0x10 - sixteenths % 16
        pad = sixteenths.to_bytes(2, "little", signed=True)
        pad += bytes(6) if reading == "zeros" else bytes([0x4B, 0x46, 0x7F, 0xFF, remainder, 0x10])
        checksum = maxim_crc(pad)
        shown = (pad + bytes([checksum ^ (reading == "bad_crc")])).hex(" ")
        verdict = "NO" if reading == "bad_crc" else "YES"
        return (
            f"{shown} : crc={checksum:02x} {verdict}\n{shown} t={int(sixteenths * 62.5)}\n".encode()
        )


def maxim_crc(data: bytes) -> int:
    """The 1-wire checksum."""
    value = 0
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ (0x8C if value & 1 else 0)
    return value
