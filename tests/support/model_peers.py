"""pvlib's models fitted to the same measurements, and maximum power read without pvedge."""

import contextlib
import io
import warnings

import numpy as np
from pvlib import pvarray, pvsystem
from pvlib.ivtools.sdm import fit_pvsyst_sandia

from pvedge.measurement import Sweep

_PVSYST_KEYS = "gamma_ref mu_gamma I_L_ref I_o_ref R_sh_ref R_sh_0 R_s cells_in_series EgRef"


def conditions(items):
    return np.array([(each.irradiance_w_m2, each.temperature_c) for each in items]).T


def measured_power_w(items):
    """For a sweep, its best point."""
    return np.array(
        [
            (each.voltage_v * each.current_a).max()
            if isinstance(each, Sweep)
            else each.vmp_v * each.imp_a
            for each in items
        ]
    )


def mean_error(predicted_w, items):
    return np.abs(predicted_w / measured_power_w(items) - 1).mean()


def adr_power(train, test):
    """The power of `test` by the ADR efficiency model fitted to `train`."""
    irradiance_w_m2, temperature_c = conditions(train)
    efficiency = measured_power_w(train) / irradiance_w_m2
    unit = np.median(efficiency)
    with warnings.catch_warnings(action="ignore"):
        fit = pvarray.fit_pvefficiency_adr(irradiance_w_m2, temperature_c, efficiency / unit)
    return unit * conditions(test)[0] * pvarray.pvefficiency_adr(*conditions(test), **fit)


def pvsyst_curves(sweeps):
    best = [(sweep.voltage_v * sweep.current_a).argmax() for sweep in sweeps]
    irradiance_w_m2, temperature_c = conditions(sweeps)
    return {
        "v": [sweep.voltage_v for sweep in sweeps],
        "i": [sweep.current_a for sweep in sweeps],
        "ee": irradiance_w_m2,
        "tc": temperature_c,
        "i_sc": np.array([sweep.current_a[0] for sweep in sweeps]),
        "v_oc": np.array([sweep.voltage_v[-1] for sweep in sweeps]),
        "i_mp": np.array([sweep.current_a[at] for sweep, at in zip(sweeps, best, strict=True)]),
        "v_mp": np.array([sweep.voltage_v[at] for sweep, at in zip(sweeps, best, strict=True)]),
    }


def fit_pvsyst(curves, module):
    specs = {"cells_in_series": module.cells_in_series, "alpha_sc": module.isc_coefficient_a_per_k}
    with contextlib.redirect_stdout(io.StringIO()):
        return fit_pvsyst_sandia(curves, specs)


def pvsyst_power_w(fit, module, items):
    circuit = pvsystem.calcparams_pvsyst(
        *conditions(items),
        alpha_sc=module.isc_coefficient_a_per_k,
        **{key: fit[key] for key in _PVSYST_KEYS.split()},
    )
    return np.asarray(pvsystem.singlediode(*circuit)["p_mp"])
