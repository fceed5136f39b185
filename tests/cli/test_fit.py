import numpy as np
import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

from pvedge.cli.main import build_app
from pvedge.errors import InputError
from pvedge.optimize.names import OPTIMIZERS
from tests.support.commands import json_lines, run_pvedge
from tests.support.curves import (
    EXAMPLES,
    RTC_BOUNDS,
    RTC_FILE,
    RTC_OPTIMA,
    single_diode,
    synthetic_curve,
)

BOUND_FLAGS = [f"--bound={name}={low}:{high}" for name, (low, high) in RTC_BOUNDS.items()]


def invoke(*arguments):
    """In this process, which saves a second for each command."""
    app = build_app(["fit", "compare"])
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def fit_rtc(*flags):
    (record,) = json_lines(invoke("fit", RTC_FILE, "--cells", 1, "--json", *flags).stdout)
    return record


@pytest.fixture
def batch(tmp_path):
    """A healthy sweep, a hopeless one and one with a step."""
    volts, amps = synthetic_curve(single_diode(), noise=0.0005)
    stepped = np.where(volts > 24, np.minimum(amps, 5 - 0.002 * volts), amps)
    curves = {"well $x^$": amps, "dead": 0 * amps, "shaded": stepped}
    rows = [
        f"{name},{voltage_v},{current_a}\n"
        for name, currents in curves.items()
        for voltage_v, current_a in zip(volts, currents, strict=True)
    ]
    path = tmp_path / "batch.csv"
    path.write_text("sweep,voltage_v,current_a\n" + "".join(rows))
    return path, (volts * stepped).max()


def test_the_double_diode_optimum_from_the_command_line():
    flags = "--cells", 1, "--temperature", 33, "--model", "ddm", "--objective", "residual"
    (record,) = json_lines(run_pvedge("fit", RTC_FILE, *flags, *BOUND_FLAGS, "--json").stdout)
    assert record["rmse_a"] == pytest.approx(RTC_OPTIMA["ddm", "residual"], rel=1e-5)
    assert record["parameters"] == pytest.approx(
        {
            "photocurrent_a": 0.760781,
            "saturation_current_1_a": 0.22597e-6,
            "ideality_1": 1.45102,
            "saturation_current_2_a": 0.74935e-6,
            "ideality_2": 2.0,
            "series_resistance_ohm": 0.036740,
            "shunt_resistance_ohm": 55.485,
        },
        rel=1e-3,
    )
    assert record["mismatch"] is False
    assert min(record[key] for key in ("isc_a", "voc_v", "pmp_w", "evaluations", "seconds")) > 0


def test_one_bad_sweep_does_not_end_a_batch(batch, tmp_path):
    path, stepped_w = batch
    result = invoke("fit", path, "--cells", 60, "--json", "--plot", tmp_path / "fit.png")
    well, dead, shaded = json_lines(result.stdout)
    assert (well["mismatch"], shaded["mismatch"]) == (False, True)
    assert shaded["pmp_w"] == pytest.approx(stepped_w, rel=0.03)
    assert dead["sweep"] == "dead"
    assert "same at every voltage" in dead["error"]
    assert "1 of 3 sweeps" in result.stderr
    assert imread(tmp_path / "fit.png").std() > 0.02
    rows = invoke("fit", path, "--cells", 60).stdout.splitlines()
    assert "not fitted" in rows[2]
    assert rows[3].endswith("mismatch")


def test_each_flag_takes_effect():
    usual = fit_rtc()
    ideality = usual["parameters"]["ideality_1"]
    colder = fit_rtc("--temperature", 0)["parameters"]["ideality_1"]
    assert colder == pytest.approx(ideality * 306.15 / 273.15)
    assert fit_rtc("--max-seconds", 1e-9)["budget_exhausted"] > usual["budget_exhausted"]
    variants = [(), ("--seed", 1), ("--optimizer", "gwo"), ("--space", "full")]
    alone = [fit_rtc("--no-polish", "--max-evaluations", 90, *flags) for flags in variants]
    assert {record["evaluations"] for record in alone} == {90}
    assert len({record["rmse_a"] for record in alone}) == len(variants)
    assert sum(fit_rtc("--per-point")["per_point"]["absolute_error_a"]) == pytest.approx(
        usual["sae_a"]
    )


def test_a_datasheet_ties_each_sweep_to_its_irradiance():
    flags = "--datasheet", EXAMPLES / "msx60.toml", "--json"
    records = json_lines(invoke("fit", EXAMPLES / "msx60.csv", *flags).stdout)
    assert [record["isc_a"] for record in records] == pytest.approx([3.8, 2.85, 1.9])


def test_people_get_the_power_the_parameters_and_the_budget():
    text = invoke("fit", RTC_FILE, "--cells", 1, "--max-evaluations", 20, "--per-point").stdout
    for words in ("Maximum power  0.31", "ideality_1", "budget ran out", "relative_error"):
        assert words in text


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ((), "--cells"),
        (("--cells", 1, "--bound", "ideality=1"), "NAME=LOW:HIGH"),
        (("--cells", 1, "--plot", "fit.txt"), "must end in"),
        (("--cells", 1, "--plot", "absent/fit.png"), "no folder"),
        (("--cells", 1, "--datasheet", EXAMPLES / "msx60.toml"), "has 36 cells"),
    ],
)
def test_a_bad_flag_is_named(flags, cause):
    with pytest.raises(InputError, match=cause):
        invoke("fit", RTC_FILE, *flags)


def test_compare_ranks_every_optimizer_on_one_budget(tmp_path):
    flags = "--runs", 3, "--max-evaluations", 200, "--plot", tmp_path / "compare.svg", "--json"
    records = json_lines(invoke("compare", RTC_FILE, "--cells", 1, *flags).stdout)
    assert sorted(record["optimizer"] for record in records) == sorted(OPTIMIZERS)
    ranks = [record["friedman_rank"] for record in records]
    assert ranks == sorted(ranks)
    assert sum(ranks) == pytest.approx(sum(range(1, 12)))
    for record in records:
        assert record["default_rmse_a"] < record["min_rmse_a"] < record["mean_rmse_a"]
        assert record["mean_rmse_a"] < record["max_rmse_a"]
        assert record["mean_evaluations"] == 200
    assert "woapso" in (tmp_path / "compare.svg").read_text()


def test_compare_picks_a_sweep_and_optimizers(batch):
    flags = batch[0], "--cells", 60, "--runs", 2, "--optimizer", "pso", "--optimizer", "wdo"
    result = invoke("compare", *flags, "--polish")
    assert {row.split()[0] for row in result.stdout.splitlines()[1:3]} == {"pso", "wdo"}
    assert "holds 3 sweeps" in result.stderr
    with pytest.raises(InputError, match="same at every voltage"):
        invoke("compare", *flags, "--sweep", 2)
