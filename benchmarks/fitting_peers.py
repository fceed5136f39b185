"""Other ways to fit the double diode to the RTC France cell, under the residual objective."""

import numpy as np
from scipy.optimize import differential_evolution, least_squares

from pvedge.physics.circuit import thermal_voltage_v
from tests.support.curves import RTC

VOLTS, AMPS = RTC
THERMAL_V = thermal_voltage_v(33.0)
# Iph in A, I01 and I02 in µA, two idealities, Rs and Rp in Ω.
LOW = np.array([0, 0, 0, 1, 1, 0, 1e-3])
HIGH = np.array([1, 1, 1, 2, 2, 0.5, 100])


def residuals_a(x):
    diode_v = VOLTS + AMPS * x[5]
    first_a = 1e-6 * x[1] * np.expm1(diode_v / (x[3] * THERMAL_V))
    second_a = 1e-6 * x[2] * np.expm1(diode_v / (x[4] * THERMAL_V))
    return x[0] - first_a - second_a - diode_v / x[6] - AMPS


def rmse_a(x):
    return float(np.sqrt(np.mean(residuals_a(x) ** 2)))


def by_least_squares(seed):
    start = np.random.default_rng(seed).uniform(LOW, HIGH)
    return rmse_a(least_squares(residuals_a, start, bounds=(LOW, HIGH)).x)


def by_differential_evolution(seed):
    return differential_evolution(rmse_a, list(zip(LOW, HIGH, strict=True)), seed=seed).fun


def by_mealpy_wdo(seed):
    from mealpy import WDO, FloatVar

    problem = {"obj_func": rmse_a, "bounds": FloatVar(LOW, HIGH), "minmax": "min", "log_to": None}
    return WDO.OriginalWDO(epoch=200, pop_size=50).solve(problem, seed=seed).target.fitness
