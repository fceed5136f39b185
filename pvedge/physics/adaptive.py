"""The 12-parameter adaptive double-diode model: one set of parameters for every condition.

With g = G / 1000, T in kelvin and ΔT = T − 298.15:

    Iph = g^x·(Iph_ref + ki·ΔT)
    I0j = I0j_ref·(T / 298.15)³·exp(q·Eg / (aj·k)·(1 / 298.15 − 1 / T))
    Rs  = Rs_ref2·(1 + K_Rs·ΔT) + Rs_ref1·g^γ_Rs
    Rp  = Rp_ref·(1 + K_Rp·ΔT)·g^γ_Rp

From "Wind-Driven Optimization Technique for Estimation of Solar Photovoltaic Parameters" (2018),
which has x = 1. The kernels take a vector: the fields of `Parameters`, then those of `Constants`.
"""

import math

import numpy as np
from pydantic import Field

from pvedge.jit import kernel
from pvedge.measurement import Floats
from pvedge.physics.circuit import BOLTZMANN_V_PER_K, ZERO_CELSIUS_K
from pvedge.physics.diode import Terms, solve_current, solve_key_points
from pvedge.settings import Settings

STC_IRRADIANCE_W_M2 = 1000.0
STC_TEMPERATURE_C = 25.0
STC_TEMPERATURE_K = STC_TEMPERATURE_C + ZERO_CELSIUS_K
STC_THERMAL_VOLTAGE_V = BOLTZMANN_V_PER_K * STC_TEMPERATURE_K
# Readings beyond these come from a broken sensor, and have no prediction.
COLDEST_C, HOTTEST_C, BRIGHTEST_W_M2 = -100.0, 150.0, 10_000.0
# The two-diode part of `Terms`.
TERM_COUNT = 7

_DARK_SUNS = 1e-9
_LEAST_FACTOR = 0.05


class Parameters(Settings):
    """The twelve, at 1000 W/m² and 25 °C. Idealities are per cell, the rest at the terminals."""

    photocurrent_a: float = Field(gt=0)
    saturation_current_1_a: float = Field(gt=0)
    saturation_current_2_a: float = Field(gt=0)
    ideality_1: float = Field(gt=0)
    ideality_2: float = Field(gt=0)
    series_resistance_1_ohm: float = Field(gt=0)
    series_resistance_2_ohm: float = Field(gt=0)
    series_coefficient_per_k: float = Field(ge=-0.1, le=0.1)
    series_exponent: float = Field(ge=-10, le=10)
    shunt_resistance_ohm: float = Field(gt=0)
    shunt_coefficient_per_k: float = Field(ge=-0.1, le=0.1)
    shunt_exponent: float = Field(ge=-10, le=10)


class Constants(Settings):
    """Ns between the terminals, ki, Eg (for a stack, the junctions' sum) and x."""

    cells_in_series: int = Field(ge=1, le=10**9)
    photocurrent_coefficient_a_per_k: float
    band_gap_ev: float = Field(gt=0, le=100)
    irradiance_exponent: float = Field(ge=0.5, le=2)


@kernel
def terms_at(vector: Floats, irradiance_w_m2: float, temperature_c: float) -> Terms:
    """The circuit at one condition."""
    rise_k = temperature_c - STC_TEMPERATURE_C
    warmth = 1.0 + rise_k / STC_TEMPERATURE_K
    suns = irradiance_w_m2 / STC_IRRADIANCE_W_M2
    log_suns = math.log(max(suns, _DARK_SUNS))
    light = math.exp(vector[15] * log_suns) if suns > _DARK_SUNS else 0.0
    activation = vector[14] / STC_THERMAL_VOLTAGE_V * (1.0 - 1.0 / warmth)
    cube = warmth * warmth * warmth
    thermal_v = vector[12] * STC_THERMAL_VOLTAGE_V * warmth
    series_ohm = vector[6] * max(1.0 + vector[7] * rise_k, _LEAST_FACTOR)
    shunt_ohm = vector[9] * max(1.0 + vector[10] * rise_k, _LEAST_FACTOR)
    return (
        light * max(vector[0] + vector[13] * rise_k, 0.0),
        series_ohm + vector[5] * math.exp(vector[8] * log_suns),
        math.exp(-vector[11] * log_suns) / shunt_ohm,
        vector[1] * cube * math.exp(activation / vector[3]),
        vector[3] * thermal_v,
        vector[2] * cube * math.exp(activation / vector[4]),
        vector[4] * thermal_v,
        0.0,
        vector[3] * thermal_v,
    )


@kernel
def key_points_at(
    vector: Floats, irradiance_w_m2: float, temperature_c: float
) -> tuple[float, float, float, float]:
    """Isc, Voc, Imp and Vmp: zero in the dark, NaN where a reading is missing or impossible."""
    if irradiance_w_m2 <= 0.0:
        return 0.0, 0.0, 0.0, 0.0
    if not (irradiance_w_m2 <= BRIGHTEST_W_M2 and COLDEST_C <= temperature_c <= HOTTEST_C):
        return math.nan, math.nan, math.nan, math.nan
    return solve_key_points(terms_at(vector, irradiance_w_m2, temperature_c))


def key_point_table(vectors: Floats, irradiance_w_m2: Floats, temperature_c: Floats) -> Floats:
    """Isc, Voc, Imp and Vmp for each vector at each condition: (4, vectors, conditions)."""
    table = np.empty((4, len(vectors), irradiance_w_m2.size))
    _fill_key_points(vectors, irradiance_w_m2, temperature_c, table)
    return table


def term_table(vectors: Floats, irradiance_w_m2: Floats, temperature_c: Floats) -> Floats:
    """The circuit of each vector at each condition: (conditions, TERM_COUNT, vectors)."""
    table = np.empty((irradiance_w_m2.size, TERM_COUNT, len(vectors)))
    _fill_terms(vectors, irradiance_w_m2, temperature_c, table)
    return table


def current_table(
    vector: Floats, irradiance_w_m2: Floats, temperature_c: Floats, voltage_v: Floats
) -> Floats:
    """The current at each of `voltage_v`, which has a row for each condition."""
    table = np.empty(voltage_v.shape)
    _fill_currents(vector, irradiance_w_m2, temperature_c, voltage_v, table)
    return table


@kernel
def _fill_key_points(vectors: Floats, lights: Floats, temperatures: Floats, table: Floats) -> None:
    for row in range(vectors.shape[0]):
        for at in range(lights.size):
            points = key_points_at(vectors[row], lights[at], temperatures[at])
            for index in range(4):
                table[index, row, at] = points[index]


@kernel
def _fill_terms(vectors: Floats, lights: Floats, temperatures: Floats, table: Floats) -> None:
    for at in range(lights.size):
        for row in range(vectors.shape[0]):
            terms = terms_at(vectors[row], lights[at], temperatures[at])
            for index in range(TERM_COUNT):
                table[at, index, row] = terms[index]


@kernel
def _fill_currents(
    vector: Floats, lights: Floats, temperatures: Floats, voltage_v: Floats, table: Floats
) -> None:
    for at in range(lights.size):
        terms = terms_at(vector, lights[at], temperatures[at])
        current_a = terms[0]
        for index in range(voltage_v.shape[1]):
            current_a = solve_current(voltage_v[at, index], terms, current_a)[0]
            table[at, index] = current_a
