"""How a solved circuit's points move with its terms, by implicit differentiation.

Every slope is with respect to the logarithm of a term, in the order of `Terms`, on a last axis.
"""

from typing import NamedTuple

import numpy as np

from pvedge.measurement import Floats


class PointSlopes(NamedTuple):
    """The slopes of the current at a fixed voltage, and of the voltage at a fixed current."""

    current_a: Floats
    voltage_v: Floats


def _junction(terms: Floats, diode_v: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """At a fixed Vd: the current's slopes, the conductance, and each diode's part of that."""
    photocurrent_a, _, shunt_s, first_a, first_v, second_a, second_v = terms
    first_s = first_a * np.exp(diode_v / first_v) / first_v
    second_s = second_a * np.exp(diode_v / second_v) / second_v
    slopes_a = np.zeros((*diode_v.shape, len(terms)))
    slopes_a[..., 0] = photocurrent_a
    slopes_a[..., 2] = -shunt_s * diode_v
    slopes_a[..., 3] = first_a - first_s * first_v
    slopes_a[..., 4] = first_s * diode_v
    slopes_a[..., 5] = second_a - second_s * second_v
    slopes_a[..., 6] = second_s * diode_v
    return slopes_a, shunt_s + first_s + second_s, first_s, second_s


def point_slopes(terms: Floats, voltage_v: Floats, current_a: Floats) -> PointSlopes:
    """For points (circuits, points) that lie on the curves of `terms` (TERM_COUNT, circuits)."""
    series_ohm = terms[1, :, None]
    drop_v = current_a * series_ohm
    slopes_a, conductance_s, _, _ = _junction(terms[:, :, None], voltage_v + drop_v)
    slopes_a[..., 1] = -conductance_s * drop_v
    return PointSlopes(
        slopes_a / (1 + series_ohm * conductance_s)[..., None], slopes_a / conductance_s[..., None]
    )


def vmp_slopes(terms: Floats, vmp_v: Floats, imp_a: Floats) -> Floats:
    """The slopes of Vmp, where M = I + g·(2·I·Rs − Vd) = 0 for the junction's conductance g."""
    _, series_ohm, shunt_s, _, first_v, _, second_v = terms
    drop_v = imp_a * series_ohm
    diode_v = vmp_v + drop_v
    lever_v = 2 * drop_v - diode_v
    slopes_a, conductance_s, first_s, second_s = _junction(terms, diode_v)
    slopes_s = np.zeros_like(slopes_a)
    slopes_s[:, 2], slopes_s[:, 3], slopes_s[:, 5] = shunt_s, first_s, second_s
    slopes_s[:, 4] = -first_s * (1 + diode_v / first_v)
    slopes_s[:, 6] = -second_s * (1 + diode_v / second_v)
    loop = 1 + series_ohm * conductance_s
    by_terms_a = slopes_a * (2 * loop - 1)[:, None] + slopes_s * lever_v[:, None]
    by_terms_a[:, 1] = 2 * drop_v * conductance_s
    by_diode_s = (first_s / first_v + second_s / second_v) * lever_v - 2 * conductance_s * loop
    slopes_v: Floats = -by_terms_a * (loop / by_diode_s)[:, None] - slopes_a * series_ohm[:, None]
    slopes_v[:, 1] -= drop_v
    return slopes_v
