from datetime import UTC, datetime

import numpy as np
import pvlib
import pytest

from pvedge.measurement import OperatingPoint, Sweep
from pvedge_sim.faults import FAULT_KINDS
from pvedge_sim.offline import measurements
from pvedge_sim.plant import Plant
from pvedge_sim.scenario import Scenario
from tests.support.simulated import RATED

EXACT = {"quality": "exact"}


def play(**keys):
    return list(measurements(Scenario(**{"days": 1, "start": "2025-05-01T00:00:00Z", **keys})))


def at_rated(**keys):
    return next(measurements(Scenario(**{"weather": RATED.weather, "sensors": EXACT, **keys})))


def test_a_seed_repeats_whatever_else_is_read():
    def currents(seed, **options):
        scenario = Scenario(seed=seed, days=2, weather={"climate": "tropical"})
        return [
            m.current_a[0] for m, _ in measurements(scenario, **options) if isinstance(m, Sweep)
        ]

    assert currents(3) == currents(3, read_interval_s=900) != currents(4)


@pytest.mark.parametrize(
    ("latitude_deg", "longitude_deg", "azimuth_deg", "month"),
    [(46, 0, 180, 6), (46, 0, 180, 12), (-33, 151, 0, 6), (35, -106, 90, 4)],
)
def test_a_clear_day_follows_pvlibs_clear_sky(latitude_deg, longitude_deg, azimuth_deg, month):
    import pandas as pd

    site = {
        "latitude_deg": latitude_deg,
        "longitude_deg": longitude_deg,
        "azimuth_deg": azimuth_deg,
    }
    plant = Plant(Scenario(start=datetime(2025, month, 15, tzinfo=UTC), weather=site))
    times_s = plant.start_s + np.arange(0, 86_400, 600)
    times = pd.to_datetime(times_s, unit="s", utc=True)
    place = pvlib.location.Location(latitude_deg, longitude_deg, altitude=0)
    sun, sky = place.get_solarposition(times), place.get_clearsky(times, linke_turbidity=3)
    expected = pvlib.irradiance.get_total_irradiance(
        30, azimuth_deg, sun.apparent_zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi
    ).poa_global.to_numpy()
    found = np.array([plant.irradiance_w_m2(time_s) for time_s in times_s])
    assert np.corrcoef(found, expected)[0, 1] > 0.995
    assert found.sum() == pytest.approx(expected.sum(), rel=0.15)


def test_climates_differ_and_have_seasons():
    def noons(climate):
        plant = Plant(Scenario(start="2025-01-01T12:00:00Z", weather={"climate": climate}))
        truths = [plant.truth(plant.start_s + 86_400 * day) for day in range(0, 365, 3)]
        return np.array([(truth.irradiance_w_m2, truth.temperature_c) for truth in truths])

    desert, maritime = noons("desert"), noons("maritime")
    assert desert[:, 0].mean() > 1.5 * maritime[:, 0].mean()
    assert desert[55:75, 1].mean() > desert[:15, 1].mean() + 15


def test_dust_builds_until_rain_or_a_wash():
    weather = {"dust_per_day": 0.01, "rain_days": [5], "wash_days": [9]}
    ratio = {int(truth.day): truth.soiling_ratio for _, truth in play(days=10, weather=weather)}
    assert ratio[4] == pytest.approx(0.952, abs=0.012)
    assert ratio[8] < 0.98
    assert min(ratio[5], ratio[9]) > 0.988


def test_a_cloud_during_a_slow_sweep_bends_it_and_shows_in_the_light():
    pairs = play(weather={"cloudy_days": [0]}, sweep={"duration_s": 20}, sensors=EXACT, seed=2)
    sweep, truth = max(pairs, key=lambda pair: abs(pair[0].irradiance_change_w_m2))
    added_a = sweep.current_a[70] - truth.curve.current_at(sweep.voltage_v[70])
    assert abs(sweep.irradiance_change_w_m2) > 100
    assert sweep.current_a[0] == pytest.approx(truth.curve.isc_a)
    assert 0.3 < added_a / (9.4 * sweep.irradiance_change_w_m2 / 1000) < 1.1


def test_gain_offset_and_cable_reach_each_channel():
    errors = {
        "voltage": {"gain": 0.98, "offset": 0.3},
        "current": {"gain": 1.03, "offset": -0.1},
        "irradiance": {"gain": 1.1, "offset": 5},
        "temperature": {"offset": -2},
    }
    sweep, truth = at_rated(sensors=EXACT | errors, array={"cable_resistance_ohm": 0.1})
    assert sweep.voltage_v[-1] == pytest.approx(38.8 * 0.98 + 0.3, abs=0.01)
    assert sweep.current_a[0] == pytest.approx(9.4 * 1.03 - 0.1, abs=0.01)
    assert (sweep.irradiance_w_m2, sweep.temperature_c) == pytest.approx((1105, 23))
    assert truth.pmp_w == pytest.approx(31.4 * 8.78 - 0.1 * 8.78**2, rel=1e-3)


def test_noise_lag_and_drift():
    noisy, truth = at_rated(sensors=EXACT | {"current": {"noise": 0.05}}, sweep={"points": 5000})
    true_a = np.interp(noisy.voltage_v, truth.curve.voltage_v, truth.curve.current_a)
    assert np.std(noisy.current_a - true_a) == pytest.approx(0.05, rel=0.05)

    plant = Plant(Scenario(sensors=EXACT | {"irradiance": {"lag_s": 300}}))
    morning_s = plant.start_s + 22 * 3600
    late_w_m2 = plant.irradiance_w_m2(morning_s - 300)
    assert plant.conditions(morning_s).irradiance_w_m2 == pytest.approx(late_w_m2, abs=1)

    drifting = EXACT | {"irradiance": {"drift_per_year": -0.02}}
    plant = Plant(Scenario(weather=RATED.weather, sensors=drifting))
    assert plant.conditions(plant.start_s + 730 * 86_400).irradiance_w_m2 == pytest.approx(
        960, abs=0.1
    )


@pytest.mark.parametrize(
    ("kind", "alert", "loss"),
    [
        ("soiling", "soiling", 0.15),
        ("shade", "mismatch", 0.35),
        ("series_resistance", "series_resistance", 0.1),
        ("shunt", "shunt", 0.1),
        ("shorted_diode", "low_voltage", 1 / 3),
        ("missing_module", "low_voltage", 1),
        ("open_circuit", "open_circuit", 1),
    ],
)
def test_array_faults_cost_what_they_say(kind, alert, loss):
    sweep, truth = at_rated(faults=[{"kind": kind}])
    assert truth.alerts == {alert}
    assert truth.loss_fraction == pytest.approx(loss, abs=0.01)
    assert max(sweep.voltage_v * sweep.current_a) == pytest.approx(truth.pmp_w, rel=0.002)


def test_faults_keep_their_days_and_hours_and_may_grow():
    shade = {"kind": "shade", "start_day": 1, "end_day": 3, "hours": [9, 11]}
    shaded = [truth.time for _, truth in play(days=4, faults=[shade]) if truth.loss_fraction]
    assert {(time.day, time.hour) for time in shaded} == {(2, 9), (2, 10), (3, 9), (3, 10)}

    growing = {"kind": "series_resistance", "resistance_ohm": 2, "ramp_days": 1}
    _, truth = at_rated(start="2025-05-01T06:00:00Z", faults=[growing])
    assert truth.damage.series_ohm == 0.5


@pytest.mark.parametrize("field", ["irradiance_w_m2", "temperature_c"])
def test_sensor_faults_spoil_their_own_channel_alone(field):
    def readings(kind, name=field):
        faults = [{"kind": kind, "channel": field.split("_")[0]}] if kind else []
        return np.array([getattr(m, name) for m, _ in play(sensors=EXACT, faults=faults)])

    other = "temperature_c" if field == "irradiance_w_m2" else "irradiance_w_m2"
    assert np.ptp(readings("sensor_stuck")) == 0
    assert readings("sensor_fallen").max() < 0.6 * readings(None).max()
    assert readings("sensor_wild").min() < -60
    assert readings("sensor_wild", other) == pytest.approx(readings(None, other))


def test_a_clipped_inverter_sits_on_the_curve_towards_open_circuit():
    scenario = Scenario(days=2, array={"clip_fraction": 0.6}, sensors=EXACT)
    pairs = list(measurements(scenario, sweeps=False, read_interval_s=600))
    assert all(isinstance(point, OperatingPoint) for point, _ in pairs)
    assert any(point.irradiance_w_m2 == 0 == point.current_a for point, _ in pairs)
    clipped = [(point, truth) for point, truth in pairs if point.curtailed]
    assert len(clipped) > 20
    for point, truth in clipped:
        assert point.voltage_v * point.current_a == pytest.approx(0.6 * 31.4 * 8.78, rel=1e-3)
        assert point.voltage_v > truth.curve.peak[0]


@pytest.mark.parametrize("kind", FAULT_KINDS)
def test_every_fault_gives_finite_readings_from_night_to_noon(kind):
    scenario = Scenario(days=2, faults=[{"kind": kind}], sweep={"interval_s": 7200})
    values = [
        np.sum(m.voltage_v * m.current_a)
        + m.irradiance_w_m2
        + m.temperature_c
        + truth.loss_fraction
        for m, truth in measurements(scenario, read_interval_s=3600)
    ]
    assert len(values) > 40
    assert np.isfinite(values).all()
