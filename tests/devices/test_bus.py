"""Several units on one line, and what the line does to them."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import pairwise

import pytest

from pvedge.devices.errors import DeviceError, LinkError, NoReplyError
from pvedge_sim.server import serve
from tests.support.commands import free_port, wait_for
from tests.support.devices import TRANSPORTS, link_keys, peak_w, pool_of, still_scenario


@contextmanager
def shared_line(transport, **keys):
    """A rig as unit 1 and a reference cell as unit 2."""
    serving = {"also": {2: "imt"}, "options": {"sweep_s": 0}, **TRANSPORTS[transport]}
    with serve("rig", scenario=still_scenario(), **serving) as sim:
        keys = link_keys(sim, transport) | {"timeout_s": 0.3, "gap_s": 0} | keys
        if transport == "pty":
            keys["baudrate"] = 115200
        with pool_of(
            rig={"driver": "rig", **keys}, cell={"driver": "imt", "unit": 2, **keys}
        ) as pool:
            yield sim, pool


def eventually(action):
    def attempt():
        with suppress(DeviceError):
            return action()

    return wait_for(attempt, "the device to answer")


@pytest.mark.parametrize("transport", TRANSPORTS)
def test_threads_share_a_line(transport):
    with (
        shared_line(transport, timeout_s=10) as (simulator, pool),
        ThreadPoolExecutor(4) as threads,
    ):
        assert pool["rig"].link == pool["cell"].link
        jobs = [
            (threads.submit(pool["rig"].sweep), threads.submit(pool["cell"].weather))
            for _ in range(8)
        ]
        for sweep, weather in jobs:
            assert peak_w(sweep.result()) == pytest.approx(simulator.truth().pmp_w, rel=0.005)
            assert weather.result().irradiance_w_m2 == pytest.approx(800)


def test_requests_keep_the_gap_of_either_unit():
    with serve("rig", also={2: "imt"}, rtu=True) as simulator:
        keys = link_keys(simulator, "gateway") | {"timeout_s": 10}
        slow = {"driver": "imt", "unit": 2, "gap_s": 0.1, **keys}
        with pool_of(rig={"driver": "rig", **keys}, cell=slow) as pool:
            for name in ("rig", "cell", "cell", "rig"):
                pool[name].weather()
    pairs = [pair for pair in pairwise(simulator.requests) if 2 in (pair[0].unit, pair[1].unit)]
    assert len(pairs) == 3
    assert min(later.monotonic_s - earlier.monotonic_s for earlier, later in pairs) >= 0.1


@pytest.mark.parametrize("transport", TRANSPORTS)
@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "garbage"},
        {"kind": "silence"},
        {"kind": "late_reply", "delay_s": 0.45},
        {"kind": "unplugged"},
    ],
    ids=lambda fault: fault["kind"],
)
def test_recovery(transport, fault):
    with shared_line(transport, max_backoff_s=0) as (simulator, pool):
        eventually(pool["cell"].weather)
        simulator.set_fault(fault["kind"], **{key: fault[key] for key in fault.keys() - {"kind"}})
        for action in (pool["rig"].sweep, pool["cell"].weather):
            with pytest.raises(DeviceError):
                action()
        assert [health["ok"] for health in pool.health().values()] == [False, False]
        simulator.clear_fault()
        simulator.change(weather={"irradiance_w_m2": 500})
        assert eventually(pool["cell"].weather).irradiance_w_m2 == pytest.approx(500)
        sweep = eventually(pool["rig"].sweep)
        assert peak_w(sweep) == pytest.approx(simulator.truth().pmp_w, rel=0.005)
        assert [health["ok"] for health in pool.health().values()] == [True, True]


@pytest.mark.parametrize("transport", ["tcp", "pty"])
def test_a_replug_between_two_reads_is_not_even_noticed(transport, tmp_path):
    by_id, address = tmp_path / "by-id", ("127.0.0.1", free_port())
    keys = {"port": str(by_id)} if transport == "pty" else {"host": "{}:{}".format(*address)}
    serving = {"pty": True} if transport == "pty" else {"tcp": address}
    with pool_of(cell={"driver": "imt", "timeout_s": 10, **keys}) as pool:
        for _ in range(2):
            with serve("imt", scenario=still_scenario(), **serving) as simulator:
                if transport == "pty":
                    by_id.unlink(missing_ok=True)
                    by_id.symlink_to(simulator.port_path)
                assert pool["cell"].weather().irradiance_w_m2 == pytest.approx(800)


def test_a_dead_unit_costs_one_request_and_then_backs_off():
    with serve("imt", scenario=still_scenario(), rtu=True) as simulator:
        keys = link_keys(simulator, "gateway")
        dead = {"driver": "sunspec", "unit": 9, "timeout_s": 0.2, **keys}
        with pool_of(dead=dead, cell={"driver": "imt", "timeout_s": 10, **keys}) as pool:
            started_s = time.monotonic()
            for _ in range(50):
                with pytest.raises(NoReplyError, match="no reply from unit 9"):
                    pool["dead"].operating_point()
                assert pool["cell"].weather().irradiance_w_m2 == pytest.approx(800)
            # After two free attempts, the pauses are 1, 2, 4... seconds.
            attempts = pool.health()["dead"]["errors"]
            assert 2 ** (attempts - 2) - 1 <= time.monotonic() - started_s
            assert attempts >= 2


@pytest.mark.soak
@pytest.mark.parametrize("transport", TRANSPORTS)
def test_a_flaky_line_never_gives_a_wrong_curve(transport):
    with shared_line(transport, timeout_s=0.05, max_backoff_s=0) as (simulator, pool):
        if transport != "tcp":  # Modbus TCP has no checksum of its own
            simulator.set_fault("garbage", probability=0.05)
        simulator.set_fault("silence", probability=0.03)
        simulator.set_fault("late_reply", probability=0.05, delay_s=0.08)
        for round_ in range(150):
            simulator.change(weather={"irradiance_w_m2": 300 + 4 * round_})
            sweep, truth = eventually(pool["rig"].sweep), simulator.truth()
            assert len(set(sweep.voltage_v)) == len(sweep.voltage_v)
            assert peak_w(sweep) == pytest.approx(truth.pmp_w, rel=0.002)
            weather = eventually(pool["cell"].weather)
            assert weather.irradiance_w_m2 == pytest.approx(truth.irradiance_w_m2, abs=0.1)


def test_a_port_has_one_owner():
    with shared_line("pty", timeout_s=10) as (simulator, pool):
        pool["cell"].weather()
        with (
            pool_of(rig={"driver": "rig", "port": simulator.port_path}) as second,
            pytest.raises(LinkError, match="another program is using it"),
        ):
            second["rig"].identify()


def test_links_that_cannot_be_opened_say_why(tmp_path):
    (tmp_path / "file").touch()
    for keys, message in (
        ({"port": str(tmp_path / "ttyUSB0")}, "no such port"),
        ({"port": str(tmp_path / "file")}, "not a usable serial port"),
        ({"host": f"127.0.0.1:{free_port()}"}, "Connection refused"),
    ):
        with (
            pool_of(rig={"driver": "rig", **keys}) as pool,
            pytest.raises(LinkError, match=message),
        ):
            pool["rig"].sweep()
