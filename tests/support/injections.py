"""Faults written into measured sweeps. Each takes a size from 0 (none) to 1, in several ways."""

from dataclasses import replace

import numpy as np


def _sorted(sweep):
    order = np.argsort(sweep.voltage_v, kind="stable")
    return sweep.voltage_v[order], sweep.current_a[order]


def _isc_a(current_a):
    return np.median(current_a[: max(len(current_a) // 10, 1)])


def series(voltage_v, current_a, size, load_ohm):
    voltage_v = voltage_v - current_a * size * load_ohm
    return voltage_v[voltage_v >= 0], current_a[voltage_v >= 0]


def series_resampled(voltage_v, current_a, size, load_ohm):
    moved_v = voltage_v - current_a * size * load_ohm
    return voltage_v, np.interp(voltage_v, np.maximum.accumulate(moved_v), current_a)


def shunt(voltage_v, current_a, size, load_ohm):
    return voltage_v, current_a - voltage_v * size / load_ohm


def shunt_clipped(voltage_v, current_a, size, load_ohm):
    return voltage_v, np.maximum(current_a - voltage_v * size / load_ohm, 0)


def voltage_scaled(voltage_v, current_a, size, load_ohm):
    return voltage_v * (1 - size), current_a


def voltage_shifted(voltage_v, current_a, size, load_ohm):
    voltage_v = voltage_v - size * voltage_v.max()
    return voltage_v[voltage_v >= 0], current_a[voltage_v >= 0]


def step_cut(voltage_v, current_a, size, load_ohm):
    cut_a = np.minimum(current_a, (1 - size) * _isc_a(current_a))
    return voltage_v, np.where(voltage_v > 0.55 * voltage_v.max(), cut_a, current_a)


def step_scaled(voltage_v, current_a, size, load_ohm):
    return voltage_v, current_a * np.where(voltage_v > voltage_v.max() / 3, 1 - size, 1)


def step_bypassed(voltage_v, current_a, size, load_ohm):
    """A third of the cells get less light, and their bypass diode carries what they cannot."""
    falling_a = np.minimum.accumulate(current_a) - 1e-9 * np.arange(len(current_a))
    grid_a = np.linspace(0, falling_a[0], 2000)

    def volts(at_a):
        return np.interp(-at_a, -falling_a, voltage_v, left=-0.04 * voltage_v.max())

    total_v = (2 * volts(grid_a) + volts(grid_a + size * falling_a[0])) / 3
    kept_v = voltage_v[voltage_v <= total_v[0]]
    return kept_v, np.interp(kept_v, total_v[::-1], grid_a[::-1])


def light_scaled(voltage_v, current_a, size, load_ohm):
    return voltage_v, current_a * (1 - size)


def light_lowered(voltage_v, current_a, size, load_ohm):
    current_a = current_a - size * _isc_a(current_a)
    return voltage_v[current_a >= 0], current_a[current_a >= 0]


WAYS = {
    "series_resistance": (series, series_resampled),
    "shunt": (shunt, shunt_clipped),
    "low_voltage": (voltage_scaled, voltage_shifted),
    "mismatch": (step_cut, step_scaled, step_bypassed),
    "soiling": (light_scaled, light_lowered),
}


def _power_w(voltage_v, current_a):
    return (voltage_v * current_a).max(initial=0)


def sized(way, sweeps, loss):
    """The fault that costs `loss` of the power of the sweeps above 400 W/m², as a function."""
    bright = [_sorted(sweep) for sweep in sweeps if sweep.irradiance_w_m2 > 400]
    bright = bright[:: max(len(bright) // 15, 1)]
    load_ohm = np.median([voltage_v.max() / current_a.max() for voltage_v, current_a in bright])
    healthy_w = sum(_power_w(*curve) for curve in bright)
    low, high = 0.0, 0.95
    for _ in range(12):
        size = (low + high) / 2
        left_w = sum(_power_w(*way(*curve, size, load_ohm)) for curve in bright)
        low, high = (size, high) if left_w > (1 - loss) * healthy_w else (low, size)

    def inject(sweep):
        if len(sweep.voltage_v) < 5:
            return sweep
        voltage_v, current_a = way(*_sorted(sweep), high, load_ohm)
        return replace(sweep, voltage_v=voltage_v, current_a=current_a)

    return inject
