"""mbpoll and the SunSpec Alliance's own client read the simulator."""

import contextlib
import re
import shutil
import subprocess

import pytest
from sunspec2.modbus.client import SunSpecModbusClientDeviceRTU, SunSpecModbusClientDeviceTCP

from pvedge_sim.server import serve
from tests.support.simulated import IMP_A, PATIENCE_S, RATED, VMP_V, Refused, Wire, wired

PMP_W = VMP_V * IMP_A
EVERY_MODEL = [101, 102, 103, 111, 112, 113, 123, 160, 302, 303, 701, 714]


def mbpoll(simulator, options, *values):
    if not shutil.which("mbpoll"):
        pytest.skip("mbpoll is not installed")
    if isinstance(simulator, str):
        link = ["-m", "rtu", "-P", "none", simulator]
    else:
        link = ["-p", str(simulator.address[1]), "127.0.0.1"]
    words = ["mbpoll", "-1", "-0", "-o", "10", *options.split(), *link, *values]
    result = subprocess.run(words, capture_output=True, text=True, timeout=PATIENCE_S, check=True)
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", result.stdout, re.M)]


@pytest.mark.parametrize("pty", [False, True])
def test_mbpoll_sweeps_the_rig_and_reads_a_sensor_beside_it(pty):
    with serve("rig", scenario=RATED, clock="stepped", pty=pty, also={2: "imt"}) as simulator:
        link = simulator.port_path if pty else simulator
        live = mbpoll(link, "-t 4:float -B -r 258 -c 4")
        assert live == pytest.approx([VMP_V, IMP_A, 1000, 25], rel=1e-3)
        mbpoll(link, "-r 522", "1")
        assert mbpoll(link, "-r 272 -c 3") == [1, 1, 100]
        assert mbpoll(link, "-t 4:float -B -r 4096 -c 2") == pytest.approx([0, 9.4], abs=1e-3)
        assert mbpoll(link, "-a 2 -t 3 -r 0") == [10_000]


@contextlib.contextmanager
def scanned(**options):
    with serve("sunspec", scenario=RATED, options=options) as simulator:
        client = SunSpecModbusClientDeviceTCP(1, *simulator.address, timeout=PATIENCE_S)
        client.scan()
        yield simulator, client.models
        client.close()


def fresh(models, number):
    models[number][0].read()
    return models[number][0]


def test_pysunspec2_reads_every_model():
    with scanned(models=EVERY_MODEL) as (_, models):
        assert [number for number in models if isinstance(number, int)] == [1, *EVERY_MODEL]
        assert not any(models[number][0].error_info for number in EVERY_MODEL)
        assert models[1][0].Mn.value == "pvedge"
        inverters = [models[number][0] for number in EVERY_MODEL[:6]]
        for part in [*inverters, models[160][0].module[0], models[714][0].Prt[0]]:
            values = part.DCV.cvalue, part.DCA.cvalue, part.DCW.cvalue
            assert values == pytest.approx((VMP_V, IMP_A, PMP_W), rel=1e-3)
        for inverter in inverters:
            assert (inverter.St.value, inverter.Hz.cvalue, inverter.VAr.value) == (4, 50, None)
        assert models[701][0].W.cvalue == pytest.approx(0.97 * PMP_W, rel=1e-3)
        assert models[302][0].repeating[0].POAI.value == 1000
        assert models[303][0].temp[0].TmpBOM.cvalue == 25


@pytest.mark.parametrize("reported", [True, False])
def test_a_limit_shows_in_each_models_own_way(reported):
    with scanned(models=EVERY_MODEL, reports_throttled=reported) as (simulator, models):
        simulator.set_fault("curtailment")
        assert (
            fresh(models, 103).St.value == fresh(models, 160).module[0].DCSt.value == 4 + reported
        )
        assert (fresh(models, 701).InvSt.value, models[701][0].DERMode.value) == (3 + reported, 5)
        assert (fresh(models, 123).WMaxLim_Ena.value, models[123][0].WMaxLimPct.cvalue) == (1, 50)


def test_vendor_quirks():
    quirks = {"battery": True, "unused_inputs": 2, "has_dc_totals": False, "second_device": True}
    with scanned(models=[103, 160, 714], base=50_000, inputs=2, **quirks) as (_, models):
        trackers, inverter = models[160][0].module, models[103][0]
        names = ["MPPT 1", "MPPT 2", "StCha 3", "StDisCha 4", None, None]
        assert [tracker.IDStr.value or None for tracker in trackers] == names
        assert (trackers[5].DCV.value, inverter.DCV.value, len(models[1])) == (None, None, 2)
        assert inverter.DCW.cvalue == pytest.approx(1.8 * PMP_W, rel=1e-3)
        assert [port.PrtTyp.value for port in models[714][0].Prt] == [1, 1, 0, 0]


def test_pysunspec2_over_rtu():
    with serve("sunspec", scenario=RATED, pty=True, unit=126) as simulator:
        client = SunSpecModbusClientDeviceRTU(126, simulator.port_path, timeout=PATIENCE_S)
        client.scan()
        assert client.models[103][0].DCV.cvalue == pytest.approx(VMP_V, rel=1e-3)
        client.close()


def test_sunspec_bytes_short_common_model_glitches_and_nights():
    with wired("sunspec", common_length=65, glitch_every=3) as (simulator, wire):
        assert wire.exchange("01 03 9C 40 00 02 EB 8F").startswith("01 03 04 53 75 6E 53")
        assert wire.read(40_069, 2) == [103, 50]
        glitch = wire.read(40_069, 52)
        assert (glitch[29], glitch[38]) == (0, 7)
        simulator.change(weather={"irradiance_w_m2": 0})
        simulator.set_options(glitch_every=None, night="sentinels")
        assert wire.read(40_069 + 29, 4) == [0xFFFF, 0x8000, 0x8000, 0x8000]
        simulator.set_options(night="refused")
        with pytest.raises(Refused, match="4"):
            wire.read(40_000)


def test_a_single_client_inverter_turns_a_second_away():
    with wired("sunspec", single_client=True) as (simulator, wire):
        with Wire(simulator).socket as second:
            assert second.recv(1) == b""
        assert wire.read(40_000) == [0x5375]
