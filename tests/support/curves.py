"""Published curves and optima, and synthetic curves from pvlib."""

import numpy as np
from pvlib import pvsystem
from scipy import constants

from tests.support.paths import ROOT

EXAMPLES = ROOT / "examples"
RTC_FILE = EXAMPLES / "rtc_france.csv"
RTC = tuple(np.loadtxt(RTC_FILE, delimiter=",", skiprows=1, usecols=(1, 2), unpack=True))
RTC_CELL = {"cells_in_series": 1, "temperature_c": 33.0}
RTC_BOUNDS = {
    "photocurrent_a": (0, 1),
    "saturation_current_a": (0, 1e-6),
    "ideality": (1, 2),
    "series_resistance_ohm": (0, 0.5),
    "shunt_resistance_ohm": (0, 100),
}
# The lowest RMSE known, in amperes.
RTC_OPTIMA = {
    ("sdm", "residual"): 9.8602188e-4,
    ("sdm", "exact"): 7.7300627e-4,
    ("ddm", "residual"): 9.8248485e-4,
    ("ddm", "exact"): 7.4193705e-4,
    ("tdm", "residual"): 9.8248485e-4,
    ("tdm", "exact"): 7.3300463e-4,
}
PWP201_OPTIMA = {"residual": 2.4250749e-3, "exact": 2.0529606e-3}


def single_diode(*, cells=60, light_a=9.0, dark_a=2e-10, ideality=1.05, series=0.35, shunt=400.0):
    """pvlib's five arguments at 25 °C; the resistances are in ohms for every 60 cells."""
    thermal_v = cells * constants.k * 298.15 / constants.e
    return light_a, dark_a, series * cells / 60, shunt * cells / 60, ideality * thermal_v


def synthetic_curve(diode, *, points=100, start=0.0, end=1.0, noise=0.0, seed=0):
    """Voltages from `start` to `end` of Voc, and currents with noise as a share of the light."""
    volts = np.linspace(start, end, points) * pvsystem.v_from_i(0.0, *diode)
    noise_a = noise * diode[0] * np.random.default_rng(seed).standard_normal(points)
    return volts, pvsystem.i_from_v(volts, *diode) + noise_a
