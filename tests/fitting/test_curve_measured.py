import numpy as np
import pandas as pd
import pytest
from pvlib import pvsystem
from pvlib.ivtools.sde import fit_sandia_simple

from pvedge.errors import FitError
from pvedge.files.reader import read_sweeps
from pvedge.fitting.curve import fit_curve
from tests.support.curves import PWP201_OPTIMA


def fit_sweep(sweep, cells, **options):
    return fit_curve(sweep.voltage_v, sweep.current_a, cells_in_series=cells, **options)


@pytest.mark.parametrize("objective", PWP201_OPTIMA)
def test_every_seed_reaches_the_pwp201_optimum(shared_data, objective):
    (sweep,) = read_sweeps(shared_data / "classic" / "pwp201.csv")
    for seed in range(30):
        fit = fit_sweep(sweep, 36, temperature_c=45, objective=objective, seed=seed)
        assert fit.rmse_a == pytest.approx(PWP201_OPTIMA[objective], rel=1e-5)


def test_known_parameters_are_recovered(shared_data):
    truth = pd.read_csv(shared_data / "known" / "case1_truth.csv")
    names = ["photocurrent", "saturation_current", "n", "resistance_series", "resistance_shunt"]
    sweeps = read_sweeps(shared_data / "known" / "case1.csv.gz")
    found = [list(fit_sweep(sweep, 72).circuit.parameters().values()) for sweep in sweeps]
    np.testing.assert_allclose(found, truth[names], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ["train", "test"])
def test_no_sandia_sweep_is_fitted_worse_than_by_pvlib(shared_data, name):
    sweeps, compared = read_sweeps(shared_data / "sandia" / f"{name}.csv.gz"), 0
    for sweep in sweeps:
        fit = fit_sweep(sweep, 36)
        volts, amps = fit.sweep.voltage_v, fit.sweep.current_a
        theirs_a = pvsystem.i_from_v(volts, *fit_sandia_simple(volts, amps))
        if np.isfinite(theirs_a).all():
            assert fit.rmse_a <= np.sqrt(np.mean((theirs_a - amps) ** 2))
            compared += 1
    assert compared > 0.9 * len(sweeps)


@pytest.mark.parametrize("path", ["nist/day.csv.gz", "cwru/march.csv.gz"])
def test_field_sweeps_from_dawn_to_dusk_give_finite_fits(shared_data, path):
    for index, sweep in enumerate(read_sweeps(shared_data / path)):
        try:
            fit = fit_sweep(sweep, 60, model="sdm" if index % 40 else "tdm")
        except FitError:
            assert sweep.current_a.max() < 0.05
            continue
        assert np.isfinite([fit.rmse_a, fit.pmp_w, *fit.circuit.parameters().values()]).all()
