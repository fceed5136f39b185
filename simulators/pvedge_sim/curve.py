"""A true I-V curve at the array's terminals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pvedge.measurement import Floats


@dataclass(frozen=True, eq=False)
class Curve:
    """Rising voltages and falling currents, dense enough to join with straight lines."""

    voltage_v: Floats
    current_a: Floats

    def current_at(self, voltage_v: float) -> float:
        """The current that flows with the terminals held at `voltage_v`."""
        return float(np.interp(voltage_v, self.voltage_v, self.current_a))

    @cached_property
    def isc_a(self) -> float:
        """Short-circuit current."""
        return max(self.current_at(0.0), 0.0)

    @cached_property
    def voc_v(self) -> float:
        """Open-circuit voltage."""
        if self.isc_a < 1e-9:
            return 0.0
        return float(np.interp(0.0, self.current_a[::-1], self.voltage_v[::-1]))

    @cached_property
    def peak(self) -> tuple[float, float]:
        """Voltage and current of the global maximum of power."""
        if self.voc_v <= 0:
            return 0.0, 0.0
        best = int(np.argmax(np.maximum(self.voltage_v, 0) * self.current_a))
        # A parabola finds the top between the table's points.
        best_v, step_v = self.voltage_v.item(best), 0.015 * self.voltage_v.item(best)
        left_w, best_w, right_w = (
            at_v * self.current_at(at_v) for at_v in (best_v - step_v, best_v, best_v + step_v)
        )
        if (bend_w := 2 * best_w - left_w - right_w) > 0:
            best_v += step_v * (right_w - left_w) / bend_w / 2
        return best_v, self.current_at(best_v)

    def limited_to(self, power_w: float) -> tuple[float, float]:
        """Where an inverter that may take only `power_w` settles: on the side of open circuit."""
        curve_w = np.maximum(self.voltage_v, 0) * self.current_a
        above = np.flatnonzero(curve_w[:-1] > power_w)
        if not above.size:
            return self.peak
        around = [above[-1] + 1, above[-1]]
        voltage_v = float(np.interp(power_w, curve_w[around], self.voltage_v[around]))
        return voltage_v, self.current_at(voltage_v)


DEAD = Curve(np.array([0.0, 1.0]), np.zeros(2))
