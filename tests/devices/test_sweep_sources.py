"""Inverters, the IV Swinger 2 and the loads, each against its simulated device."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from pvedge.devices.errors import DeviceError, LimitError, NoReplyError, RefusedError
from pvedge.errors import InputError
from pvedge.module import Module
from tests.support.commands import wait_for
from tests.support.devices import TRANSPORTS, peak_w, simulated, still_scenario

LINES = ("tcp", "pty")
NOISY = {"sensors": {"quality": "good"}}


def sofar(transport="tcp", options=None, **keys):
    serving = {"options": {"scan_s": 0.1, **(options or {})}, "scenario": still_scenario(**NOISY)}
    return simulated("sofar", transport, serving=serving, **{"settle_s": 0.02, **keys})


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_sofar_scans_each_channel_and_writes_only_its_two_registers(transport):
    with sofar(transport) as (simulator, inverter):
        assert "SIMULATED" in inverter.identify()
        for channel, share in ((1, 1), (2, 0.8)):
            simulator.advance(600)
            sweep = inverter.sweep(channel)
            assert peak_w(sweep) == pytest.approx(share * simulator.truth().pmp_w, rel=0.02)
            assert sweep.duration_s >= 0.05
        writes = [(write.address, *write.values) for write in simulator.writes]
    assert writes == [(0x1027, 1), (0x1028, 1), (0x1027, 1)]


@pytest.mark.parametrize(
    ("options", "keys"),
    [
        ({"status_covers_scan": False}, {}),
        ({"busy_while_scanning": True, "refuses_with_0x90": True}, {}),
        ({"scan_enabled": False, "needs_enable": False}, {}),
        ({"first_channel": 1}, {"first_channel": 1}),
        ({"scans_all_channels": False}, {}),
        ({"channel_switch_s": 0.2, "scan_s": 0}, {"settle_s": 0.25}),
        ({"order": "shuffled", "beyond_count": "ones", "points": 150}, {}),
        ({"span": [0.4, 0.9], "points": 31}, {}),
        ({"single_write": "ignored", "unlisted": "refused", "missing_block": "ignored"}, {}),
        ({}, {"write_function": 6}),
    ],
    ids=lambda table: ",".join(table),
)
def test_sofar_depends_on_nothing_that_the_maker_leaves_unsaid(options, keys):
    with sofar(options=options, **keys) as (simulator, inverter):
        inverter.sweep(1)
        simulator.change(weather={"irradiance_w_m2": 400})
        assert peak_w(inverter.sweep(2)) == pytest.approx(0.8 * simulator.truth().pmp_w, rel=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scan_enabled": False}, "disabled; its I-V scan is switched off"),
        ({"scan_failure": 0xFFFC}, "the controller did not answer"),
        ({"has_scan": False, "unlisted": "refused"}, "no such register"),
    ],
)
def test_sofar_refusals_say_why(options, message):
    with sofar(options=options) as (simulator, inverter):
        with pytest.raises(RefusedError, match=message):
            inverter.sweep()
        assert 0x1025 not in {write.address for write in simulator.writes}


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_solis_collects_each_new_curve_once(transport):
    with simulated("solis", transport) as (simulator, inverter):
        assert inverter.sweep() is None
        simulator.change(weather={"irradiance_w_m2": 900})
        simulator.advance(600)
        assert peak_w(inverter.sweep()) == pytest.approx(simulator.truth().pmp_w, rel=0.02)
        assert inverter.sweep() is None
        assert simulator.writes == []


@pytest.mark.parametrize(
    ("transport", "options"),
    [
        ("pty", {}),
        ("tcp", {"eeprom": "blank", "debug_points": True}),
        ("tcp", {"eeprom": "old", "overshoot": 1.02}),
        ("tcp", {"resets_on_open": False}),
    ],
)
def test_iv_swinger(transport, options):
    timeout_s = 10 if options.get("resets_on_open", True) else 1
    serving = {"options": options}
    with simulated("ivswinger2", transport, serving=serving, timeout_s=timeout_s) as (sim, tracer):
        sweep, truth = tracer.sweep(), sim.truth()
    assert peak_w(sweep) == pytest.approx(truth.pmp_w, rel=0.005)
    assert sweep.voltage_v.max() == pytest.approx(truth.curve.voc_v, rel=0.002)
    assert (sweep.irradiance_w_m2, sweep.temperature_c) == pytest.approx((800, 40), rel=0.005)


def test_iv_swinger_rests_between_sweeps_and_survives_a_reset():
    with simulated("ivswinger2") as (simulator, tracer):
        assert tracer.identify() == "IV Swinger 2, firmware 1.4.6"
        first = tracer.sweep()
        assert tracer.weather().irradiance_w_m2 is None
        simulator.power_cycle()
        assert peak_w(tracer.sweep()) == pytest.approx(peak_w(first), rel=0.005)
        simulator.change(weather={"irradiance_w_m2": 0})
        assert tracer.sweep() is None
        assert simulator.device.hurried_sweeps == 0
        assert simulator.commands.count("Config: MIN_ISC_ADC 100") == 3
        assert not any("WRITE" in line or "RELAY" in line for line in simulator.commands)


RATED = {"max_voltage_v": 120}
BINARY = {"protocol": "binary", "max_current_a": 30, "max_power_w": 300, **RATED}
LOADS = [
    pytest.param("rigol", {"extra_text": True}, {}, id="rigol"),
    pytest.param("siglent", {"line_end": "crlf"}, {"line_end": "crlf"}, id="siglent"),
    pytest.param("itech", {"input_reply": "none"}, RATED, id="itech"),
    pytest.param("itech", {"protocol": "binary", "address": 0}, BINARY, id="itech-binary"),
    pytest.param("korad", {}, RATED, id="korad"),
]


def load(driver="rigol", transport="tcp", options=None, **keys):
    return simulated(driver, transport, serving={"options": options}, **{"settle_s": 0, **keys})


@pytest.mark.parametrize("transport", LINES)
@pytest.mark.parametrize(("driver", "options", "keys"), LOADS)
def test_load_sweeps_even_if_it_was_left_on(driver, options, keys, transport):
    with load(driver, transport, options | {"left_on": True}, **keys) as (simulator, device):
        sweep, truth = device.sweep(), simulator.truth()
        assert (simulator.state(), simulator.device.refused) == ("off", [])
    assert peak_w(sweep) == pytest.approx(truth.pmp_w, rel=0.005)
    assert sweep.voltage_v.max() == pytest.approx(truth.curve.voc_v, rel=0.001)
    assert sweep.current_a.max() == pytest.approx(truth.curve.isc_a, rel=0.005)


@pytest.mark.parametrize(("driver", "options", "keys"), LOADS)
def test_restore_switches_off_a_load_that_was_left_on(driver, options, keys):
    with load(driver, options=options | {"left_on": True}, **keys) as (simulator, device):
        device.identify()
        assert simulator.state() == "on"
        device.restore()
        assert simulator.state() == "off"


@pytest.mark.parametrize("irradiance_w_m2", [850, 950, 1100, 1300])
def test_load_stops_short_of_its_power_rating(irradiance_w_m2):
    with load(options={"model": "DL3021"}) as (simulator, device):
        simulator.change(weather={"irradiance_w_m2": irradiance_w_m2})
        assert simulator.truth().pmp_w > 200
        with pytest.raises(LimitError, match="over the limit of 200 W"):
            device.sweep()
        assert (simulator.state(), simulator.device.overloaded) == ("off", False)


def test_load_is_never_switched_onto_too_high_a_voltage():
    serving = {"scenario": still_scenario(module={"modules_in_series": 5})}
    with simulated("siglent", serving=serving, settle_s=0) as (simulator, device):
        with pytest.raises(LimitError, match="over the limit of 150 V"):
            device.sweep()
        assert simulator.sweeps == 0


def test_load_refuses_a_module_by_its_datasheet():
    module = Module(cells_in_series=72, isc_a=11, voc_v=49, imp_a=10, vmp_v=40)
    with load() as (simulator, device):
        device.check_rating(module)
        with pytest.raises(LimitError, match="rated 400 W, over the limit of 350 W"):
            device.sweep()
        assert simulator.sweeps == 0
    with load(max_voltage_v=40) as (_, device), pytest.raises(InputError, match="49 V"):
        device.check_rating(module)


def test_load_in_the_dark_is_not_switched_on():
    with load() as (simulator, device):
        simulator.change(weather={"irradiance_w_m2": 0})
        assert device.sweep().current_a.tolist() == [0]
        assert simulator.sweeps == 0


def test_load_is_switched_off_by_closing_mid_sweep():
    with load(settle_s=0.05, points=5000) as (simulator, device), ThreadPoolExecutor() as threads:
        sweep = threads.submit(device.sweep)
        wait_for(lambda: simulator.state() == "on", "the sweep to start")
        device.close()
        assert simulator.state() == "off"
        assert isinstance(sweep.exception(), DeviceError)


def test_load_is_switched_off_after_a_lost_reply_and_after_an_outage():
    with (
        load(settle_s=0.05, points=5000, timeout_s=1, max_backoff_s=0) as (simulator, device),
        ThreadPoolExecutor() as threads,
    ):
        sweep = threads.submit(device.sweep)
        wait_for(lambda: simulator.state() == "on", "the sweep to start")
        simulator.set_fault("late_reply", replies=1, delay_s=600)
        assert isinstance(sweep.exception(), NoReplyError)
        assert simulator.state() == "off"

        sweep = threads.submit(device.sweep)
        wait_for(lambda: simulator.state() == "on", "the sweep to start")
        simulator.set_fault("unplugged")
        assert isinstance(sweep.exception(), DeviceError)
        assert simulator.state() == "on"
        simulator.clear_fault()
        device.identify()
        assert simulator.state() == "off"
