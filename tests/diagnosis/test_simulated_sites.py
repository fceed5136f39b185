"""Each thing that real logs show, simulated for a month and passed through the site's monitor."""

import pytest

from tests.support.monitoring import history, of_kind, raised
from tests.support.simulated_sites import site, watch

ONSET_DAY = 20
WEST = {"modules_in_series": 7, "azimuth_deg": 260}
NO_SENSORS = {"fitted": []}
# What goes wrong does so to the array "a", or to all of them.
SITES = {
    "sensors": {"arrays": {"a": {}}},
    "level sensor": {"arrays": {"a": {}}, "sensors": {"tilt_deg": 0, "fitted": ["irradiance"]}},
    "home": {"arrays": {"b": {"modules_in_series": 8}, "a": {}, "w": WEST}, "sensors": NO_SENSORS},
    "lone": {"arrays": {"a": {}}, "sensors": NO_SENSORS},
    "optimizers": {
        "arrays": {"b": {"modules_in_series": 8}, "a": {}},
        "array": {"optimizer_voltage_v": 380},
        "sensors": NO_SENSORS,
    },
}
TREES = {"azimuth_deg": [60, 120], "elevation_deg": 20}
CHIMNEY = {"azimuth_deg": [200, 240], "elevation_deg": 50, "modules": 2}
UNREPORTED_BATTERY = {
    "export_limit_w": 0,
    "house_load_w": 400,
    "battery_wh": 5500,
    "reports_limit": False,
}


def merged(base, changes):
    nested = {key for key in changes if isinstance(base.get(key), dict)}
    return base | changes | {key: merged(base[key], changes[key]) for key in nested}


def month(name, **changes):
    usual = {
        "seed": 3,
        "start": "2025-04-01T00:00:00Z",
        "days": 30,
        "weather": {"climate": "temperate", "latitude_deg": 48},
        "inverter": {"tracking_scatter": 0.007},
        "sensors": {"quality": "typical"},
    }
    return site(**merged(merged(usual, SITES[name]), changes))


def fault(kind, **keys):
    return {"kind": kind, "start_day": ONSET_DAY, **keys}


def days_in(scenario, alert):
    return (alert.time - scenario.start).total_seconds() / 86_400 - ONSET_DAY


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("sensors", {"array": {"obstacles": [TREES, CHIMNEY]}}),
        ("home", {"weather": {"horizon": [[0, 10], [200, 3], [270, 15]]}}),
        ("home", {"arrays": {"a": {"obstacles": [CHIMNEY]}}}),
        ("sensors", {"inverter": {"brief_stops_per_year": 40}}),
        ("home", {"inverter": {"limit_w": 4200}}),
        ("sensors", {"inverter": UNREPORTED_BATTERY}),
        ("home", {"arrays": {"a": {"input_noise_fraction": 0.05}}}),
        ("optimizers", {}),
    ],
    ids=["shade", "horizon", "chimney", "stops", "clipping", "battery", "noise", "optimizers"],
)
def test_what_a_sound_site_does_raises_no_alert(name, changes):
    events = watch(month(name, **changes))
    assert history(events) == []
    # Silence would prove nothing if the arrays were not being judged by the end.
    assert any(each.accepted and not each.learning for each in of_kind(events, "sample")[-300:])


@pytest.mark.parametrize(
    ("name", "played", "subject", "within_days"),
    [
        ("home", fault("open_circuit", arrays=["a"]), "array", 1),
        ("home", fault("shorted_diode", arrays=["a"]), "array", 10),
        ("lone", fault("missing_module", count=2), "array", 10),
        ("level sensor", fault("soiling", loss_fraction=0.12), "array", 10),
        ("sensors", fault("frozen_readings", start_day=ONSET_DAY + 0.5), "array", 2),
        ("home", fault("frozen_readings", start_day=ONSET_DAY + 0.5), "site", 2),
        ("sensors", fault("stuck_curtailment"), "array", 6),
        ("sensors", fault("sensor_dead", channel="temperature"), "temperature", 5),
        ("sensors", fault("sensor_fallen", channel="temperature"), "temperature", 5),
        ("sensors", fault("sensor_dead", flicker=0.3), "irradiance", 5),
    ],
    ids=lambda value: value["kind"] if isinstance(value, dict) else None,
)
def test_a_fault_is_named_once_and_in_time(name, played, subject, within_days):
    scenario = month(name, faults=[played])
    (alert,) = raised(watch(scenario))
    assert (alert.kind, alert.subject) == (scenario.faults[0].alert, subject)
    assert alert.array == "a" or subject == "site"
    assert 0 < days_in(scenario, alert) < within_days


@pytest.mark.parametrize("name", ["sensors", "home"])
def test_a_long_stop_is_one_alert_that_clears(name):
    scenario = month(name, faults=[fault("inverter_stopped", end_day=ONSET_DAY + 5)])
    events = watch(scenario)
    assert history(events) == ["+inverter_stopped", "-inverter_stopped"]
    assert 0 < days_in(scenario, raised(events)[0]) < 3


def test_a_string_behind_optimizers_is_compared_by_its_power():
    scenario = month("optimizers", faults=[fault("missing_module", count=2, arrays=["a"])])
    (alert,) = raised(watch(scenario))
    assert (alert.array, alert.kind) == ("a", "underperformance")
    assert alert.loss_fraction == pytest.approx(0.2, abs=0.03)


def test_new_shade_stays_an_alert_through_a_dull_week():
    shade = fault("obstacle", modules=5, start_day=30)
    events = watch(month("sensors", seed=2, days=42, faults=[shade]))
    assert history(events) == ["+underperformance"]
    assert "10:00" < raised(events)[0].evidence["daily_from"] < "13:00"


def test_the_noise_of_an_open_input_does_not_clear_its_alert():
    scenario = month("sensors", sensors={"quality": "poor"}, faults=[fault("open_circuit")])
    assert history(watch(scenario)) == ["+open_circuit"]


def test_heavy_clipping_beside_shade_spoils_neither_the_baseline_nor_the_pattern():
    scenario = month(
        "sensors",
        start="2024-02-01T00:00:00Z",
        days=45,
        module={"modules_in_series": 6},
        weather={"climate": "desert", "latitude_deg": 31, "dust_per_day": 0},
        array={"clip_fraction": 0.65, "obstacles": [CHIMNEY | {"modules": 1}]},
    )
    events = watch(scenario)
    assert history(events) == []
    assert of_kind(events, "model")[0].model["report"]["held_out"]["pmp_mean_error"] < 0.02
    midday = [cell for cell in of_kind(events, "shade")[-1].cells if 10 < cell["hour"] < 12]
    assert all(cell["loss_fraction"] < 0.1 for cell in midday)


def test_dust_on_eight_parallel_strings_is_no_open_circuit():
    module = {"modules_in_series": 10, "strings_in_parallel": 8}
    scenario = month("sensors", module=module, faults=[fault("soiling", loss_fraction=0.12)])
    assert history(watch(scenario)) == ["+soiling"]


@pytest.mark.parametrize(("name", "covers_sensor"), [("sensors", False), ("sensors", True)])
def test_snow_is_called_snow(name, covers_sensor):
    scenario = month(
        name,
        start="2025-01-15T00:00:00Z",
        days=32,
        weather={"snow_days": [ONSET_DAY], "snow_lies_days": 6},
        sensors={"snow_covers_sensor": covers_sensor},
    )
    assert history(watch(scenario)) == ["+snow", "-snow"]


def test_a_dark_day_under_snow_is_no_thaw():
    weather = {"snow_days": [30], "snow_lies_days": 6}
    scenario = month("sensors", start="2025-01-05T00:00:00Z", days=42, weather=weather)
    assert history(watch(scenario)) == ["+snow", "-snow"]


@pytest.mark.soak
def test_fast_ageing_is_measured_through_the_seasons_and_not_called_dirt():
    scenario = month(
        "sensors",
        days=1100,
        faults=[{"kind": "degradation", "loss_per_year": 0.025}],
        sensors={"quality": "good"},
    )
    events = watch(scenario)
    rates = [event.rate_per_year for event in events if event.event == "degradation"]
    assert rates[-1] == pytest.approx(-0.025, abs=0.003)
    assert history(events) == ["+degradation"]
