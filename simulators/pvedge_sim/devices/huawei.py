"""A Huawei SUN2000 inverter: the operating point of its first input."""

from collections.abc import Sequence

from pydantic import Field

from pvedge_sim.devices.modbus import ModbusDevice, ModbusOptions, Unlisted, pick, s16

_ON_GRID, _POWER_LIMITED, _NO_SUN = 0x0200, 0x0201, 0xA000


class HuaweiOptions(ModbusOptions):
    """`status` is reported in place of the true one."""

    status: int | None = Field(default=None, ge=0, le=0xFFFF)
    unlisted: Unlisted = "refused"


class Huawei(ModbusDevice[HuaweiOptions]):
    """Only the three registers that public sources agree on."""

    options_class = HuaweiOptions

    def read(self, function: int, address: int, count: int) -> Sequence[int]:
        point = self.bench.operating_point()
        status = _NO_SUN if self.bench.dark else _POWER_LIMITED if point.curtailed else _ON_GRID
        table = {
            32016: s16(point.voltage_v * 10),
            32017: s16(point.current_a * 100),
            32089: status if self.options.status is None else self.options.status,
        }
        return pick(table, address, count, self.options.unlisted)
