from dataclasses import replace

import numpy as np
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from pvedge_sim.array import BYPASS_DROP_V, Array, Damage, Shadow
from pvedge_sim.cell import BREAKDOWN_EXPONENT, BREAKDOWN_FRACTION, cell_from_datasheet
from pvedge_sim.scenario import Scenario
from pvedge_sim.technology import CELL_TYPES


def array_of(one_diode=False, **module):
    module = Scenario(module=module).module
    cell = cell_from_datasheet(module)
    if one_diode:
        cell = replace(cell, kind=replace(cell.kind, recombination_share=0.0, series_per_k=0.0))
    return Array(module=module, cell=cell)


def pvlib_cell(cell, suns, temperature_c):
    photo_a, saturation_a, _, scale_v = cell.junction(temperature_c)
    return suns * photo_a, saturation_a, cell.series_ohm, cell.shunt_ohm(suns), scale_v


def pvlib_voltage(cell, suns, current_a):
    breakdown = {
        "breakdown_factor": BREAKDOWN_FRACTION,
        "breakdown_voltage": cell.kind.breakdown_v,
        "breakdown_exp": BREAKDOWN_EXPONENT,
    }
    diode_v = np.linspace(0.8, cell.kind.breakdown_v * 0.995, 200_000)
    amps, volts, _ = pvlib.singlediode.bishop88(diode_v, *pvlib_cell(cell, suns, 25), **breakdown)
    return np.interp(current_a, amps, volts)


def power_w(curve):
    return np.prod(curve.peak)


@pytest.mark.parametrize("technology", CELL_TYPES)
@pytest.mark.parametrize(("suns", "temperature_c"), [(1, 25), (0.1, -10), (1.2, 70)])
def test_a_healthy_array_matches_pvlib(technology, suns, temperature_c):
    array = array_of(True, technology=technology, modules_in_series=5, strings_in_parallel=3)
    cells, curve = array.module.string_cells, array.curve(suns, temperature_c)
    parameters = pvlib_cell(array.cell, suns, temperature_c)
    voltage_v = np.linspace(0, curve.voc_v, 200)
    expected_a = 3 * pvlib.pvsystem.i_from_v(voltage_v / cells, *parameters)
    found_a = [curve.current_at(volts) for volts in voltage_v]
    assert found_a == pytest.approx(expected_a, abs=2e-4 * curve.isc_a)
    peak = pvlib.pvsystem.singlediode(*parameters)
    assert power_w(curve) == pytest.approx(3 * cells * peak["p_mp"], rel=1e-4)
    assert curve.peak[0] == pytest.approx(cells * peak["v_mp"], rel=1e-3)


def test_the_second_diode_solves_the_implicit_equation():
    cell = array_of().cell
    photo_a, first_a, second_a, scale_v = cell.junction(25)

    def excess_a(amps, volts):
        diode_v = volts + amps * cell.series_ohm
        dark_a = first_a * np.expm1(diode_v / scale_v) + second_a * np.expm1(diode_v / scale_v / 2)
        return 0.5 * photo_a - dark_a - diode_v / cell.shunt_ohm(0.5) - amps

    curve = array_of().curve(0.5, 25)
    for volts in (0.1, 0.45, 0.55, 0.6):
        expected_a = brentq(excess_a, -20, 20, args=(volts,))
        assert curve.current_at(60 * volts) == pytest.approx(expected_a, abs=5e-4)


@pytest.mark.parametrize(("cells", "light"), [(1, 0.3), (1, 0.0), (20, 0.5), (25, 0.7)])
def test_shade_matches_pvlib_cells_in_reverse_bias_behind_bypass_diodes(cells, light):
    array = array_of(True)
    shadow = Shadow(strings=1, modules=1, cells=cells, light=light)
    curve = array.curve(1, 25, Damage(shadows=(shadow,)))
    current_a = np.linspace(0, 9.3, 300)
    sunny_v, shaded_v = (pvlib_voltage(array.cell, suns, current_a) for suns in (1, light))
    expected_v = sum(
        np.maximum(shaded * shaded_v + (20 - shaded) * sunny_v, -BYPASS_DROP_V)
        for shaded in (min(cells, 20), max(cells - 20, 0), 0)
    )
    found_a = [curve.current_at(volts) for volts in expected_v]
    assert found_a == pytest.approx(current_a, abs=0.002 * 9.4)


@pytest.mark.parametrize(
    "name",
    ["Canadian_Solar_Inc__CS5P_220M", "SunPower_SPR_X21_345", "LG_Electronics_Inc__LG330N1C_A5"],
)
def test_real_datasheets_are_reproduced_and_behave_like_pvlibs_model(name):
    sheet = pvlib.pvsystem.retrieve_sam("CECMod")[name]
    array = array_of(
        cells_in_series=sheet.N_s,
        isc_a=sheet.I_sc_ref,
        voc_v=sheet.V_oc_ref,
        imp_a=sheet.I_mp_ref,
        vmp_v=sheet.V_mp_ref,
        isc_coefficient_a_per_k=sheet.alpha_sc,
        voc_coefficient_v_per_k=sheet.beta_oc,
    )
    rated, hot = array.curve(1, 25), array.curve(1, 55)
    assert (rated.isc_a, rated.voc_v) == pytest.approx((sheet.I_sc_ref, sheet.V_oc_ref), rel=1e-4)
    assert rated.peak == pytest.approx((sheet.V_mp_ref, sheet.I_mp_ref), rel=0.003)
    assert hot.voc_v == pytest.approx(sheet.V_oc_ref + 30 * sheet.beta_oc, rel=1e-4)
    keys = ["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]
    cec = pvlib.pvsystem.singlediode(*pvlib.pvsystem.calcparams_cec(400, 45, *sheet[keys]))
    assert power_w(array.curve(0.4, 45)) == pytest.approx(cec["p_mp"], rel=0.04)


def test_each_kind_of_damage_follows_circuit_law():
    array = array_of(modules_in_series=4)
    healthy = array.curve(1, 25)
    volts, amps = healthy.peak
    assert array.curve(1, 25, Damage(series_ohm=2)).current_at(volts - 2 * amps) == pytest.approx(
        amps
    )
    leaking = array.curve(1, 25, Damage(shunt_siemens=0.01))
    assert leaking.current_at(volts) == pytest.approx(amps - 0.01 * volts)
    assert array.curve(1, 25, Damage(shorted_substrings=2)).voc_v == pytest.approx(
        healthy.voc_v * 10 / 12
    )
    assert array.curve(1, 25, Damage(missing_modules=1)).voc_v == pytest.approx(
        healthy.voc_v * 3 / 4
    )
    assert power_w(array.curve(1, 25, Damage(open_strings=1))) == 0


def test_parallel_strings_add_their_currents_and_a_short_one_is_driven_backwards():
    pair = array_of(modules_in_series=10, strings_in_parallel=2)
    whole, short = (array_of(modules_in_series=n).curve(1, 25) for n in (10, 9))
    curve = pair.curve(1, 25, Damage(missing_modules=1))
    assert short.voc_v < curve.voc_v < whole.voc_v
    for volts in (50, 300, curve.voc_v):
        both_a = whole.current_at(volts) + short.current_at(volts)
        assert curve.current_at(volts) == pytest.approx(both_a, abs=1e-9)
    assert pair.curve(1, 25, Damage(open_strings=1)).isc_a == pytest.approx(whole.isc_a)


ARRAYS = [array_of(technology=t, modules_in_series=3, strings_in_parallel=2) for t in CELL_TYPES]
SHADOWS = st.builds(
    Shadow,
    strings=st.integers(1, 2),
    modules=st.integers(1, 3),
    cells=st.integers(1, 60),
    light=st.floats(0, 1),
)


@given(
    st.sampled_from(ARRAYS),
    st.floats(0, 2),
    st.floats(-60, 120),
    st.lists(SHADOWS, max_size=3),
    st.integers(0, 3),
    st.floats(0, 50),
)
def test_any_curve_falls_and_damage_never_adds_power(array, suns, celsius, shadows, missing, ohm):
    damage = Damage(shadows=tuple(shadows), missing_modules=missing, series_ohm=ohm)
    curve = array.curve(suns, celsius, damage)
    assert np.all(np.diff(curve.voltage_v) >= -1e-9)
    assert np.all(np.diff(curve.current_a) <= 1e-9)
    assert 0 <= power_w(curve) <= 1.01 * power_w(array.curve(suns, celsius)) + 0.1
