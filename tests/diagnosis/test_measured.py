"""The monitor on public measurements, untouched and with faults injected."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

from pvedge.calibration.calibrate import calibrate
from pvedge.files.options import ReadOptions
from pvedge.files.reader import read_measurements
from pvedge.files.toml import read_module
from pvedge.measurement import OperatingPoint
from pvedge.module import Module
from pvedge.monitor import Monitor
from tests.support.injections import WAYS, sized
from tests.support.monitoring import (
    feed,
    history,
    measured,
    of_kind,
    play,
    raised,
    threshold_alarms,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*name no zone")
SHAPE_WAYS = [(kind, way) for kind, ways in WAYS.items() if kind != "soiling" for way in ways]


@pytest.fixture(scope="module")
def cwru(shared_data):
    return measured(shared_data, "cwru")


@pytest.fixture(scope="module")
def nist(shared_data):
    return measured(shared_data, "nist")


def learned_until(sweeps, module, is_early):
    monitor = Monitor(module)
    feed(monitor, filter(is_early, sweeps))
    assert monitor.model
    return monitor.state()


@pytest.fixture(scope="module")
def cwru_on_the_17th(cwru):
    return learned_until(*cwru, lambda sweep: sweep.time.day < 17)


@pytest.fixture(scope="module")
def nist_at_noon(nist):
    return learned_until(*nist, lambda sweep: sweep.time < nist[0][455].time)


def test_cwru_learns_in_two_weeks_and_calls_its_snow_snow(cwru):
    sweeps, module = cwru
    events = play(sweeps, module)
    assert of_kind(events, "model")[0].time - sweeps[0].time < timedelta(days=14)
    assert history(events) == ["+snow", "-snow", "+snow"]
    assert len(threshold_alarms(events)) > 15
    for alert in raised(events):
        since = datetime.fromisoformat(alert.evidence["since"])
        assert np.median([s.temperature_c for s in sweeps if since <= s.time <= alert.time]) < 4


def test_nist_learns_by_noon_and_predicts_the_afternoon(nist):
    events = play(*nist)
    later = [s for s in of_kind(events, "sample") if s.accepted and not s.learning]
    assert not raised(events)
    assert len(later) > 150
    assert np.median([abs(s.measured_w / s.expected_w - 1) for s in later]) < 0.025


@pytest.mark.parametrize(("kind", "way"), SHAPE_WAYS)
@pytest.mark.parametrize("loss", [0.05, 0.3])
def test_injected_fault_is_named_and_sized(
    kind, way, loss, cwru, cwru_on_the_17th, nist, nist_at_noon
):
    two_days = [sweep for sweep in cwru[0] if sweep.time.day in (17, 18)]
    for module, state, sweeps in (
        (cwru[1], cwru_on_the_17th, two_days),
        (nist[1], nist_at_noon, nist[0][455:800:3]),
    ):
        alerts = raised(play(map(sized(way, sweeps, loss), sweeps), module, state=state))
        (named,) = (alert for alert in alerts if alert.kind != "underperformance")
        assert named.kind == kind
        assert loss / 2.5 < named.loss_fraction < 2.5 * loss


@pytest.mark.parametrize("way", WAYS["soiling"])
def test_even_loss_of_light_is_soiling(way, cwru, cwru_on_the_17th):
    sweeps = [sweep for sweep in cwru[0] if 17 <= sweep.time.day <= 23]
    monitor = Monitor(cwru[1], state=cwru_on_the_17th)
    feed(monitor, map(sized(way, sweeps, 0.15), sweeps))
    (alert,) = monitor.status(sweeps[-1].time).alerts
    assert alert["kind"] == "soiling"
    assert alert["loss_fraction"] == pytest.approx(0.15, abs=0.03)


def test_dirt_is_found_while_the_baseline_is_young_and_the_dawns_are_frosty(cwru):
    sweeps = [sweep for sweep in cwru[0] if sweep.time.day <= 18]
    dirty = sized(WAYS["soiling"][0], [each for each in sweeps if each.time.day >= 12], 0.15)
    events = play([dirty(each) if each.time.day >= 12 else each for each in sweeps], cwru[1])
    (alert,) = (each for each in raised(events) if each.time.day >= 12)
    assert alert.kind == "soiling"


def test_without_sensors_a_snowy_morning_is_no_mismatch(cwru):
    sweeps = [each for each in cwru[0] if each.time.day <= 8]
    blind = (replace(each, irradiance_w_m2=None, temperature_c=None) for each in sweeps)
    events = play(blind, cwru[1])
    assert len(of_kind(events, "day")) == 8
    assert not raised(events)


def test_a_model_calibrated_elsewhere_raises_no_false_cause(cwru):
    sweeps, module = cwru
    model = calibrate([sweep for sweep in sweeps if sweep.time.day < 13], module)
    events = play([sweep for sweep in sweeps if sweep.time.day >= 13], module, model=model)
    assert {alert.kind for alert in raised(events)} <= {"snow"}
    assert [event.origin for event in of_kind(events, "model")] == ["adopted"]


def test_cwru_as_operating_points_names_no_cause(cwru):
    def peak(sweep):
        at = np.argmax(sweep.voltage_v * sweep.current_a)
        return OperatingPoint(
            time=sweep.time,
            irradiance_w_m2=sweep.irradiance_w_m2,
            temperature_c=sweep.temperature_c,
            voltage_v=sweep.voltage_v[at],
            current_a=sweep.current_a[at],
        )

    events = play(map(peak, cwru[0]), cwru[1])
    assert of_kind(events, "model")
    assert {alert.kind for alert in raised(events)} <= {"snow"}


def test_days_do_not_depend_on_the_zone_of_the_time_stamps(cwru):
    sweeps, module = cwru[0][:800], cwru[1]
    moved = [replace(sweep, time=sweep.time + timedelta(hours=7)) for sweep in sweeps]
    days, moved_days = (of_kind(play(items, module), "day") for items in (sweeps, moved))
    assert len(days) == len({sweep.time.day for sweep in sweeps if sweep.irradiance_w_m2 > 50})
    assert [day.measured_wh for day in moved_days] == pytest.approx(
        [d.measured_wh for d in days], rel=1e-3
    )


def test_sweeps_without_times_are_learned_from_but_make_no_days(shared_data):
    sweeps, module = measured(shared_data, "sandia")
    events = play(sweeps[:400], module)
    assert {event.event for event in events} == {"sample", "model"}


@pytest.mark.parametrize("name", ["mSi0188", "CdTe75669"])
def test_a_year_of_sparse_key_points_is_quiet(shared_data, name):
    folder = shared_data / "mpert" / name
    events = play(read_measurements(folder / "outdoor.csv"), read_module(folder / "module.toml"))
    assert of_kind(events, "model")
    assert not raised(events)


@pytest.mark.parametrize("calibrated", [True, False])
def test_snow_is_called_snow(shared_data, calibrated):
    path = shared_data / "snow" / "operating_points.csv"
    points = read_measurements(path, ReadOptions(date_order="mdy"))
    module = Module(cells_in_series=72, modules_in_series=18, strings_in_parallel=4)
    before = [point for point in points if point.time.day < 7]
    (alert,) = raised(play(points, module, model=calibrate(before, module) if calibrated else None))
    assert (alert.kind, alert.severity) == ("snow", "info")
    assert alert.time.day in (7, 8)
    assert alert.loss_fraction > 0.4


def test_real_steps_on_a_leaking_module_are_not_missing_voltage(cwru, cwru_on_the_17th):
    sweeps = [sweep for sweep in cwru[0] if sweep.time.day in (27, 31)]
    leaking = map(sized(WAYS["shunt"][0], sweeps, 0.06), sweeps)
    kinds = {alert.kind for alert in raised(play(leaking, cwru[1], state=cwru_on_the_17th))}
    assert kinds - {"underperformance"} == {"shunt", "snow"}


def test_a_current_that_reads_low_is_not_series_resistance(nist, nist_at_noon):
    low = [replace(sweep, current_a=0.7 * sweep.current_a) for sweep in nist[0][455:]]
    assert [a.kind for a in raised(play(low, nist[1], state=nist_at_noon))] == ["underperformance"]
