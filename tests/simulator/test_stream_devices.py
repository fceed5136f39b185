"""The tracer, the loads, VE.Direct and the 1-wire file, against their documented bytes."""

import re
import struct
from pathlib import Path

import numpy as np
import pytest
import serial

from pvedge_sim.scenario import Scenario
from pvedge_sim.server import serve
from tests.support.commands import wait_for
from tests.support.simulated import IMP_A, ISC_A, PATIENCE_S, RATED, VMP_V, VOC_V, wired

IDLE = b"Waiting for go message or config message\r\n"


def tell(wire, message, ending=IDLE):
    wire.send(message.encode() + b"\n")
    return wire.until(ending).decode()


def swinger_curve(output, eeprom):
    """The official host's conversion."""
    stored = {8: 150e3, 12: 7500, 16: 75e3, 20: 1000, 24: 5000, 28: 1e6, 32: 1e6}
    stored |= {48: 0, 52: 0, 56: 0}
    stored |= {int(at): float(x) for at, x in re.findall(r"addr: (\d+)  value: (\S+)", eeprom)}
    total, iterations = map(int, re.search(r"ADC: (\d+) iterations: (\d+)", output).groups())
    step_v = (stored[56] / 1e6 * 1024 / (total / iterations) or 5) / 4096
    counts = np.array(re.findall(r"CH0:(\d+)\s+CH1:(\d+)", output), dtype=int)
    volts = counts[:, 0] * step_v * (stored[8] + stored[12]) / stored[12]
    amps = counts[:, 1] * step_v / ((1 + stored[16] / stored[20]) * stored[24] / 1e6)
    return (volts * stored[28] + stored[48]) / 1e6, (amps * stored[32] + stored[52]) / 1e6


@pytest.mark.parametrize("eeprom", ["calibrated", "old", "blank"])
def test_a_swinger_traces_the_module(eeprom):
    with wired("ivswinger2", eeprom=eeprom, debug_points=True, unstable_warnings=True) as (_, wire):
        assert wire.until(b"Ready\r\n") == b"IV Swinger2 sketch version 1.4.6\r\nReady\r\n"
        dump = tell(wire, "Go\nConfig: DUMP_EEPROM", b"Config processed\r\nReady\r\n")
        assert "CH0" not in dump
        assert ("EEPROM addr: 0  value: 123456.7890" in dump) == (eeprom != "blank")
        assert "MAX_IV_POINTS: 208 " in tell(wire, "Ready")
        output = tell(wire, "Go")
    volts, amps = swinger_curve(output, dump)
    assert (amps[0], volts[-1]) == pytest.approx((ISC_A, VOC_V), rel=1e-3)
    assert max(volts * amps) == pytest.approx(VMP_V * IMP_A, rel=1e-3)
    head, diode = map(int, re.findall(r"raw value: (\d+)", output))
    head_c = (head / 16 - 500) / 10
    assert 4.3 * diode / 64 * (1 + 0.0016 * (head_c - 25)) == pytest.approx(1000, rel=1e-3)
    assert "sensor #1 is 25.00 degrees" in output
    assert "not stableADS1115" in output
    assert output.endswith("Output complete\r\n" + IDLE.decode())


def test_a_swingers_errors_creeping_threshold_and_darkness():
    stock = {"ds18b20": False, "pyranometer": False, "resets_on_open": False, "eeprom": "blank"}
    with wired("ivswinger2", noise_floor=100, **stock) as (simulator, wire):
        for message, complaint in [
            ("Config: SPEED 1", "Unknown config type: SPEED"),
            ("Config: CLK_DIV 1 2 3", "Too many fields in config message"),
            ("Config: CLK_DIV", "Expected 1 args for config type CLK_DIV, got  0"),
        ]:
            assert tell(wire, message, b"processed\r\n") == (
                f"Received host message: {message}\r\n"
                f"ERROR: {complaint}\r\nConfig not processed\r\n"
            )
        assert tell(wire, "x" * 40, b"\n") == f"ERROR: Host message too long: {'x' * 39}....\r\n"
        tell(wire, "Config: MIN_ISC_ADC 2800", b"processed\r\n")
        first, second = tell(wire, "Go"), tell(wire, "Go")
        assert ("timed out" in first, "timed out" in second) == (False, True)
        assert "recorded points: 1\r" in second
        assert "ADS1115" not in first
        simulator.change(weather={"irradiance_w_m2": 0})
        assert "Isc CH0:0 CH1:0\r\n0 CH0:0 CH1:0\r\nVoc CH0:0 " in tell(wire, "Go")


def test_a_swinger_saturates_on_a_string():
    string = Scenario(module={"modules_in_series": 4})
    with wired("ivswinger2", scenario=string, resets_on_open=False) as (_, wire):
        assert "Voc CH0:4095 " in tell(wire, "Go")


def test_opening_a_swingers_port_resets_it():
    with (
        serve("ivswinger2", pty=True) as simulator,
        serial.Serial(simulator.port_path, 57_600, timeout=PATIENCE_S) as port,
    ):
        assert port.read_until(b"Ready\r\n").endswith(b"Ready\r\n")
        port.write(b"Ready\n")
        assert b"DS18B20 temperature sensor is SUPPORTED" in port.read_until(IDLE)


SET_UP = {
    "rigol": ":SOURce:FUNCtion VOLTage\n:VOLT:RANG MAX\n:SENS ON\n:VOLT 31.4\n:INP ON",
    "siglent": ":FUNC VOLT\n:VOLT:VRANG 150\n:VOLT:IRANG 30\n:SYST:SENS ON\n:VOLT 31.4\n:INP ON",
    "itech": "SYST:REM\nFUNC VOLT\nVOLT 31.4\nINP ON",
    "korad": ":SYST:COMP 1\n:VOLT 31.4V\n:INP 1",
}


def measured(wire, commands):
    wire.send(f"{commands}\n:MEAS:VOLT?\n:MEAS:CURR?\n".encode())
    return [float(wire.until(b"\n").strip(b"VA\n")) for _ in range(2)]


@pytest.mark.parametrize(
    ("name", "identity", "reading", "on"),
    [
        ("rigol", r"[^,]+,DL3031,", "31.400000", "1"),
        ("siglent", r"[^,]+,SDL1030X,", "31.400000", "1"),
        ("itech", r"[^,]+, IT8512A,", "31.400000", "1"),
        ("korad", r"RND 320-KEL103 V2.60 SN:\d+$", "31.400V", "ON"),
    ],
)
def test_a_load_holds_a_voltage_and_stays_on_without_its_host(name, identity, reading, on):
    with wired(name) as (simulator, wire):
        assert re.match(identity, tell(wire, "*IDN?", b"\n"))
        assert measured(wire, "NONSENSE?") == pytest.approx([VOC_V, 0], abs=0.001)
        assert measured(wire, SET_UP[name]) == pytest.approx([VMP_V, IMP_A], rel=1e-3)
        assert tell(wire, ":MEAS:VOLT?", b"\n") == reading + "\n"
        assert tell(wire, ":INP?", b"\n") == on + "\n"
        wire.socket.close()
        assert (simulator.state(), simulator.device.refused) == ("on", ["NONSENSE?"])


@pytest.mark.parametrize(
    ("name", "options", "commands", "expected"),
    [
        ("rigol", {}, ":VOLT 10\n:INP ON", [VOC_V, 0]),
        ("rigol", {}, ":FUNC VOLT\n:VOLT 31.4\n:INP ON", [15, 9.37]),
        ("rigol", {"lowest_voltage_v": 2}, ":FUNC VOLT\n:VOLT 0\n:INP ON", [2, 9.4]),
        ("rigol", {"model": "DL3021"}, SET_UP["rigol"], [VOC_V, 0]),
        ("siglent", {}, ":FUNC VOLT\n:VOLT 31.4\n:INP ON", [VMP_V, 5]),
        ("siglent", {"settle_s": 600}, SET_UP["siglent"], [VOC_V, 0]),
        ("itech", {}, "FUNC VOLT\nVOLT 31.4\nINP ON", [VOC_V, 0]),
        ("itech", {"left_on": True}, "", [20, 9.36]),
        ("korad", {}, ":VOLT 31.4\n:INP ON", [VOC_V, 0]),
        ("korad", {"needs_unit": False, "upper_voltage_v": 20}, ":VOLT 31\n:INP ON", [20, 9.36]),
    ],
)
def test_a_load_that_is_not_set_up_right_misleads_as_a_real_one(name, options, commands, expected):
    with wired(name, **options) as (_, wire):
        assert measured(wire, commands) == pytest.approx(expected, abs=0.02)


def test_line_endings_extra_text_and_haste():
    with wired("rigol", line_end="crlf", extra_text=True) as (simulator, wire):
        assert tell(wire, ":MEAS:CURR?\r", b"\r\n") == "0.000000\n0\r\n"
        simulator.set_options(min_gap_s=600)
        wire.send(b"*IDN?\r\n")
        assert wire.is_quiet()


def test_itechs_binary_protocol():
    def frame(*body):
        return bytes([0xAA, 0, *body]).ljust(25, b"\0") + bytes([(0xAA + sum(body)) % 256])

    with wired("itech", protocol="binary", address=0) as (_, wire):
        for request, verdict in [
            (frame(0x21, 1), 0xC0),
            (frame(0x20, 1)[:-1] + b"\0", 0x90),
            (b"\x55" + frame(0x20, 1), 0x80),
            (frame(0x28, 4), 0xA0),
            (frame(0x77), 0xB0),
            (frame(0x28, 1), 0x80),
            (frame(0x2C, *(31_400).to_bytes(4, "little")), 0x80),
            (frame(0x21, 1), 0x80),
        ]:
            wire.send(request)
            assert wire.take(26) == frame(0x12, verdict)
        wire.send(frame(0x5F))
        reply = wire.take(26)
        assert reply == frame(*reply[2:25])
        expected = (1e3 * VMP_V, 1e4 * IMP_A, 1e3 * VMP_V * IMP_A)
        assert struct.unpack_from("<III", reply, 3) == pytest.approx(expected, rel=1e-3)


def test_victron_blocks_sum_to_zero_without_their_hex_messages():
    with wired("victron", interval_s=0.001) as (simulator, wire):

        def next_block():
            text = wire.until(b"Checksum\t")
            return re.sub(rb":[0-9A-F]+\n", b"", text) + wire.take(1), b":" in text

        assert not next_block()[0].startswith(b"\r\nPID")
        blocks, had_hex = zip(*(next_block() for _ in range(6)), strict=True)
        assert [sum(block) % 256 for block in blocks] == [0] * 6
        assert any(had_hex)
        assert b"\r\nPPV\t276\r\nCS\t3\r\nMPPT\t2\r\nOR\t0x00000000\r\n" in blocks[0]
        assert int(re.search(rb"VPV\t(\d+)", blocks[0])[1]) == pytest.approx(31_400, abs=30)
        simulator.set_fault("curtailment")
        wait_for(lambda: b"\r\nCS\t4\r\nMPPT\t1\r\n" in next_block()[0], "a limited block")


@pytest.mark.parametrize(
    ("reading", "temperature_c", "text"),
    [
        (
            "good",
            23.125,
            "72 01 4b 46 7f ff 0e 10 57 : crc=57 YES\n72 01 4b 46 7f ff 0e 10 57 t=23125",
        ),
        ("good", -10.125, "t=-10125"),
        ("bad_crc", 23.125, "crc=57 NO"),
        ("zeros", 20, "00 " * 9 + ": crc=00 YES"),
        ("power_on", 20, "50 05 4b 46 7f ff 0c 10 1c t=85000"),
        ("low_power", 20, "t=127937"),
    ],
)
def test_the_1_wire_file(tmp_path, reading, temperature_c, text):
    scenario = Scenario(weather={"temperature_c": temperature_c}, sensors=RATED.sensors)
    with serve("ds18b20", scenario=scenario, folder=tmp_path, options={"reading": reading}) as sim:
        path = Path(sim.port_path)
        assert text in path.read_text()
        sim.set_fault("unplugged")
        assert not path.parent.exists()
        sim.clear_fault()
        assert text in path.read_text()
