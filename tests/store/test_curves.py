import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvedge.store.curves import decode_curve, encode_curve
from tests.support.records import sweep


def round_trip(voltage_v, current_a):
    return decode_curve(encode_curve(np.asarray(voltage_v, float), np.asarray(current_a, float)))


def test_an_instruments_curve_is_exact_in_about_three_bytes_a_point():
    curve = sweep(None, points=200)
    packed = encode_curve(curve.voltage_v, curve.current_a)
    np.testing.assert_array_equal(decode_curve(packed), [curve.voltage_v, curve.current_a])
    assert len(packed) < 3 * 200


@given(st.lists(st.tuples(st.floats(), st.floats(-2e3, 2e3)), max_size=40))
def test_any_points_keep_their_order_and_six_digits(points):
    axes = np.array(points, float).reshape(-1, 2).T
    for given_values, stored in zip(axes, round_trip(*axes), strict=True):
        largest = np.abs(given_values[np.isfinite(given_values)]).max(initial=0)
        np.testing.assert_allclose(stored, given_values, rtol=0, atol=5.01e-6 * largest)


def test_one_wild_point_costs_the_others_nothing():
    current_a = [0.0123456, 0.0123111, 0.0119876, 0.0054321, 0.0001234, 65535.0]
    np.testing.assert_array_equal(round_trip(np.arange(6), current_a)[1], current_a)


@pytest.mark.parametrize("cut", [0, 2, 40, -1])
def test_damaged_bytes_are_noticed(cut):
    curve = sweep(None)
    with pytest.raises(ValueError, match="damaged"):
        decode_curve(encode_curve(curve.voltage_v, curve.current_a)[:cut])
