"""Each kind of alert, from the independent simulator."""

import math
from dataclasses import replace
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from pvedge.diagnosis.settings import MonitorSettings
from pvedge.measurement import OperatingPoint
from pvedge.monitor import Monitor
from tests.support.monitoring import feed, history, of_kind, play, raised, simulated

STRING = {"modules_in_series": 8}
POINTS = {"sweeps": False, "read_interval_s": 600}


def faulty(*faults, days=7, module=STRING, **keys):
    tables = [{"start_day": 3, **fault} for fault in faults]
    return simulated(days=days, module=module, faults=tables, **keys)


def named(events):
    return [entry for entry in history(events) if "underperformance" not in entry]


@pytest.mark.parametrize(
    ("fault", "kind", "loss"),
    [
        ({"kind": "series_resistance", "loss_fraction": 0.1}, "series_resistance", 0.07),
        ({"kind": "shunt", "loss_fraction": 0.05}, "shunt", 0.09),
        ({"kind": "missing_module"}, "low_voltage", 1 / 8),
        ({"kind": "shorted_diode"}, "low_voltage", 1 / 24),
        ({"kind": "shade", "modules": 2}, "mismatch", 0.26),
        ({"kind": "open_circuit"}, "open_circuit", 1),
        ({"kind": "sensor_stuck"}, "sensor", None),
        ({"kind": "sensor_wild"}, "sensor", None),
        ({"kind": "sensor_fallen"}, "sensor", None),
        ({"kind": "sensor_wild", "channel": "temperature"}, "sensor", None),
        ({"kind": "sensor_stuck", "channel": "temperature"}, "sensor", None),
        ({"kind": "sensor_fallen", "channel": "temperature"}, "sensor", None),
    ],
)
def test_fault_is_raised_once_through_the_nights_and_cleared_once(fault, kind, loss):
    events = play(*faulty({**fault, "start_day": 3.3, "end_day": 6}, days=8))
    assert named(events) == [f"+{kind}", f"-{kind}"]
    up, down = (alert for alert in of_kind(events, "alert") if alert.kind == kind)
    assert up.id == down.id
    # A probe that has come off is told from the weather only on its second day.
    first_day = 5 if fault == {"kind": "sensor_fallen", "channel": "temperature"} else 4
    assert (up.time.day, down.time.day >= 7) == (first_day, True)
    assert up.loss_fraction == (loss and pytest.approx(loss, rel=0.4))
    assert up.advice.endswith(".")


def test_evidence_gives_the_resistance():
    (series,) = raised(play(*faulty({"kind": "series_resistance", "resistance_ohm": 2.5}, days=4)))
    (shunt,) = raised(play(*faulty({"kind": "shunt", "resistance_ohm": 400}, days=4)))
    assert series.evidence["added_resistance_ohm"] == pytest.approx(2.5, rel=0.1)
    assert shunt.evidence["leak_resistance_ohm"] == pytest.approx(400, rel=0.1)
    assert datetime.fromisoformat(series.evidence["sweep_time"]) == series.time


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("series_resistance", "shunt"),
        ("series_resistance", "missing_module"),
        ("series_resistance", "soiling"),
        ("series_resistance", "shade"),
        ("shunt", "shade"),
        ("shunt", "missing_module"),
        ("missing_module", "shade"),
        ("soiling", "shade"),
    ],
)
def test_two_faults_at_once(first, second):
    alert_for = {"missing_module": "low_voltage", "shade": "mismatch"}
    events = play(*faulty({"kind": first}, {"kind": second}, sweep={"interval_s": 1200}))
    assert sorted(named(events)) == sorted(f"+{alert_for.get(k, k)}" for k in (first, second))


def test_a_sudden_film_is_one_alert():
    events = play(*faulty({"kind": "soiling", "loss_fraction": 0.15}, days=9))
    assert history(events) == ["+soiling"]


def test_a_new_loss_is_reported_beside_a_standing_alert():
    dirt = {"kind": "soiling", "loss_fraction": 0.5, "start_day": 5}
    events = play(*faulty({"kind": "series_resistance"}, dirt, days=9))
    assert history(events) == ["+series_resistance", "+underperformance"]


def test_a_shadow_that_costs_little_of_the_day_is_no_alert():
    shade = {"kind": "shade", "hours": (14, 14.7)}
    assert not raised(play(*faulty(shade, days=10, sweep={"interval_s": 900})))


def test_daily_shade_that_few_sweeps_see_is_raised_on_its_third_day():
    shade = {"kind": "shade", "modules": 3, "hours": (9, 11), "start_day": 6}
    sweeps, module = faulty(shade, days=11, sweep={"interval_s": 1800})
    (alert,) = raised(play(sweeps, module))
    assert alert.kind == "mismatch"
    assert (alert.time.date() - sweeps[0].time.date()).days == 8


@pytest.mark.parametrize("hours", [(9, 11.5), (13, 14.7)])
def test_daily_shade_is_one_alert_that_says_when(hours):
    shade = {"kind": "shade", "hours": hours, "end_day": 10}
    sweeps, module = faulty(shade, days=13, weather={"cloudy_days": [7]}, sweep={"interval_s": 900})
    monitor = Monitor(module, timezone=ZoneInfo("Europe/Berlin"))
    end = datetime(2025, 5, 11, tzinfo=UTC)
    events = feed(monitor, (sweep for sweep in sweeps if sweep.time < end))
    (alert,) = monitor.status(end).alerts
    (recurrence,) = (event for event in events if event.event == "recurrence")
    for key, solar_hour in zip(("daily_from", "daily_until"), hours, strict=True):
        hour, minute = map(int, alert["evidence"][key].split(":"))
        assert hour + minute / 60 == pytest.approx(solar_hour + 2, abs=0.6)
        assert alert["evidence"][key] in alert["advice"]
        hour, minute = map(int, getattr(recurrence, key).split(":"))
        assert hour + minute / 60 == pytest.approx(solar_hour + 2, abs=0.6)
    assert recurrence.id == alert["id"]
    assert history(events) == ["+mismatch"]
    assert history(feed(monitor, (sweep for sweep in sweeps if sweep.time > end))) == ["-mismatch"]


def test_shade_on_modules_without_bypass_diodes_is_mismatch():
    module = {"technology": "CdTe", "modules_in_series": 8}
    events = play(*faulty({"kind": "shade", "modules": 2}, module=module))
    assert named(events) == ["+mismatch"]


@pytest.mark.parametrize(("cells", "expected"), [(1, []), (40, ["+mismatch"])])
def test_a_small_shadow_on_a_long_string_is_not_series_resistance(cells, expected):
    shade = {"kind": "shade", "modules": 1, "cells": cells}
    assert history(play(*faulty(shade, module={"modules_in_series": 14}))) == expected


@pytest.mark.parametrize("depth", [0.25, 0.5, 0.98])
def test_one_covered_cell_is_mismatch_alone(depth):
    events = play(*faulty({"kind": "shade", "cells": 1, "depth": depth}, days=5, module={}))
    assert history(events) == ["+mismatch"]


@pytest.mark.parametrize("faults", [[], [{"kind": "series_resistance", "start_day": 6}]])
def test_a_noisy_tracer_makes_no_steps(faults):
    sensors = {"current": {"noise_fraction": 0.012}, "voltage": {"noise_fraction": 0.004}}
    events = play(*faulty(*faults, days=9, sensors=sensors, weather={"climate": "desert"}))
    assert named(events) == [f"+{fault['kind']}" for fault in faults]


def test_a_brief_fault_is_not_worth_an_alert_unless_asked():
    sweeps, module = faulty({"kind": "shunt", "start_day": 3.5, "end_day": 3.53}, days=4,
                            sweep={"interval_s": 300})  # fmt: skip
    assert not raised(play(sweeps, module))
    eager = MonitorSettings(persistence_minutes=30)
    assert history(play(sweeps, module, settings=eager)) == ["+shunt", "-shunt"]


def test_a_fault_at_the_threshold_does_not_flap():
    fault = {"kind": "series_resistance", "loss_fraction": 0.036}
    events = play(*faulty(fault, days=20, sensors={"quality": "typical"}))
    assert history(events) == ["+series_resistance"]


@pytest.mark.parametrize(
    ("fault", "setting"),
    [
        ({"kind": "series_resistance"}, {"fault_loss_fraction": 0.2}),
        ({"kind": "soiling", "loss_fraction": 0.07}, {"soiling_loss_fraction": 0.1}),
        ({"kind": "soiling", "loss_fraction": 0.4}, {"underperformance_loss_fraction": 0.5}),
    ],
)
def test_each_threshold_has_its_effect(fault, setting):
    sweeps, module = faulty(fault)
    (usual, *_) = history(play(sweeps, module))
    assert usual not in history(play(sweeps, module, settings=MonitorSettings(**setting)))


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"kind": "missing_module"}, {"low_voltage"}),
        ({"kind": "open_circuit"}, {"open_circuit"}),
        ({"kind": "soiling"}, {"soiling"}),
        ({"kind": "series_resistance", "loss_fraction": 0.15}, {"underperformance"}),
        ({"kind": "shade", "modules": 2, "hours": [9, 12]}, {"underperformance"}),
        ({"kind": "curtailment", "hours": [11, 18]}, set()),
    ],
)
def test_operating_points_claim_only_what_they_show(fault, expected):
    points, module = faulty(fault, days=8, datasheet=False, **POINTS)
    monitor = Monitor(module)
    events = feed(monitor, points)
    assert {alert["kind"] for alert in monitor.status(points[-1].time).alerts} == expected
    assert len(raised(events)) <= len(expected | {"underperformance"})


@pytest.mark.parametrize("mode", [{}, POINTS])
def test_one_string_of_four_is_an_open_circuit(mode):
    fault = {"kind": "open_circuit", "strings": 1}
    events = play(*faulty(fault, days=9, module=STRING | {"strings_in_parallel": 4}, **mode))
    assert named(events) == ["+open_circuit"]
    assert raised(events)[-1].loss_fraction == 0.25


@pytest.mark.parametrize("limit", [{"array": {"clip_fraction": 0.65}}, {"faults": [
    {"kind": "curtailment", "start_day": 4, "hours": [10, 15]}
]}])  # fmt: skip
def test_clipping_that_the_inverter_does_not_report_is_no_fault(limit):
    points, module = simulated(days=16, module=STRING, **POINTS, **limit)
    events = play([replace(point, curtailed=False) for point in points], module)
    samples = zip(points, of_kind(events, "sample"), strict=True)
    reasons = [
        sample.reason
        for point, sample in samples
        if point.curtailed and sample.measured_w < 0.95 * sample.expected_w
    ]
    assert reasons.count("curtailed") > 0.9 * len(reasons)
    assert of_kind(events, "model")
    assert not raised(events)


def test_sweeps_lead_when_operating_points_come_between():
    items, module = faulty({"kind": "shunt"}, days=6, read_interval_s=120)
    events = play(items, module)
    assert history(events) == ["+shunt"]
    assert of_kind(events, "model")[0].model["report"]["source"] == "sweeps"
    assert len(of_kind(events, "sample")) == len(items)


@pytest.mark.parametrize("missing", ["irradiance_w_m2", "temperature_c"])
def test_shape_is_judged_without_a_sensor(missing):
    sweeps, module = faulty({"kind": "series_resistance"}, days=5)
    events = play([replace(sweep, **{missing: None}) for sweep in sweeps], module)
    assert history(events) == ["+series_resistance"]
    references = {sample.reference for sample in of_kind(events, "sample") if sample.accepted}
    assert references == {"curve" if missing == "irradiance_w_m2" else "sensor"}


@pytest.mark.parametrize(
    ("climate", "technology", "quality"),
    [
        ("maritime", "c-Si", "poor"),
        ("continental", "CdTe", "typical"),
        ("tropical", "a-Si", "good"),
    ],
)
def test_a_healthy_season_is_quiet(climate, technology, quality):
    events = play(*simulated(
        days=60, weather={"climate": climate}, module={"technology": technology},
        sensors={"quality": quality}, datasheet=False,
    ))  # fmt: skip
    assert of_kind(events, "model")
    assert not raised(events)
    assert not of_kind(events, "cleaning")


def test_rare_sweeps_leave_the_lead_to_operating_points():
    fault = {"kind": "missing_module"}
    items, module = faulty(fault, read_interval_s=600, sweep={"interval_s": 43_200})
    events = play(items, module)
    assert named(events) == ["+low_voltage"]
    assert of_kind(events, "model")[0].model["report"]["source"] == "operating_points"


def test_a_dead_irradiance_sensor_is_noticed_though_it_stops_the_sweeps():
    items, module = simulated(days=5, read_interval_s=600)
    points = [item for item in items if item.time.day > 3 and isinstance(item, OperatingPoint)]
    items = [item for item in items if item.time.day <= 3]
    events = play(items + [replace(point, irradiance_w_m2=0.0) for point in points], module)
    assert history(events) == ["+sensor"]


def test_a_wild_irradiance_sensor_at_night_is_no_open_circuit():
    assert history(play(*faulty({"kind": "sensor_wild", "start_day": 3.8}, **POINTS))) == [
        "+sensor"
    ]


@pytest.mark.parametrize(
    ("change", "stopped"),
    [
        ({"voltage_v": math.nan, "current_a": math.nan, "curtailed": True}, True),
        ({"current_a": 0.0, "curtailed": True}, True),
        ({"voltage_v": math.nan, "current_a": math.nan}, False),
        ({"current_a": 0.3, "curtailed": True}, False),
    ],
    ids=["asleep", "idle", "empty cells", "full battery"],
)
@pytest.mark.parametrize("sensors", [True, False])
def test_an_idle_inverter_is_reported_but_not_empty_cells_or_a_full_battery(
    change, stopped, sensors
):
    points, module = simulated(days=7, **POINTS)
    if not sensors:
        points = [replace(each, irradiance_w_m2=None, temperature_c=None) for each in points]
    changed = (replace(each, **change) if each.time.day in (4, 5) else each for each in points)
    assert history(play(changed, module)) == ["+inverter_stopped", "-inverter_stopped"] * stopped


@pytest.mark.parametrize("kind", ["series_resistance", "shunt", "shade", None])
def test_twenty_points_are_enough(kind):
    faults = [{"kind": kind}] if kind else []
    events = play(*faulty(*faults, days=5, sweep={"points": 20, "interval_s": 1200}))
    assert history(events) == (["+" + kind.replace("shade", "mismatch")] if kind else [])
    assert "incomplete_curve" not in {sample.reason for sample in of_kind(events, "sample")}
