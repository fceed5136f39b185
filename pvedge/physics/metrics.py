"""How well a model's currents match a measured curve."""

from dataclasses import dataclass

import numpy as np

from pvedge.measurement import Floats, KeyPoints


@dataclass(frozen=True, kw_only=True, eq=False)
class CurveErrors:
    """Errors between measured and modelled currents at the same voltages."""

    voltage_v: Floats
    measured_a: Floats
    modelled_a: Floats
    isc_a: float

    @property
    def error_a(self) -> Floats:
        """Measured less modelled current at each point."""
        return self.measured_a - self.modelled_a

    @property
    def absolute_error_a(self) -> Floats:
        """The size of each point's error (the papers' IAE)."""
        return np.abs(self.error_a)

    @property
    def relative_error(self) -> Floats:
        """Each point's error over its measured current; NaN where that is zero."""
        return self.error_a / np.where(self.measured_a == 0, np.nan, self.measured_a)

    @property
    def rmse_a(self) -> float:
        """Root mean square error."""
        return float(np.sqrt(np.mean(self.error_a**2)))

    @property
    def nrmse(self) -> float:
        """RMSE over the short-circuit current; in the dark, over the largest current."""
        return self.rmse_a / (self.isc_a or float(np.abs(self.measured_a).max()))

    @property
    def mae_a(self) -> float:
        """Mean absolute error."""
        return float(self.absolute_error_a.mean())

    @property
    def sae_a(self) -> float:
        """Sum of absolute errors."""
        return float(self.absolute_error_a.sum())

    @property
    def maep_w(self) -> float:
        """Mean absolute error in power."""
        return float(np.abs(self.voltage_v * self.error_a).mean())


def fill_factor(points: KeyPoints) -> float:
    """Maximum power over Isc·Voc; 0 in the dark."""
    rectangle_w = points.isc_a * points.voc_v
    return points.imp_a * points.vmp_v / rectangle_w if rectangle_w > 0 else 0.0
