"""Short stretches of the real logs from Madrid and Bavaria. `make bench` replays them whole."""

from dataclasses import replace
from datetime import timedelta

import pytest

from pvedge.monitor import SiteMonitor, moments
from pvedge.physics.irradiance import Plane
from tests.support.field_logs import BLAMING, Log, aged, at, scaled
from tests.support.monitoring import history, of_kind, raised

pytestmark = pytest.mark.usefixtures("shared_data")
HOME = Log(("a1", "a2", "b"), "2012-04-01", "2012-06-15", located=True)


def test_low_sun_shade_and_brief_stops_are_booked_and_not_announced():
    events = Log(("s11",), "2018-09-01", "2019-03-01").events()
    assert not of_kind(events, "alert")
    days = of_kind(events, "day")
    made_wh = sum(day.measured_wh for day in days)
    for cause in ("shade", "inverter_stopped"):
        assert 0.001 < sum(day.losses_wh.get(cause, 0) for day in days) / made_wh < 0.05
    shaded = [cell for cell in of_kind(events, "shade")[-1].cells if cell["loss_fraction"] > 0.3]
    assert shaded
    assert all(abs(cell["hour"] - 12) > 2.5 for cell in shaded)


@pytest.mark.parametrize(
    ("name", "onset", "days", "kind", "subject"),
    [
        ("s11", "2023-03-31", 3, "inverter_stopped", "array"),
        ("s02", "2015-08-01", 5, "sensor", "irradiance"),
        ("s10", "2015-06-08", 5, "sensor", "temperature"),
        ("s02", "2021-08-16", 5, "sensor", "temperature"),
        ("s01", "2016-07-21", 25, "soiling", "array"),
        ("s08", "2021-01-07", 5, "snow", "array"),
    ],
)
def test_a_labelled_event_is_named_once(name, onset, days, kind, subject):
    start, end = (f"{at(onset) + timedelta(days=each):%F}" for each in (-40, days + 10))
    (alert,) = raised(Log((name,), start, end).events())
    assert (alert.kind, alert.subject) == (kind, subject)
    assert at(onset) <= alert.time < at(onset) + timedelta(days=days)


@pytest.mark.parametrize("sensors", [True, False])
def test_the_halved_current_of_an_array_without_a_probe_is_found(sensors):
    names = ("s04",) if sensors else ("s04", "s05", "s01")
    events = Log(names, "2019-03-01", "2019-04-25", 300, sensors, located=not sensors).events()
    (alert,) = (each for each in raised(events) if each.kind in BLAMING)
    assert (alert.array, alert.kind) == ("s04", "underperformance")
    assert alert.time < at("2019-04-12")
    assert alert.loss_fraction == pytest.approx(0.5, rel=1 / 3)


def test_a_fault_that_comes_and_goes_is_one_alert_and_is_not_learned_as_shade():
    events = Log(("s04",), "2019-01-01", "2019-07-15").events()
    (alert,) = (each for each in raised(events) if each.kind in BLAMING)
    assert alert.kind == "underperformance"
    days = of_kind(events, "day")
    shade_wh = sum(day.losses_wh.get("shade", 0) for day in days)
    assert shade_wh < 0.1 * sum(day.measured_wh for day in days)


def test_shade_that_leaves_in_spring_does_not_spoil_the_clear_days_of_the_next_winter():
    events = Log(("s10",), "2013-02-01", "2014-01-01", sensors=False).events()
    assert not [each for each in raised(events) if each.kind in BLAMING]


@pytest.mark.parametrize(
    "log",
    [
        Log(("s05",), "2020-12-01", "2021-02-15", sensors=False),
        Log(("s08",), "2023-02-01", "2023-09-15"),
        Log(("s04",), "2013-02-01", "2014-01-01"),
        Log(("s02",), "2015-12-01", "2016-03-01", sensors=False),
        Log(("s01", "s05"), "2020-01-15", "2020-03-10", sensors=False, located=True),
        Log(("s10",), "2020-01-03", "2020-04-10"),
        Log(("b", "a1"), "2008-04-28", "2008-06-20"),
        Log(("b", "a1"), "2014-12-09", "2015-03-01"),
    ],
    ids=[
        *("last strip of snow", "loose probe", "winter dirt", "dust cloud", "slow tracker"),
        *("probe far too cold", "partner shaded on the first morning", "dull first weeks"),
    ],
)
def test_what_needs_no_visit_to_the_array_does_not_blame_it(log):
    events = log.events()
    assert len(of_kind(events, "day")) > 40
    assert not [each.kind for each in raised(events) if each.kind in BLAMING]


def test_a_haze_that_the_sensor_saw_too_is_not_blamed_on_the_array_once_the_sensor_dies():
    def change(point):
        if point.time < at("2014-06-10") or point.irradiance_w_m2 is None:
            return point
        light_w_m2 = 0.75 * point.irradiance_w_m2 if point.time < at("2014-07-10") else 0.0
        return replace(point, current_a=0.75 * point.current_a, irradiance_w_m2=light_w_m2)

    assert history(Log(("s02",), "2014-05-01", "2014-07-25").events(change)) == ["+sensor"]


def test_a_standing_alert_hides_no_further_fault():
    steps = [
        scaled("s02", at("2014-06-01"), current=0.93),
        scaled("s02", at("2014-06-15"), current=0.5),
        scaled("s02", at("2014-07-01"), voltage=0.92),
        scaled("s02", at("2014-07-15"), voltage=0.92),
    ]

    def change(point):
        for step in steps:
            point = step(point)
        return point

    alerts = of_kind(Log(("s02",), "2014-05-01", "2014-07-25").events(change), "alert")
    assert [(each.kind, each.state, each.revision) for each in alerts] == [
        ("soiling", "raised", 0),
        ("underperformance", "raised", 0),
        ("low_voltage", "raised", 0),
        ("low_voltage", "raised", 1),
    ]
    assert [each.loss_fraction for each in alerts] == pytest.approx(
        [0.07, 0.5, 0.08, 0.154], rel=0.2
    )
    assert alerts[2].id == alerts[3].id


def test_fast_ageing_is_measured_and_is_not_called_dirt():
    log = Log(("s11",), "2020-07-15", "2023-03-15", step_s=1800)
    events = log.events(aged(at(log.start), 0.02))
    assert [each.kind for each in raised(events) if each.kind in BLAMING] == ["degradation"]
    rate = of_kind(events, "degradation")[-1]
    # RdTools gives this array −0.28 % a year of its own.
    assert rate.low < -0.0228 < rate.high
    assert of_kind(events, "day")[-1].losses_wh["degradation"] > 0


@pytest.mark.parametrize(
    ("fault", "kind", "days"),
    [
        ({"current": 0.94}, "underperformance", 10),
        ({"voltage": 0.96}, "low_voltage", 10),
        ({"current": 0, "voltage": 0}, "open_circuit", 1),
    ],
)
def test_without_sensors_the_odd_string_alone_is_blamed(fault, kind, days):
    onset = at("2012-05-20")
    (alert,) = raised(HOME.events(scaled("a1", onset, **fault)))
    assert (alert.array, alert.kind) == ("a1", kind)
    assert onset < alert.time < onset + timedelta(days=days)


@pytest.mark.parametrize(
    ("fault", "kind", "days"),
    [
        ({"current": 0.75}, "underperformance", 25),
        ({"voltage": 0.85}, "low_voltage", 10),
        ({"current": 0}, "inverter_stopped", 3),
    ],
)
def test_a_lone_string_is_watched_against_its_own_past(fault, kind, days):
    onset, log = at("2012-05-20"), replace(HOME, names=("a1",), step_s=300)
    (alert,) = raised(log.events(scaled("a1", onset, **fault)))
    assert alert.kind == kind
    assert onset < alert.time < onset + timedelta(days=days)


def test_a_start_at_dusk_does_not_leave_a_wrong_noon_for_good():
    onset, log = at("2014-06-11T17:30"), Log(("s02",), "2014-05-02T17:30", "2014-06-18")
    (alert,) = raised(replace(log, sensors=False).events(scaled("s02", onset, current=0.75)))
    assert alert.kind == "underperformance"


def test_a_winter_of_snow_is_told_once_for_the_site():
    events = replace(HOME, start="2010-10-01", end="2011-01-25").events()
    assert history(events) == ["+snow", "-snow"]
    assert raised(events)[0].subject == "site"


@pytest.mark.parametrize("entered", [{}, {"tilt_deg": 45, "azimuth_deg": 135}])
def test_the_plane_is_estimated_and_a_wrong_entry_pointed_out(entered):
    log = Log(("a1",), "2011-02-01", "2011-06-01", step_s=300, located=True)
    modules, site = log.description()
    module = modules["a1"].model_copy(update={"tilt_deg": None, "azimuth_deg": None, **entered})
    monitor = SiteMonitor({"a1": module}, site)
    events = [event for points in moments(log.points()) for event in monitor.process(*points)]
    watch = monitor.monitors["a1"].status(events[-1].time).watch
    estimate = Plane(watch["estimated_tilt_deg"], watch["estimated_azimuth_deg"])
    assert estimate.angle_to_deg(Plane(45, 195)) < 8
    assert ("azimuth of 135°" in watch.get("wrong_entry", "")) == bool(entered)
    assert not raised(events)
