"""How an inverter lays out the curve that it has scanned."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from pvedge.measurement import Floats, Sweep
from pvedge_sim.devices.modbus import ModbusOptions

DENSE_POINTS = 600


class ScanOptions(ModbusOptions):
    """`span` is the part of the way from short to open circuit that a scan covers."""

    inputs: int = Field(default=2, ge=1, le=4)
    order: Literal["rising", "falling", "shuffled"] = "falling"
    span: tuple[float, float] = (0.05, 1.0)

    @model_validator(mode="after")
    def _check_span(self) -> Self:
        if not 0 <= self.span[0] < self.span[1] <= 1:
            raise ValueError("span must be [from, to], rising, between 0 and 1")
        return self


def input_share(index: int) -> float:
    """Further inputs carry ever shorter strings, so that a mix-up of inputs shows."""
    return 0.8**index


def scanned(sweep: Sweep, points: int, options: ScanOptions) -> tuple[Floats, Floats]:
    """At most `points` of a dense sweep's voltages and currents, in the inverter's order."""
    order = np.argsort(sweep.voltage_v)
    low, high = np.searchsorted(
        sweep.voltage_v[order], np.multiply(options.span, sweep.voltage_v.max())
    ).clip(0, order.size - 1)
    kept = order[np.unique(np.linspace(low, high, points).round().astype(int))]
    if options.order == "falling":
        kept = kept[::-1]
    elif options.order == "shuffled":
        kept = np.random.default_rng(0).permutation(kept)
    return sweep.voltage_v[kept], sweep.current_a[kept]
