"""What is really so at one moment, for checking what pvedge concludes."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property

from pvedge.events import AlertKind, Json
from pvedge_sim.array import Array, Damage
from pvedge_sim.curve import Curve
from pvedge_sim.faults import Fault


@dataclass(frozen=True, kw_only=True)
class Truth:
    """Values without sensor errors, at the device's end of the cable. Curves are built on demand.

    `soiling_ratio` is the share of the light that reaches the cells, and `limit_w` the most that
    the inverter will take.
    """

    time_s: float
    day: float
    irradiance_w_m2: float
    temperature_c: float
    soiling_ratio: float
    faults: tuple[Fault, ...]
    limit_w: float
    ageing_ratio: float
    array: Array = field(repr=False)
    damage: Damage = field(repr=False)

    @property
    def time(self) -> datetime:
        """The simulated time."""
        return datetime.fromtimestamp(self.time_s, UTC)

    @property
    def alerts(self) -> set[AlertKind]:
        """The kinds of alert that name the acting faults. Dust is in `soiling_ratio` alone."""
        return {fault.alert for fault in self.faults if fault.alert}

    def curve_under(self, irradiance_w_m2: float) -> Curve:
        """The array as it is now, under that much light."""
        suns = irradiance_w_m2 / 1000 * self.soiling_ratio * self.ageing_ratio
        return self.array.curve(suns, self.temperature_c, self.damage)

    @cached_property
    def curve(self) -> Curve:
        """The array's curve."""
        return self.curve_under(self.irradiance_w_m2)

    @property
    def pmp_w(self) -> float:
        """The most power the array can give."""
        return self.curve.peak[0] * self.curve.peak[1]

    @cached_property
    def healthy_pmp_w(self) -> float:
        """The same, were it clean and without faults."""
        suns = self.irradiance_w_m2 / 1000 * self.ageing_ratio
        voltage_v, current_a = self.array.curve(suns, self.temperature_c).peak
        return voltage_v * current_a

    @property
    def loss_fraction(self) -> float:
        """The share of the power that dust and faults take."""
        return 1 - self.pmp_w / self.healthy_pmp_w if self.healthy_pmp_w else 0.0

    @property
    def curtailed(self) -> bool:
        """Whether the inverter holds the array off its maximum."""
        return self.pmp_w > self.limit_w

    @property
    def operating_point(self) -> tuple[float, float]:
        """The voltage and current at which the inverter holds the array."""
        return self.curve.limited_to(self.limit_w) if self.curtailed else self.curve.peak

    def to_json(self) -> Json:
        """The values that a reference meter would show."""
        voltage_v, current_a = self.operating_point
        return {
            "irradiance_w_m2": self.irradiance_w_m2,
            "temperature_c": self.temperature_c,
            "voltage_v": voltage_v,
            "current_a": current_a,
            "isc_a": self.curve.isc_a,
            "voc_v": self.curve.voc_v,
            "pmp_w": self.pmp_w,
            "soiling_ratio": self.soiling_ratio,
            "loss_fraction": self.loss_fraction,
        }
