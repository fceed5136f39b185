import doctest
import subprocess
import sys
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

import pvedge
from tests.support.paths import ROOT


def output_of(code):
    return subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()[-1]


def test_the_manuals_examples(monkeypatch):
    monkeypatch.chdir(ROOT)
    result = doctest.testfile("docs/python.md", module_relative=False, encoding="utf-8")
    assert result.attempted > 10
    assert not result.failed


def test_import_and_help_load_neither_numpy_nor_numba():
    code = (
        "import sys, pvedge; from pvedge.cli.main import build_app\n"
        "build_app()(['replay', '--help'], standalone_mode=False)\n"
        "print(sorted({'numpy', 'numba'} & set(sys.modules)))"
    )
    assert output_of(code) == "[]"


@pytest.mark.parametrize(
    "first", ["from pvedge.monitor import Monitor", "from pvedge import monitor"]
)
def test_monitor_is_the_function_whatever_was_imported_first(first):
    code = f"{first}\nimport pvedge.monitor\nfrom pvedge.monitor import Monitor\n"
    assert (
        output_of(code + "print(type(pvedge.monitor).__name__, Monitor.__name__)")
        == "function Monitor"
    )


def test_every_public_name_exists():
    assert all(getattr(pvedge, name) for name in pvedge.__all__)
    assert set(pvedge.__all__) <= set(dir(pvedge))
    assert not hasattr(pvedge, "fit_curve")


@pytest.mark.parametrize("name", ["sweeps.csv.gz", "matrix.csv"])
def test_a_data_frame_gives_what_its_file_gives(name):
    frame = pd.read_csv(ROOT / "examples" / name)
    if "time" in frame:
        frame["time"] = pd.to_datetime(frame["time"])
    read = pvedge.read(ROOT / "examples" / name)
    np.testing.assert_equal(list(map(vars, pvedge.from_arrays(**frame))), list(map(vars, read)))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"voltage_v": [1, 2]}, "give voltage_v and current_a"),
        ({"voltage_v": [1, 2], "current_a": [1, 2, 3]}, "equally long"),
        ({"voltage_v": ["a"], "current_a": [1]}, "voltage_v should hold numbers"),
        ({"voltage_v": [1], "current_a": [1], "time": [5]}, "time should hold datetimes"),
        ({"voltage_v": [1], "current_a": [1], "time": [pd.NaT]}, "time should hold datetimes"),
    ],
)
def test_bad_columns_are_named(columns, message):
    with pytest.raises(pvedge.InputError, match=message):
        pvedge.from_arrays(**columns)


def test_read_takes_the_flags_and_warns_of_what_it_assumed(tmp_path):
    (path := tmp_path / "log.csv").write_text("time,a,b\n01/02/2024 12:00,30,8000\n")
    flags = {"columns": {"voltage": "a", "current": "b:mA"}, "date_order": "dmy"}
    (point,) = pvedge.read(path, timezone="Asia/Tokyo", **flags)
    assert (point.time, point.current_a) == (datetime(2024, 2, 1, 3, tzinfo=UTC), 8)
    with pytest.warns(UserWarning, match="read as UTC"):
        pvedge.read(path, **flags)
    with pytest.raises(pvedge.InputError, match="date_order should be one of"):
        pvedge.read(path, date_order="day first")


def test_times_may_be_iso_text():
    (point,) = pvedge.from_arrays(time="2025-05-01T14:00+02:00", voltage_v=30, current_a=8)
    assert point.time.timestamp() == np.datetime64("2025-05-01T12:00", "s").astype(int)


def test_calibrate_refuses_a_path_in_place_of_measurements():
    with pytest.raises(pvedge.InputError, match="expected measurements"):
        pvedge.calibrate("sweeps.csv", pvedge.Module(cells_in_series=60))
