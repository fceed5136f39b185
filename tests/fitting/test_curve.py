import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pvlib import pvsystem
from scipy.optimize import least_squares

from pvedge.errors import FitError, InputError
from pvedge.fitting.curve import fit_curve
from pvedge.module import Module
from pvedge.optimize.names import OPTIMIZERS
from tests.support.curves import (
    RTC,
    RTC_BOUNDS,
    RTC_CELL,
    RTC_OPTIMA,
    single_diode,
    synthetic_curve,
)


def fit_rtc(**options):
    return fit_curve(*RTC, **(RTC_CELL | options))


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize(("model", "objective"), RTC_OPTIMA)
def test_every_seed_reaches_the_published_optimum_within_the_bounds(model, objective):
    for seed in range(30):
        fit = fit_rtc(model=model, objective=objective, bounds=RTC_BOUNDS, seed=seed)
        assert fit.rmse_a == pytest.approx(RTC_OPTIMA[model, objective], rel=1e-5)
        assert not fit.budget_exhausted
        assert all(1 <= ideality <= 2 for ideality in fit.circuit.idealities)
        assert max(fit.circuit.saturation_currents_a) <= 1e-6


@pytest.mark.parametrize("objective", ["exact", "residual"])
def test_bounds_from_the_curve_hold_the_single_diode_optimum(objective):
    rmses_a = [fit_rtc(objective=objective, seed=seed).rmse_a for seed in np.arange(30)]
    assert rmses_a == pytest.approx([RTC_OPTIMA["sdm", objective]] * 30, rel=1e-5)


@pytest.mark.parametrize("space", ["reduced", "full"])
@pytest.mark.parametrize("optimizer", OPTIMIZERS)
def test_every_optimizer_and_space_works_with_and_without_the_polish(optimizer, space):
    for bounds in (RTC_BOUNDS, None):
        options = {"optimizer": optimizer, "space": space, "bounds": bounds}
        assert fit_rtc(**options).rmse_a == pytest.approx(RTC_OPTIMA["sdm", "exact"], rel=1e-5)
        alone = fit_rtc(polish=False, max_evaluations=600, **options)
        assert alone.evaluations == 600
        assert alone.rmse_a == pytest.approx(rms(alone.circuit.current_a(RTC[0]) - RTC[1]))


@pytest.mark.parametrize("model", ["sdm", "ddm"])
def test_the_single_kernel_takes_the_same_steps_as_search_and_polish(model):
    quick, stepwise = fit_rtc(model=model, seed=5), fit_rtc(model=model, seed=5, max_seconds=1e6)
    assert (quick.history, quick.circuit) == (stepwise.history, stepwise.circuit)
    assert quick.evaluations == stepwise.evaluations


@pytest.mark.parametrize("model", ["sdm", "tdm"])
@pytest.mark.parametrize("limit", [1, 2, 9, 20])
def test_a_spent_budget_returns_the_best_so_far_and_says_so(model, limit):
    fit = fit_rtc(model=model, max_evaluations=limit)
    assert fit.budget_exhausted
    assert 1 <= fit.evaluations <= limit
    assert fit.rmse_a == pytest.approx(fit.errors.rmse_a)


def test_even_no_time_gives_a_result():
    fit = fit_rtc(model="ddm", max_seconds=1e-9)
    assert (fit.evaluations, fit.budget_exhausted) == (1, True)
    assert fit.rmse_a == pytest.approx(fit.errors.rmse_a)


@given(
    diode=st.builds(
        single_diode,
        cells=st.sampled_from([1, 60, 2200]),
        light_a=st.sampled_from([0.02, 0.5, 9.0]),
        dark_a=st.sampled_from([1e-12, 1e-9, 1e-6]),
        ideality=st.floats(0.9, 2),
        series=st.floats(0.01, 1.5),
        shunt=st.floats(2000, 20_000),
    ),
    points=st.integers(20, 300),
    start=st.floats(-0.2, 0.4),
    end=st.floats(0.95, 1.1),
    seed=st.integers(0, 1000),
)
def test_a_noisy_curve_is_fitted_at_least_as_well_as_by_its_true_circuit(diode, **shape):
    volts, amps = synthetic_curve(diode, noise=0.003, **shape)
    truth_a = rms(amps - pvsystem.i_from_v(volts, *diode))
    single = fit_curve(volts[::-1], -amps[::-1], cells_in_series=60)
    assert single.rmse_a <= truth_a
    assert single.rmse_a == pytest.approx(rms(single.circuit.current_a(volts) - amps))
    double = fit_curve(volts, amps, cells_in_series=60, model="ddm")
    assert double.rmse_a <= single.rmse_a * (1 + 1e-9)


@pytest.mark.parametrize("light_a", [0.0, 9.0])
def test_dark_and_lit_curves_of_20000_points_give_back_their_parameters(light_a):
    diode, volts = single_diode(light_a=light_a), np.linspace(0, 42, 20_000)
    fit = fit_curve(volts, -pvsystem.i_from_v(volts, *diode), cells_in_series=60)
    light, series_ohm, shunt_s, dark_a, scale_v = fit.circuit.terms[:5]
    assert light == pytest.approx(light_a, abs=1e-7)
    assert (dark_a, series_ohm, 1 / shunt_s, scale_v) == pytest.approx(diode[1:], rel=1e-5, abs=0)


def test_a_wrong_cell_count_scales_only_the_ideality_and_is_pointed_out():
    curve = synthetic_curve(single_diode(cells=2200), noise=0.001)
    right, wrong = (fit_curve(*curve, cells_in_series=cells) for cells in (2200, 1))
    assert wrong.rmse_a == right.rmse_a
    assert wrong.circuit.idealities[0] == pytest.approx(2200 * right.circuit.idealities[0])
    assert not right.warnings
    assert "cells in series" in wrong.warnings[0]
    with pytest.raises(FitError, match="cells in series"):
        fit_curve(*curve, cells_in_series=1, bounds={"ideality": (1, 2)})


def test_a_curve_without_its_knee_is_refused():
    with pytest.raises(FitError, match="never turns down"):
        fit_curve(np.arange(20.0), 9 + 1e-4 * np.arange(20), cells_in_series=60)


@pytest.mark.parametrize("space", ["reduced", "full"])
def test_bounds_bind_and_a_diodes_own_overrides_its_groups(space):
    bounds = {
        "ideality_1": (1, 1),
        "ideality": (2, 2),
        "series_resistance_ohm": (0.06, np.inf),
        "shunt_resistance_ohm": (0, 30),
    }
    circuit = fit_rtc(model="ddm", bounds=bounds, space=space).circuit
    assert circuit.idealities == (1, 2)
    assert circuit.series_resistance_ohm == 0.06
    assert circuit.shunt_resistance_ohm == pytest.approx(30)


@pytest.mark.parametrize("model", ["sdm", "ddm"])
def test_the_tied_form_follows_the_datasheet_and_reaches_scipys_minimum(model):
    module = Module(
        cells_in_series=1,
        isc_a=0.95,
        voc_v=0.595,
        isc_coefficient_a_per_k=5e-4,
        voc_coefficient_v_per_k=-2e-3,
    )
    bounds = {name: RTC_BOUNDS[name] for name in ("ideality", "shunt_resistance_ohm")}
    fit = fit_rtc(
        model=model, objective="residual", datasheet=module, irradiance_w_m2=797.0, bounds=bounds
    )

    def residuals(free):
        series_ohm, shunt_ohm, scales_v = free[0], free[1], 0.02638197 * free[2:, None]
        diode_v = RTC[0] + RTC[1] * series_ohm
        diodes_a = (0.954 / np.expm1(0.579 / scales_v) * np.expm1(diode_v / scales_v)).sum(axis=0)
        return (
            0.797 * 0.954 * (1 + series_ohm / shunt_ohm) - diodes_a - diode_v / shunt_ohm - RTC[1]
        )

    circuit, diodes = fit.circuit, len(fit.circuit.idealities)
    ours = [circuit.series_resistance_ohm, circuit.shunt_resistance_ohm, *circuit.idealities]
    assert fit.rmse_a == pytest.approx(rms(residuals(np.array(ours))), rel=1e-5)
    box = [0, 1, *[1] * diodes], [0.5, 100, *[2] * diodes]
    want = least_squares(residuals, [0.03, 50, 1.4, 1.6][: 2 + diodes], bounds=box, x_scale="jac")
    assert fit.rmse_a <= rms(want.fun) * (1 + 1e-5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"model": "qdm"}, "unknown model"),
        ({"objective": "best"}, "unknown objective"),
        ({"space": "deep"}, "unknown space"),
        ({"optimizer": "luck"}, "unknown optimizer"),
        ({"cells_in_series": 1.5}, "whole number"),
        ({"seed": -1}, "seed"),
        ({"temperature_c": np.nan}, "temperature"),
        ({"bounds": {"ideality_2": (1, 2)}}, "no parameter 'ideality_2'"),
        ({"bounds": {"ideality": (2, 1)}}, "low ≤ high"),
        ({"bounds": {"shunt_resistance_ohm": (0, 0)}}, "above 0"),
        ({"datasheet": Module(cells_in_series=1)}, "isc_a and voc_v"),
        ({"datasheet": Module(cells_in_series=1, isc_a=1, voc_v=1)}, "coefficient"),
    ],
)
def test_a_bad_argument_is_named(options, cause):
    with pytest.raises(InputError, match=cause):
        fit_rtc(**options)


def test_a_fit_spoilt_by_a_wild_point_says_so():
    volts, amps = synthetic_curve(single_diode(), noise=0.02)
    assert not fit_curve(volts, amps, cells_in_series=60).warnings
    amps[amps.size // 3] = 65.535
    assert "poorly" in fit_curve(volts, amps, cells_in_series=60).warnings[-1]


@pytest.mark.parametrize(("shaded", "share_of_voc", "guessed"), [(1, 1, False), (0, 0.86, True)])
def test_voc_is_called_a_guess_only_if_the_sweep_stops_short(shaded, share_of_voc, guessed):
    def volts(current_a, light_a):
        return pvsystem.v_from_i(current_a, light_a, 1e-10, 0.3, 3000, 1.55).clip(-1.5)

    current_a = np.linspace(3, 0, 3000)
    voltage_v = (8 - 2 * shaded) * volts(current_a, 3) + 2 * shaded * volts(current_a, 1.5)
    grid_v = np.linspace(0, share_of_voc * voltage_v[-1], 120)
    fit = fit_curve(grid_v, np.interp(grid_v, voltage_v, current_a), cells_in_series=480)
    assert any("Voc is a guess" in each for each in fit.warnings) == guessed


def test_a_limit_may_be_written_as_a_float():
    curve = synthetic_curve(single_diode())
    assert (
        fit_curve(*curve, cells_in_series=60, max_evaluations=1e2, polish=False).evaluations == 100
    )
