"""Kernels that solve the diode equation, callable from Python and from other kernels.

    I = Iph − Σj I0j·(exp(Vd / aj) − 1) − G·Vd,    Vd = V + I·Rs

`Terms` is (Iph, Rs, G, I01, a1, I02, a2, I03, a3), all floats: G is the shunt's conductance and
aj the ideality times the string's thermal voltage. An absent diode has I0 = 0 and any aj > 0.

The right side is concave and falls with Vd, so Newton's method converges from any point above the
root. Each solver starts from, or falls back on, a bound at which no exponential can overflow.
"""

import math

from pvedge.jit import kernel

Terms = tuple[float, float, float, float, float, float, float, float, float]

_MAX_STEPS = 100
# Newton's error is about the square of its last step, both measured in units of aj.
_LAST_STEP = 1e-7


@kernel
def growth(exponent: float) -> float:
    """exp(exponent) − 1. `expm1` is slower, so it is used only where it is more exact."""
    return math.expm1(exponent) if abs(exponent) < 0.01 else math.exp(exponent) - 1.0


@kernel
def junction(diode_v: float, terms: Terms) -> tuple[float, float, float]:
    """At Vd: the terminal current, the conductance −dI/dVd, and that conductance's slope."""
    current_a = terms[0] - terms[2] * diode_v
    conductance_s = terms[2]
    slope_s_per_v = 0.0
    for index in range(3, 9, 2):
        saturation_a = terms[index]
        if saturation_a > 0.0:
            per_v = 1.0 / terms[index + 1]
            diode_a = saturation_a * growth(diode_v * per_v)
            diode_s = (diode_a + saturation_a) * per_v
            current_a -= diode_a
            conductance_s += diode_s
            slope_s_per_v += diode_s * per_v
    return current_a, conductance_s, slope_s_per_v


@kernel
def _diode_ceiling_v(available_a: float, terms: Terms) -> float:
    """A Vd that the junction cannot exceed when at most `available_a` flows into it."""
    if available_a <= 0.0:
        return 0.0
    ceiling_v = available_a / terms[2]
    for index in range(3, 9, 2):
        if terms[index] > 0.0:
            ceiling_v = min(ceiling_v, terms[index + 1] * math.log1p(available_a / terms[index]))
    return ceiling_v


@kernel
def solve_current(voltage_v: float, terms: Terms, guess_a: float) -> tuple[float, float]:
    """The current at `voltage_v`, and the junction's conductance there (good to about 1e-7).

    Any finite guess will do; a good one, such as the measured current, saves steps.
    """
    series_ohm = terms[1]
    if series_ohm == 0.0:
        return junction(voltage_v, terms)[:2]
    scale_v = min(terms[4], terms[6], terms[8])
    current_a = guess_a
    conductance_s = 0.0
    capped = False
    for _ in range(_MAX_STEPS):
        implied_a, conductance_s, _slope = junction(voltage_v + current_a * series_ohm, terms)
        step_a = (implied_a - current_a) / (1.0 + series_ohm * conductance_s)
        step_v = abs(step_a) * series_ohm
        if not capped and not step_v < 0.5 * scale_v:
            capped = True
            ceiling_v = _diode_ceiling_v(terms[0] + voltage_v / series_ohm, terms)
            ceiling_a = (ceiling_v - voltage_v) / series_ohm
            current_a = current_a + step_a if current_a + step_a < ceiling_a else ceiling_a
            continue
        current_a += step_a
        if not step_v > _LAST_STEP * scale_v:
            break
    return current_a, conductance_s


@kernel
def solve_voltage(current_a: float, terms: Terms) -> float:
    """The voltage at `current_a`; −inf beyond the current that a circuit with no shunt can pass."""
    if terms[2] == 0.0 and current_a >= terms[0] + terms[3] + terms[5] + terms[7]:
        return -math.inf
    scale_v = min(terms[4], terms[6], terms[8])
    diode_v = _diode_ceiling_v(terms[0] - current_a, terms)
    for _ in range(_MAX_STEPS):
        implied_a, conductance_s, _slope = junction(diode_v, terms)
        step_v = (implied_a - current_a) / conductance_s
        diode_v += step_v
        if not abs(step_v) > _LAST_STEP * min(scale_v, abs(diode_v)):
            break
    return diode_v - current_a * terms[1]


@kernel
def solve_key_points(terms: Terms) -> tuple[float, float, float, float]:
    """Isc, Voc, Imp and Vmp; all zero in the dark."""
    if terms[0] <= 0.0:
        return 0.0, 0.0, 0.0, 0.0
    series_ohm = terms[1]
    isc_a = solve_current(0.0, terms, terms[0])[0]
    voc_v = solve_voltage(0.0, terms)
    # Newton's method on dP/dVd, bisecting whenever a step would leave the bracket.
    low_v, high_v = isc_a * series_ohm, voc_v
    diode_v = low_v + 0.85 * (high_v - low_v)
    for _ in range(_MAX_STEPS):
        current_a, conductance_s, slope_s_per_v = junction(diode_v, terms)
        lever_v = 2.0 * current_a * series_ohm - diode_v
        rise_a = current_a + conductance_s * lever_v
        bend_s = slope_s_per_v * lever_v - 2.0 * conductance_s * (1.0 + series_ohm * conductance_s)
        if rise_a > 0.0:
            low_v = diode_v
        else:
            high_v = diode_v
        step_v = -rise_a / bend_s
        diode_v += step_v
        if not abs(step_v) > 1e-10 * voc_v:
            break
        if not low_v < diode_v < high_v:
            diode_v = 0.5 * (low_v + high_v)
    imp_a = junction(diode_v, terms)[0]
    return isc_a, voc_v, imp_a, diode_v - imp_a * series_ohm
