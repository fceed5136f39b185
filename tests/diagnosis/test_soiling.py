"""The soiling ratio, cleanings, and each day's energy."""

from collections import defaultdict
from statistics import fmean

import numpy as np
import pytest

from pvedge.diagnosis.settings import MonitorSettings
from pvedge.monitor import Monitor
from pvedge_sim.offline import measurements
from pvedge_sim.scenario import Scenario
from tests.support.monitoring import feed, history, of_kind, play, raised, simulated

SWEEP = {"interval_s": 1800, "points": 40}


def dusty(days, **weather):
    weather = {"dust_per_day": 0.005, "dust_days": (3, days), **weather}
    return simulated(days=days, sweep=SWEEP, weather=weather)


def test_the_ratio_follows_the_truth_within_its_interval():
    weather = {"climate": "desert", "dust_per_day": 0.002, "wash_days": [50]}
    scenario = Scenario(days=100, sweep=SWEEP, weather=weather)
    pairs = list(measurements(scenario))
    truths = defaultdict(list)
    for sweep, truth in pairs:
        truths[sweep.time.date()].append(truth.soiling_ratio)
    days = of_kind(play([sweep for sweep, _ in pairs], scenario.module), "soiling")
    true = [fmean(truths[day.time.date()]) for day in days]
    assert len(days) > 80
    assert fmean(abs(day.ratio - ratio) for day, ratio in zip(days, true, strict=True)) < 0.005
    assert fmean(day.low <= ratio <= day.high for day, ratio in zip(days, true, strict=True)) > 0.9
    assert fmean(day.high - day.low for day in days) < 0.02
    assert np.median([day.rate_per_day for day in days[10:]]) == pytest.approx(-0.002, rel=0.25)


def test_dirt_that_rain_keeps_in_bounds_does_not_become_the_clean_level():
    weather = {"dust_per_day": 0.004, "wash_days": list(range(8, 60, 8))}
    sweeps, module = simulated(days=60, sweep=SWEEP, weather=weather)
    ratios = [each.ratio for each in of_kind(play(sweeps, module), "soiling")[-16:]]
    # The true ratio falls by 0.4 % on each of eight days.
    assert sum(ratios) / len(ratios) == pytest.approx(1 - 0.004 * 4, abs=0.004)


def test_a_rainy_week_is_one_cleaning():
    events = play(*dusty(32, rain_days=list(range(20, 27))))
    (cleaning,) = of_kind(events, "cleaning")
    assert cleaning.cause == "rain"
    assert cleaning.recovered_fraction == pytest.approx(0.075, abs=0.025)
    assert history(events) == ["+soiling", "-soiling"]
    assert raised(events)[0].loss_fraction == pytest.approx(0.055, abs=0.006)


def test_a_wash_in_fine_weather_is_not_called_rain():
    assert [e.cause for e in of_kind(play(*dusty(20, wash_days=[15])), "cleaning")] == ["detected"]


@pytest.mark.parametrize(("wash_days", "later"), [([20], []), ([], ["+soiling"])])
def test_a_recorded_wash_clears_the_alert_which_returns_if_the_dirt_stayed(wash_days, later):
    sweeps, module = dusty(25, wash_days=wash_days)
    monitor, after = Monitor(module), [sweep for sweep in sweeps if sweep.time.day >= 21]
    assert history(feed(monitor, sweeps[: -len(after)]) + monitor.finish()) == ["+soiling"]
    events = monitor.cleaned(after[0].time)
    assert (events[0].cause, history(events)) == ("recorded", ["-soiling"])
    events = feed(monitor, after)
    assert (history(events), of_kind(events, "cleaning")) == (later, [])


def test_dirt_present_while_learning_is_counted_after_the_first_cleaning():
    film = {"kind": "soiling", "loss_fraction": 0.06}
    faults = [film | {"end_day": 8}, film | {"start_day": 14}]
    events = play(*simulated(days=19, sweep=SWEEP, faults=faults))
    assert of_kind(events, "soiling")[-1].ratio == pytest.approx(0.94, abs=0.007)


def test_when_cleaning_pays():
    film = {"kind": "soiling", "loss_fraction": 0.08, "start_day": 4}
    settings = MonitorSettings(tariff_per_kwh=0.3, cleaning_cost=2)
    events = play(*simulated(days=9, faults=[film]), settings=settings)
    soiling, day = of_kind(events, "soiling")[-2], of_kind(events, "day")[-2]
    lost_wh = day.expected_wh - day.measured_wh
    assert soiling.energy_lost_wh == pytest.approx(lost_wh, rel=0.1)
    assert soiling.cleaning_pays_in_days == pytest.approx(2 / (0.3 * lost_wh / 1000), rel=0.15)
    assert "paid for itself" in raised(events)[-1].advice
    assert of_kind(events, "soiling")[1].cleaning_pays_in_days is None


def test_a_days_energy_and_performance_ratio():
    scenario = Scenario(
        days=6,
        sweep={"interval_s": 900, "duration_s": 9},
        weather={"longitude_deg": 175},
        faults=[{"kind": "soiling", "loss_fraction": 0.2, "start_day": 4}],
    )
    pairs = list(measurements(scenario, read_interval_s=300))
    days = of_kind(play([item for item, _ in pairs], scenario.module), "day")
    true_wh = defaultdict(float)
    for _, truth in measurements(scenario, sweeps=False, read_interval_s=300):
        true_wh[int(truth.day)] += truth.pmp_w / 12
    whole = [day for day in days if day.insolation_wh_m2 > 0.9 * days[2].insolation_wh_m2]
    clean, dirty = whole[1], whole[-1]
    assert (
        min(abs(clean.measured_wh / energy_wh - 1) for energy_wh in true_wh.values() if energy_wh)
        < 0.005
    )
    assert clean.performance_ratio == pytest.approx(0.99, abs=0.02)
    assert dirty.performance_ratio / clean.performance_ratio == pytest.approx(0.8, abs=0.015)
    assert clean.sweep_cost_wh == pytest.approx(clean.measured_wh * 9 / 900, rel=0.03)
