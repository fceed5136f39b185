import math
import struct
from datetime import UTC, datetime

import numpy as np
import pytest

from pvedge.errors import InputError
from pvedge.measurement import Sweep
from pvedge_sim.offline import measurements
from pvedge_sim.scenario import Scenario
from tests.support.commands import wait_for
from tests.support.simulated import IMP_A, ISC_A, VMP_V, VOC_V, Refused, floats, wired


def command(wire, number, *, limits=(0, 0, 0), watchdog_ms=60_000, points=0, set_point=0):
    wire.write(0x200, struct.pack(">fffHHfH", *limits, watchdog_ms, points, set_point, number))


def read_points(wire):
    (count,) = wire.read(0x112)
    registers = []
    for first in range(0, count, 31):
        registers += wire.read(0x1000 + 4 * first, 4 * min(31, count - first))
    return np.reshape(floats(registers), (-1, 2)).T


def sweep_time(wire):
    high, low = wire.read(0x11E, 2)
    return datetime.fromtimestamp(high << 16 | low, UTC)


def test_identity_and_live_values():
    with wired("rig", commands=["sweep", "duty"], rated_voltage_v=60) as (_, wire):
        identity = wire.read(0, 20)
        assert identity[:3] == [0x5056, 0x5247, 1]
        assert (identity[5], floats(identity[6:8])) == (0b101, (60,))
        assert floats(wire.read(0x102, 8)) == pytest.approx((VMP_V, IMP_A, 1000, 25), rel=1e-3)
        with pytest.raises(Refused, match="3"):
            command(wire, 2)


def test_a_stepped_rig_serves_exactly_the_offline_sweeps_and_then_finishes():
    scenario = Scenario(days=2, sweep={"interval_s": 7200}, weather={"climate": "temperate"})
    with wired("rig", scenario=scenario) as (simulator, wire):
        for number, (expected, _) in enumerate(measurements(scenario), 1):
            wire.read(0x100, 33)
            command(wire, 1)
            assert wire.read(0x110, 2) == [number, 1]
            assert sweep_time(wire) == expected.time == simulator.now()
            assert read_points(wire)[1] == pytest.approx(expected.current_a, abs=1e-5)
            assert np.mean(floats(wire.read(0x116, 4))) == pytest.approx(expected.irradiance_w_m2)
            assert not simulator.finished
        command(wire, 1)
        assert wire.read(0x110, 3) == [number + 1, 2, 0]
        assert (simulator.finished, simulator.progress) == (True, 1)


def test_holding_a_voltage_or_a_duty():
    with wired("rig") as (simulator, wire):
        for number, set_point, expected in [
            (2, VMP_V, (VMP_V, IMP_A)),
            (2, 1000, (VOC_V, 0)),
            (3, 0, (VOC_V, 0)),
            (3, 1, (0, ISC_A)),
        ]:
            command(wire, number, set_point=set_point)
            status = wire.read(0x100, 16)
            assert (status[0], status[13]) == (3, 1)
            assert floats(status[2:6]) == pytest.approx(expected, abs=0.01)
            assert simulator.reference()["current_a"] == pytest.approx(expected[1], abs=0.01)
        wire.write(0x20A, 0)
        assert (simulator.state(), simulator.sweeps, wire.read(0x110)) == ("tracking", 1, [0])


def test_an_unsettled_hold_says_so():
    with wired("rig", settle_s=600) as (_, wire):
        command(wire, 2, set_point=10)
        assert wire.read(0x10D) == [0]


@pytest.mark.parametrize("number", [1, 2])
def test_the_watchdog_returns_an_abandoned_rig_to_tracking(number):
    with wired("rig", sweep_s=600) as (simulator, wire):
        command(wire, number)
        assert simulator.state() == {1: "sweeping", 2: "holding"}[number]
        command(wire, number, watchdog_ms=100)
        wait_for(lambda: wire.read(0x100) == [0], "tracking")
        assert wire.read(0x10E, 5) == [1, 0, 1, 6, 0]


def test_command_0_stops_a_sweep_and_a_second_trigger_is_ignored():
    with wired("rig", sweep_s=600) as (simulator, wire):
        for number in (1, 1, 0):
            command(wire, number)
        assert (wire.read(0x110, 2), simulator.sweeps) == ([1, 7], 1)


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize(("limits", "outcome"), [((30, 0, 0), 3), ((0, 5, 0), 4), ((0, 0, 99), 5)])
def test_limits_end_a_sweep_or_a_hold(number, limits, outcome):
    with wired("rig") as (_, wire):
        command(wire, number, limits=limits, set_point=VMP_V)
        assert (wire.read(0x100), wire.read(0x110, 3)) == ([0], [1, outcome, 0])


def test_night_faults_limits_and_missing_sensors():
    with wired("rig", has_sensors=False, has_clock=False) as (simulator, wire):
        assert all(map(math.isnan, floats(wire.read(0x106, 4))))
        assert wire.read(0x10A, 3) == [0, 0, 0]
        simulator.set_fault("curtailment")
        assert wire.read(0x100) == [1]
        simulator.advance(0)
        simulator.change(weather={"irradiance_w_m2": 0})
        command(wire, 1)
        assert (wire.read(0x100), wire.read(0x111), simulator.finished) == ([4], [2], False)
        simulator.set_options(fault_code=9)
        command(wire, 1)
        assert (wire.read(0x100, 2), wire.read(0x111)) == ([5, 9], [8])


def test_refusals_change_nothing():
    with wired("rig") as (simulator, wire):
        for code, attempt in [
            (1, lambda: wire.read(0, function=4)),
            (2, lambda: wire.read(0, 21)),
            (2, lambda: wire.read(0x120, 2)),
            (2, lambda: wire.read(0x1000)),
            (2, lambda: wire.write(0x100, 0)),
            (2, lambda: wire.write(0x20A, bytes(4))),
            (3, lambda: wire.read(0x1000, 126)),
            (3, lambda: command(wire, 1, watchdog_ms=99)),
            (3, lambda: command(wire, 1, limits=(math.nan, 0, 0))),
            (3, lambda: command(wire, 3, set_point=1.5)),
            (3, lambda: command(wire, 4)),
        ]:
            with pytest.raises(Refused, match=str(code)):
                attempt()
        assert wire.read(0x200, 11) == [0] * 6 + [5000] + [0] * 4
        assert (simulator.sweeps, len(simulator.writes)) == (0, 6)


def test_a_restart_empties_the_buffer():
    with wired("rig") as (simulator, wire):
        command(wire, 1, points=40)
        assert read_points(wire).shape == (2, 40)
        simulator.power_cycle()
        with pytest.raises(Refused, match="2"):
            wire.read(0x1000, 4)


def test_an_accelerated_clock_runs_to_the_end_by_itself():
    with wired("rig", scenario=Scenario(days=0.6), clock=100_000) as (simulator, _):
        wait_for(lambda: simulator.finished, "the end")
        assert simulator.now() >= datetime(2025, 5, 1, 14, 24, tzinfo=UTC)


def test_a_recorded_file_is_served_in_order_with_its_own_times(tmp_path):
    rows = [
        f"2019-03-0{day}T12:00:00Z,{volts},{-amps},{100 * day},20"
        for day in (2, 1)
        for volts, amps in [(0, day), (20, day - 0.25), (30, 0)]
    ]
    path = tmp_path / "sweeps.csv"
    path.write_text("\n".join(["time,voltage_v,current_a,irradiance_w_m2,temperature_c", *rows]))
    with wired("rig", recorded=path) as (simulator, wire):
        for day in (1, 2):
            command(wire, 1, points=2)
            assert sweep_time(wire) == datetime(2019, 3, day, 12, tzinfo=UTC)
            assert read_points(wire).tolist() == [[0, 20, 30], [day, day - 0.25, 0]]
            assert floats(wire.read(0x102, 8)) == (20, day - 0.25, 100 * day, 20)
        command(wire, 1)
        assert (wire.read(0x111), simulator.finished) == ([2], True)
        with pytest.raises(InputError, match="only link faults"):
            simulator.set_fault("shade")


def test_a_recording_in_real_time_gives_no_sweep_twice():
    untimed = Sweep(voltage_v=[0, 1, 2], current_a=[1, 1, 0])
    with wired("rig", recorded=[untimed] * 2, clock="real") as (simulator, wire):
        outcomes = []
        for wait_s in (0, 0, 600):
            simulator.advance(wait_s)
            command(wire, 1)
            outcomes += wire.read(0x111)
        assert outcomes == [1, 2, 1]


def test_recorded_sweeps_that_share_a_time_are_all_served():
    time = datetime(2019, 3, 1, tzinfo=UTC)
    twins = [Sweep(time=time, voltage_v=[0, 1], current_a=[amps, 0]) for amps in (1, 2)]
    with wired("rig", recorded=twins) as (_, wire):
        for amps in (1, 2):
            command(wire, 1)
            assert read_points(wire)[1, 0] == amps
