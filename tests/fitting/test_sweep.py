import numpy as np
import pytest
from pvlib import pvsystem

from pvedge.errors import FitError, InputError
from pvedge.fitting.sweep import clean_sweep, measure_key_points
from tests.support.curves import single_diode, synthetic_curve

DIODE = single_diode()
TRUTH = tuple(pvsystem.singlediode(*DIODE)[key] for key in ("i_sc", "v_oc", "p_mp"))


def measured(volts, amps):
    points = measure_key_points(clean_sweep(volts, amps))
    return points.isc_a, points.voc_v, points.imp_a * points.vmp_v


@pytest.mark.parametrize("points", [20, 3000])
@pytest.mark.parametrize(("volt_sign", "amp_sign"), [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_order_and_signs_are_restored(points, volt_sign, amp_sign):
    volts, amps = synthetic_curve(DIODE, points=points, start=-0.1, end=1.15)
    order = np.random.default_rng(0).permutation(points)
    sweep = clean_sweep(volt_sign * volts[order], amp_sign * amps[order])
    assert np.array_equal([sweep.voltage_v, sweep.current_a], [volts, amps])


def test_deep_reverse_bias_is_not_taken_for_swapped_leads():
    volts, amps = synthetic_curve(DIODE, start=-5, noise=0.002)
    assert np.array_equal(clean_sweep(volts, amps).voltage_v, volts)


def test_unusable_points_and_a_clamped_tail_are_dropped_and_the_input_is_left_alone():
    volts, amps = synthetic_curve(DIODE, end=1.2)
    clamped = -np.maximum(amps, 0)
    clamped[[3, 4, 5]] = np.nan, np.inf, 9.9e37
    given = clamped.copy()
    assert np.array_equal(clean_sweep(volts, given).current_a, np.delete(amps[amps > 0], [3, 4, 5]))
    assert np.array_equal(given, clamped, equal_nan=True)


@pytest.mark.parametrize("rows", [1, 200])
def test_a_buffers_padding_is_dropped(rows):
    volts, amps = synthetic_curve(DIODE)
    sweep = clean_sweep(np.pad(volts, (0, rows)), np.pad(amps, (0, rows)))
    assert np.array_equal([sweep.voltage_v, sweep.current_a], [volts, amps])


def test_a_source_meters_compliance_tail_is_dropped():
    volts, amps = synthetic_curve(DIODE, end=1.4)
    limit_a = -1.2 * amps[0]
    held = np.maximum(amps, limit_a * np.random.default_rng(0).normal(1, 1e-4, amps.size))
    assert np.array_equal(clean_sweep(volts, -held).current_a, amps[amps > limit_a])


@pytest.mark.parametrize(
    ("volts", "amps", "error", "cause"),
    [
        ([], [], FitError, "different voltages"),
        ([1, 1, 1, 2, 2, 2], [6, 5, 4, 3, 2, 1], FitError, "has 2"),
        (range(9), [0] * 9, FitError, "same at every voltage"),
        (range(9), range(8), InputError, "9 voltages but 8"),
        (["a"], [1], InputError, "numbers"),
        ([[1, 2]], [[1, 2]], InputError, "one dimension"),
    ],
)
def test_what_is_no_curve_is_refused_with_its_cause(volts, amps, error, cause):
    with pytest.raises(error, match=cause):
        clean_sweep(volts, amps)


@pytest.mark.parametrize(
    ("shape", "tolerance"),
    [
        ({}, 2e-4),
        ({"points": 20}, 4e-3),
        ({"start": -0.2, "end": 1.1}, 1e-3),
        ({"start": 0.2, "end": 0.97}, 3e-3),
        ({"points": 20_000, "noise": 0.01}, 2e-3),
    ],
)
def test_key_points_match_pvlib(shape, tolerance):
    assert measured(*synthetic_curve(DIODE, **shape)) == pytest.approx(TRUTH, rel=tolerance)


def test_repeated_voltages_change_no_key_point():
    volts, amps = synthetic_curve(DIODE, points=25)
    assert measured(volts.repeat(4), amps.repeat(4)) == pytest.approx(measured(volts, amps))


@pytest.mark.parametrize(
    ("index", "volt_factor", "amp_factor"),
    [(0, 1, 1.3), (100, 1, 0), (163, 1, 1.2), (190, 1, -0.1), (199, 1.08, 1)],
)
def test_one_wild_sample_moves_no_key_point(index, volt_factor, amp_factor):
    volts, amps = synthetic_curve(DIODE, points=200, noise=0.0005)
    volts[index] *= volt_factor
    amps[index] *= amp_factor
    assert measured(volts, amps) == pytest.approx(TRUTH, rel=2e-3)


def test_a_dark_curve_has_no_key_points():
    volts = np.linspace(0, 35, 40)
    with pytest.raises(FitError, match="no power"):
        measured(volts, pvsystem.i_from_v(volts, *single_diode(light_a=0.0)))
