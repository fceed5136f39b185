"""What an alert says and when it is sent again, and the states that suspend judgement."""

import math
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest

from pvedge.errors import InputError
from pvedge.measurement import OperatingPoint
from pvedge.module import Module
from pvedge.monitor import Monitor, SiteMonitor
from pvedge.site import Site
from tests.support.monitoring import feed, history, of_kind, play, raised, simulated

STRING = {"modules_in_series": 8}
POINTS = {"sweeps": False, "read_interval_s": 900}
NOON = datetime(2025, 6, 1, 12, tzinfo=UTC)


def fault(kind, **keys):
    return {"kind": kind, "start_day": 4, **keys}


def test_a_fault_that_grows_is_sent_again_under_its_id():
    joint = fault("series_resistance", loss_fraction=0.3, ramp_days=12)
    alerts = of_kind(play(*simulated(days=18, faults=[joint])), "alert")
    assert len({(each.id, each.state) for each in alerts}) == 1
    assert [each.revision for each in alerts] == list(range(len(alerts)))
    assert 2 <= len(alerts) <= 5
    assert alerts[0].loss_fraction < 0.05 < 0.12 < alerts[-1].loss_fraction


def test_an_alert_says_what_it_has_cost_and_will_cost():
    points, module = simulated(days=16, module=STRING, faults=[fault("missing_module")], **POINTS)
    monitor = Monitor(module, site=Site(tariff_per_kwh=0.3, currency="EUR"))
    days = of_kind(feed(monitor, points) + monitor.finish(), "day")
    (alert,) = monitor.status(points[-1].time).alerts
    lost_wh = sum(day.measured_wh for day in days if day.time.day >= 5) / 7
    assert alert["energy_lost_wh"] == pytest.approx(lost_wh, rel=0.1)
    assert alert["yearly_loss_wh"] == pytest.approx(365 * days[-2].measured_wh / 7, rel=0.15)
    assert alert["yearly_cost"] == pytest.approx(0.3 * alert["yearly_loss_wh"] / 1000, abs=0.01)
    assert (alert["currency"], alert["who"]) == ("EUR", "installer")
    assert days[-2].losses_wh["low_voltage"] == pytest.approx(days[-2].measured_wh / 7, rel=0.1)


def test_the_evening_of_the_first_day_is_not_taken_for_a_day_of_the_year():
    sweeps, module = simulated(days=2, module=STRING, faults=[fault("shade", start_day=1)])
    dusk = max(each.time for each in sweeps if each.time.day == 1) - timedelta(hours=1)
    monitor = Monitor(module)
    feed(monitor, [each for each in sweeps if each.time > dusk][:-10])
    (alert,) = monitor.status(sweeps[-1].time).alerts
    assert alert["yearly_loss_wh"] is None


def test_an_acknowledged_alert_stays_and_a_repair_that_failed_is_raised_anew():
    sweeps, module = simulated(days=8, faults=[fault("shunt")])
    monitor, time = Monitor(module), sweeps[200].time
    (first,) = raised(feed(monitor, sweeps[:200]))
    (known,) = monitor.acknowledge(time, first.id)
    assert (known.id, known.revision, known.acknowledged) == (first.id, 1, True)
    assert not monitor.acknowledge(time, first.id)
    with pytest.raises(InputError, match="no alert"):
        monitor.acknowledge(time, "other")
    assert history(monitor.repaired(time)) == ["-shunt"]
    (again,) = raised(feed(monitor, sweeps[200:]))
    assert (again.kind, again.acknowledged, again.id == first.id) == ("shunt", False, False)


@pytest.mark.parametrize("spoil", ["frozen", "flagged"])
def test_nine_days_without_a_usable_reading_are_not_called_fine(spoil):
    points, module = simulated(days=16, module=STRING, **POINTS)
    start = next(point for point in points if point.time >= datetime(2025, 5, 5, 11, tzinfo=UTC))

    def spoilt(point):
        if spoil == "frozen":
            return replace(point, voltage_v=start.voltage_v, current_a=start.current_a)
        return replace(point, current_a=0.05 * point.current_a, curtailed=True)

    monitor, end = Monitor(module), start.time + timedelta(days=9)
    events = feed(
        monitor, (p if p.time < start.time else spoilt(p) for p in points if p.time < end)
    )
    (alert,) = raised(events)
    assert alert.kind == ("communication" if spoil == "frozen" else "underperformance")
    assert alert.time < start.time + timedelta(days=1 if spoil == "frozen" else 5)
    assert "not being watched" in monitor.status(end).message
    assert history(feed(monitor, (p for p in points if p.time >= end))) == [f"-{alert.kind}"]


@pytest.mark.parametrize("mode", [{}, POINTS])
def test_dust_on_eight_parallel_strings_is_no_open_circuit(mode):
    wiring, dust = STRING | {"strings_in_parallel": 8}, fault("soiling", loss_fraction=0.12)
    assert history(play(*simulated(days=10, module=wiring, faults=[dust], **mode))) == ["+soiling"]


def test_a_second_silent_device_has_its_own_alert():
    monitor, events = Monitor(Module(cells_in_series=60)), []
    for minute in range(90):
        time = NOON + timedelta(minutes=minute)
        events += monitor.link_failed(time, "inverter", "no reply")
        if minute > 40:
            events += monitor.link_failed(time, "cell", "no reply")
    assert [(each.kind, each.subject) for each in raised(events)] == [
        ("communication", "inverter"),
        ("communication", "cell"),
    ]


def test_a_silent_inverter_is_one_alert_for_all_its_arrays():
    site, events = SiteMonitor({name: Module(cells_in_series=60) for name in "abc"}), []
    for minute in range(40):
        for monitor in site.monitors.values():
            events += monitor.link_failed(NOON + timedelta(minutes=minute), "inverter", "no reply")
    assert history(events) == ["+communication"]
    states = [monitor.status(NOON + timedelta(minutes=40)) for monitor in site.monitors.values()]
    assert [state.status for state in states] == ["alert"] * 3
    assert states[0].alerts[0]["evidence"]["arrays"] == ["a", "b", "c"]


def test_a_silent_devices_last_power_is_not_current():
    monitor = Monitor(Module(cells_in_series=60))
    for minute in range(5):
        time = NOON + timedelta(minutes=minute)
        monitor.process(OperatingPoint(time=time, voltage_v=30 + minute / 10, current_a=8))
    assert monitor.status(time).measured_w == pytest.approx(243.2)
    assert monitor.status(time + timedelta(minutes=20)).measured_w is None
    for minute in (1, 2):
        monitor.link_failed(time + timedelta(minutes=minute), "inverter", "no reply")
    assert monitor.status(time + timedelta(minutes=2)).measured_w is None


def test_a_wash_from_before_the_alert_does_not_clear_it():
    sweeps, module = simulated(days=9, faults=[fault("soiling", loss_fraction=0.1)])
    monitor = Monitor(module)
    assert history(feed(monitor, sweeps)) == ["+soiling"]
    (recorded,) = monitor.cleaned(sweeps[10].time)
    assert (recorded.cause, monitor.status(sweeps[-1].time).status) == ("recorded", "alert")


@pytest.mark.parametrize("mode", [{}, POINTS])
def test_lost_voltage_clears_without_irradiance(mode):
    lost = fault("missing_module", start_day=5, end_day=10)
    items, module = simulated(days=14, module=STRING, faults=[lost], **mode)
    blind = [replace(item, irradiance_w_m2=None) for item in items]
    assert history(play(blind, module)) == ["+low_voltage", "-low_voltage"]


@pytest.mark.parametrize(
    ("kind", "alert"),
    [
        ({"kind": "series_resistance"}, "series_resistance"),
        ({"kind": "shunt"}, "shunt"),
        ({"kind": "shorted_diode"}, "low_voltage"),
        ({"kind": "shade"}, "mismatch"),
    ],
)
def test_sweeps_with_no_sensor_and_no_datasheet_name_their_faults(kind, alert):
    sweeps, module = simulated(days=7, faults=[fault(**kind)], datasheet=False)
    events = play([replace(s, irradiance_w_m2=None, temperature_c=None) for s in sweeps], module)
    assert of_kind(events, "model")
    assert history(events) == [f"+{alert}"]


@pytest.mark.parametrize("optimizers", [True, False])
def test_an_array_known_by_its_power_gets_no_model_and_is_still_watched(optimizers):
    dirt = fault("soiling", start_day=7, loss_fraction=0.1)
    points, module = simulated(days=12, module=STRING, faults=[dirt], datasheet=False, **POINTS)

    def by_power(point):
        power_w = point.voltage_v * point.current_a
        if optimizers:
            return replace(point, voltage_v=380.0, current_a=power_w / 380)
        return replace(point, voltage_v=math.nan, current_a=math.nan, power_w=power_w)

    events = play(map(by_power, points), module)
    assert (of_kind(events, "model"), history(events)) == ([], ["+soiling"])


def test_no_message_speaks_of_a_sensor_that_is_not_there():
    points, module = simulated(
        days=9, module=STRING, faults=[fault("open_circuit", start_day=7)], **POINTS
    )
    monitor, texts = Monitor(module), set()
    for point in points:
        monitor.process(replace(point, irradiance_w_m2=None, temperature_c=None))
        state = monitor.status(point.time)
        texts |= {state.message, state.watch["compared_with"], *state.watch["cannot_see"]}
        texts |= {alert[key] for alert in state.alerts for key in ("summary", "advice")}
    assert state.status == "alert"
    assert "No fault found." in texts
    assert not [text for text in texts if any(w in text for w in ("sensor", "irradiance", "probe"))]
    assert any("irradiance sensor" in hint for hint in state.watch["would_help"])
