import itertools

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvlib import pvsystem

from pvedge.errors import InputError
from pvedge.physics.circuit import Circuit, thermal_voltage_v
from pvedge.physics.diode import solve_current
from pvedge.physics.metrics import CurveErrors, fill_factor
from tests.support.curves import single_diode


def circuit_at(*, diodes=2, cells=60, irradiance_w_m2=1000.0, temperature_c=25.0, series_ohm=0.005):
    idealities = (1.0, 2.0, 1.4)[:diodes]
    kelvin = temperature_c + 273.15
    warming = np.exp(13000 / np.array(idealities) * (1 / 298.15 - 1 / kelvin))
    saturations_a = np.array((1e-10, 2e-6, 1e-8)[:diodes]) * (kelvin / 298.15) ** 3 * warming
    return Circuit(
        photocurrent_a=9e-3 * irradiance_w_m2,
        saturation_currents_a=tuple(saturations_a),
        idealities=idealities,
        series_resistance_ohm=series_ohm * cells,
        shunt_resistance_ohm=8.0 * cells,
        cells_in_series=cells,
        temperature_c=temperature_c,
    )


def exact_current(circuit, diode_v):
    kelvin = mpmath.mpf(circuit.temperature_c) + mpmath.mpf("273.15")
    thermal_v = kelvin * mpmath.mpf("1.380649e-23") / mpmath.mpf("1.602176634e-19")
    diodes_a = sum(
        saturation_a * mpmath.expm1(diode_v / (thermal_v * circuit.cells_in_series * ideality))
        for saturation_a, ideality in zip(
            circuit.saturation_currents_a, circuit.idealities, strict=True
        )
    )
    return circuit.photocurrent_a - diodes_a - diode_v / circuit.shunt_resistance_ohm


def exact_root(function, near):
    return mpmath.findroot(function, (mpmath.mpf(near), mpmath.mpf(near) * (1 + 1e-8) + 1e-20))


circuits = st.builds(
    circuit_at,
    diodes=st.integers(1, 3),
    cells=st.sampled_from([1, 36, 72, 2200]),
    irradiance_w_m2=st.floats(-6, np.log10(1500)).map(lambda exponent: 10**exponent),
    temperature_c=st.floats(-40, 90),
    series_ohm=st.sampled_from([0.0, 1e-7, 0.005, 0.3]),
)


@given(circuits, st.floats(-0.5, 1.4))
def test_current_and_voltage_agree_with_mpmath(circuit, share):
    points, series_ohm = circuit.key_points(), circuit.series_resistance_ohm
    voltage_v, current_a = share * points.voc_v, (1 - share) * points.isc_a
    got_a, got_v = circuit.current_a(voltage_v), circuit.voltage_v(current_a)
    with mpmath.workdps(40):
        want_a = exact_root(lambda i: exact_current(circuit, voltage_v + i * series_ohm) - i, got_a)
        want_v = exact_root(
            lambda v: exact_current(circuit, v + current_a * series_ohm) - current_a, got_v
        )
    assert got_a == pytest.approx(float(want_a), rel=1e-10, abs=1e-12 * points.isc_a)
    assert got_v == pytest.approx(float(want_v), rel=1e-10, abs=1e-10 * points.voc_v)


@given(circuits)
def test_maximum_power_point_agrees_with_mpmath(circuit):
    points, series_ohm = circuit.key_points(), circuit.series_resistance_ohm

    def power_w(diode_v):
        current_a = exact_current(circuit, diode_v)
        return current_a * (diode_v - current_a * series_ohm)

    with mpmath.workdps(40):
        near_v = points.vmp_v + points.imp_a * series_ohm
        diode_v = exact_root(lambda v: mpmath.diff(power_w, v), near_v)
        imp_a = exact_current(circuit, diode_v)
        want = float(imp_a), float(diode_v - imp_a * series_ohm)
    assert (points.imp_a, points.vmp_v) == pytest.approx(want, rel=1e-10, abs=0)


def test_solutions_stay_finite_and_ordered_from_darkness_to_1500_volts():
    volts = np.linspace(-100, 1500, 50)
    for diodes, cells, light, temperature_c in itertools.product(
        (1, 2, 3), (1, 60, 2200), (0, 1e-9, 0.1, 1500), (-40, 90)
    ):
        circuit = circuit_at(
            diodes=diodes, cells=cells, irradiance_w_m2=light, temperature_c=temperature_c
        )
        amps, points = circuit.current_a(volts), circuit.key_points()
        assert (np.diff(amps) < 0).all()
        assert circuit.voltage_v(amps) == pytest.approx(volts, abs=1e-6)
        assert 0 <= points.imp_a <= points.isc_a < np.inf
        assert 0 <= points.vmp_v <= points.voc_v < np.inf


@pytest.mark.parametrize("guess_a", [-1e9, 0.0, 1e9])
def test_the_solver_needs_no_lucky_guess(guess_a):
    circuit = circuit_at()
    assert solve_current(36.0, circuit.terms, guess_a)[0] == pytest.approx(circuit.current_a(36))


def test_key_points_and_fill_factor_agree_with_pvlib():
    light_a, dark_a, series_ohm, shunt_ohm, scale_v = diode = single_diode()
    points = Circuit(
        photocurrent_a=light_a,
        saturation_currents_a=(dark_a,),
        idealities=(scale_v / thermal_voltage_v(25, 60),),
        series_resistance_ohm=series_ohm,
        shunt_resistance_ohm=shunt_ohm,
        cells_in_series=60,
    ).key_points()
    want = pvsystem.singlediode(*diode)
    assert (points.isc_a, points.voc_v) == pytest.approx((want["i_sc"], want["v_oc"]), rel=1e-9)
    assert fill_factor(points) == pytest.approx(want["p_mp"] / want["i_sc"] / want["v_oc"])


def test_an_array_multiplies_a_modules_voltage_and_current():
    module, volts = circuit_at(), np.linspace(0, 40, 12).reshape(3, 4)
    array = module.wired(in_series=20, in_parallel=3)
    assert array.current_a(20 * volts) == pytest.approx(3 * module.current_a(volts))


@pytest.mark.parametrize("bad", [{"series_ohm": -1}, {"cells": 0}, {"diodes": 0}])
def test_an_impossible_circuit_is_refused(bad):
    with pytest.raises(InputError, match="circuit"):
        circuit_at(**bad)


def test_error_metrics_follow_their_definitions():
    errors = CurveErrors(
        voltage_v=np.array([0.0, 10.0, 20.0]),
        measured_a=np.array([5.0, 4.0, 0.0]),
        modelled_a=np.array([5.1, 3.8, 0.2]),
        isc_a=5.0,
    )
    assert errors.absolute_error_a == pytest.approx([0.1, 0.2, 0.2])
    assert errors.relative_error == pytest.approx([-0.02, 0.05, np.nan], nan_ok=True)
    assert (errors.rmse_a, errors.nrmse) == pytest.approx((0.03**0.5, 0.03**0.5 / 5))
    assert (errors.sae_a, errors.mae_a, errors.maep_w) == pytest.approx((0.5, 0.5 / 3, 2.0))
