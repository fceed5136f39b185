"""Frames and register values as the makers' documents give them, without the simulator."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pvedge.devices.errors import DeviceError, NoReplyError, RefusedError
from pvedge.devices.link import Link
from pvedge.devices.modbus import ModbusUnit, find_rtu_reply
from tests.support.devices import bank, block, rtu, scripted

hex_ = bytes.fromhex


@pytest.mark.parametrize(
    ("unit", "function", "address", "count", "request_hex", "reply_hex"),
    [
        (1, 4, 2999, 1, "01 04 0B B7 00 01 83 C8", "01 04 02 00 43 F8 C1"),
        (64, 3, 0x1000, 4, "40 03 10 00 00 04 4F D8", "40 03 08 00 40 00 05 00 01 7C 4F 79 DA"),
    ],
    ids=["solis", "hukseflux"],
)
def test_published_exchanges(unit, function, address, count, request_hex, reply_hex):
    with scripted("renke", lambda _: hex_(reply_hex), unit=unit) as (device, heard):
        link = Link(device.settings)
        registers = ModbusUnit(link, device.settings).read(address, count, function)
        link.close()
    assert heard == [hex_(request_hex)]
    assert registers == hex_(reply_hex)[3:-2]


@given(before=st.binary(max_size=40), after=st.binary(max_size=40))
def test_a_reply_is_found_among_noise(before, after):
    heard = before + hex_("01 04 02 00 43 F8 C1") + after
    assert find_rtu_reply(heard, 1, hex_("04 02"), 4) == hex_("04 02 00 43")


@given(bit=st.integers(0, 55))
def test_no_flipped_bit_passes(bit):
    damaged = (int.from_bytes(hex_("01 04 02 00 43 F8 C1")) ^ 1 << bit).to_bytes(7)
    assert find_rtu_reply(damaged, 1, hex_("04 02"), 4) is None


def test_an_adapters_echo_and_a_neighbours_reply_are_skipped():
    def answer(request):
        return request + rtu(hex_("02 03 02 00 07")) + rtu(hex_("01 03 02 03 20"))

    with scripted("renke", answer) as (device, heard):
        assert device.weather().irradiance_w_m2 == 800
    assert heard == [hex_("01 03 00 00 00 01 84 0A")]


def test_a_damaged_reply_is_asked_for_again():
    replies = iter([hex_("01 03 02 03 20 00 00"), rtu(hex_("01 03 02 03 21"))])
    with scripted("renke", lambda _: next(replies)) as (device, _):
        assert device.weather().irradiance_w_m2 == 801


def test_a_late_reply_is_not_taken_for_the_next_answer():
    stale, fresh = rtu(hex_("01 03 02 00 64")), rtu(hex_("01 03 02 03 20"))
    replies = iter([None, stale + fresh, fresh])
    with scripted("renke", lambda _: next(replies), timeout_s=0.5) as (device, _):
        with pytest.raises(NoReplyError):
            device.weather()
        assert device.weather().irradiance_w_m2 == 800


def test_a_tcp_reply_that_runs_into_noise_is_asked_for_again():
    endings = iter([hex_("9F 31 55 AA 55 AA"), hex_("03 20")])

    def answer(request):
        return request[:4] + hex_("00 05 01 03 02") + next(endings)

    with scripted("renke", answer, rtu_over_tcp=False) as (device, heard):
        assert device.weather().irradiance_w_m2 == 800
    assert heard[0][2:] == hex_("00 00 00 06 01 03 00 00 00 01")


def test_sofars_odd_exception_is_a_refusal_and_not_a_time_out():
    with (
        scripted("sofar", lambda _: hex_("01 90 02 CD C1")) as (device, _),
        pytest.raises(RefusedError, match="no such register"),
    ):
        device.operating_point()


def test_a_gateway_that_cannot_reach_the_unit_counts_as_silence():
    with (
        scripted("renke", lambda _: rtu(hex_("01 83 0B"))) as (device, _),
        pytest.raises(NoReplyError, match="gateway"),
    ):
        device.weather()


def test_only_the_named_registers_can_be_written():
    with scripted("renke", bank({})) as (device, heard):
        link = Link(device.settings)
        unit = ModbusUnit(link, device.settings, writable={0x1027})
        for address, values in ((0x1025, [1]), (0x1027, [1, 0])):
            with pytest.raises(DeviceError, match="may not write"):
                unit.write(address, values)
        unit.write(0x1027, [1], function=6)
        link.close()
    assert heard == [hex_("01 06 10 27 00 01 FC C1")]


IMT = block(0, [8123, 0, 0, 0, 0, 1412, 0, 412, 0])
KIPP = block(0, [0, 0, 1, 0, 1, 8123])
HUKSEFLUX = {2: 0x0001, 3: 0x7C4F, 8: 100}


@pytest.mark.parametrize(
    ("driver", "registers", "keys", "irradiance_w_m2", "temperature_c"),
    [
        ("imt", IMT, {}, 812.3, 41.2),
        ("imt", IMT, {"temperature_register": "external"}, 812.3, None),
        ("imt", IMT | {6: 1000}, {"temperature_register": "external"}, 812.3, 0.0),
        ("imt", IMT | {0: 65535, 5: 875}, {}, None, -12.5),
        ("kipp-zonen", KIPP, {}, 812.3, None),
        ("kipp-zonen", KIPP | {4: -1, 5: 81}, {}, 810, None),
        ("kipp-zonen", KIPP | {4: 0, 5: -2}, {}, -2, None),
        ("kipp-zonen", KIPP | {3: 1 << 3 | 1 << 8}, {}, 812.3, None),
        *[("kipp-zonen", KIPP | {3: 1 << bit}, {}, None, None) for bit in (0, 1, 2, 4, 6, 12)],
        ("kipp-zonen", KIPP | {2: 5}, {}, None, None),
        ("kipp-zonen", KIPP | {4: 9}, {}, None, None),
        ("hukseflux", HUKSEFLUX, {}, 973.59, None),
        ("hukseflux", HUKSEFLUX | {2: -1, 3: -150}, {}, -1.5, None),
        ("hukseflux", HUKSEFLUX | {8: 0}, {}, None, None),
        ("renke", {0: 65535}, {}, None, None),
    ],
)
def test_sensor_registers(driver, registers, keys, irradiance_w_m2, temperature_c):
    with scripted(driver, bank(registers), **keys) as (device, _):
        weather = device.weather()
    assert weather.irradiance_w_m2 == pytest.approx(irradiance_w_m2)
    assert weather.temperature_c == pytest.approx(temperature_c)


SOFAR = {0x404: 2, 0x477: 0, 0x584: 3605, 0x585: 812, 0x587: 2884, 0x588: -3}
SOLIS = {3004: 0, 3005: 2950, 3021: 3605, 3022: 81, 3023: 2884, 3024: 65, 3071: 1}
HUAWEI = {32016: 3605, 32017: 812, 32089: 0x0200}
EPEVER = block(0x3100, [3605, 812, 0, 0, 1320, 2100, 0x0EC0, 0x0001]) | {0x3201: 9, 0x9007: 1440}


@pytest.mark.parametrize(
    ("driver", "registers", "keys", "channel", "expected"),
    [
        ("sofar", SOFAR, {}, 1, (360.5, 8.12, False)),
        ("sofar", SOFAR, {}, 2, (288.4, -0.03, False)),
        ("sofar", SOFAR | {0x477: 1 << 6}, {}, 1, (360.5, 8.12, True)),
        ("sofar", SOFAR | {0x477: 1 << 10 | 1 << 13}, {}, 1, (360.5, 8.12, False)),
        ("sofar", SOFAR | {0x404: 10}, {}, 1, (360.5, 8.12, True)),
        ("sofar", SOFAR | {0x404: 0}, {}, 1, None),
        ("sofar", SOFAR | {0x584: 65535}, {}, 1, None),
        ("solis", SOLIS, {}, 2, (288.4, 6.5, False)),
        ("solis", SOLIS | {3071: 1 | 1 << 6}, {}, 1, (360.5, 8.1, True)),
        ("solis", SOLIS, {"rated_power_w": 3000}, 1, (360.5, 8.1, True)),
        ("solis", SOLIS, {"rated_power_w": 3600}, 1, (360.5, 8.1, False)),
        ("solis", SOLIS | {3071: 1 << 4}, {}, 1, None),
        ("huawei", HUAWEI, {}, 1, (360.5, 8.12, False)),
        ("huawei", HUAWEI | {32089: 0x0201}, {}, 1, (360.5, 8.12, True)),
        ("huawei", HUAWEI | {32089: 0xA000}, {}, 1, None),
        ("huawei", HUAWEI | {32089: 0x0800}, {}, 1, None),
        ("epever", EPEVER, {}, 1, (36.05, 8.12, False)),
        ("epever", EPEVER | {0x3201: 0b1011}, {}, 1, (36.05, 8.12, False)),
        ("epever", EPEVER | {0x3201: 0b0101}, {}, 1, (36.05, 8.12, True)),
        ("epever", EPEVER | {0x3104: 1435}, {}, 1, (36.05, 8.12, True)),
        ("epever", EPEVER, {"rated_current_a": 21}, 1, (36.05, 8.12, True)),
        # 0x0001_0EC0 is 693.12 W, low word first.
        ("epever", EPEVER, {"rated_power_w": 700}, 1, (36.05, 8.12, True)),
        ("epever", EPEVER, {"rated_power_w": 800}, 1, (36.05, 8.12, False)),
        ("epever", EPEVER | {0x3201: 0x4000}, {}, 1, None),
    ],
)
def test_operating_point_registers(driver, registers, keys, channel, expected):
    with scripted(driver, bank(registers), **keys) as (device, _):
        point = device.operating_point(channel)
    assert (point and (point.voltage_v, point.current_a, point.curtailed)) == pytest.approx(
        expected
    )


def sofar_before_a_scan():
    registers = SOFAR | {0x403: 0xFFFF, 0x6EE: 0, 0x1025: 1, 0x1027: 0, 0x1028: 3}
    return registers | block(0x445, [0x5353] * 8)


def scanning(registers, points):
    """A Sofar whose trigger fills its result blocks with `points`."""
    serve = bank(registers)

    def answer(request):
        reply = serve(request)
        if registers[0x1027] == 1:
            registers.update({0x1027: 0, 0x6EE: len(points)})
            for k, point in enumerate(points):
                registers.update(block(0x1344 + 0x40 * (k // 30) + 2 * (k % 30), point))
        return reply

    return answer


def test_sofar_scan_frames():
    points = [(4400 - 50 * k, min(850, 60 * k)) for k in range(88)]
    answer = scanning(sofar_before_a_scan(), points)
    with scripted("sofar", answer, write_function=6, settle_s=0) as (device, heard):
        sweep = device.sweep()
    assert [request for request in heard if request[1] != 3] == [
        hex_("01 06 10 28 00 00 0D 02"),
        hex_("01 06 10 27 00 01 FC C1"),
    ]
    for frame in ("01 03 10 27 00 01 30 C1", "01 03 06 EE 00 01 E4 B7", "01 03 13 44 00 3C 01 4A"):
        assert hex_(frame) in heard
    assert sweep.voltage_v == pytest.approx([voltage / 10 for voltage, _ in reversed(points)])
    assert sweep.current_a == pytest.approx([current / 100 for _, current in reversed(points)])


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([(0, 0)] * 88, "no new curve"),
        ([(100, 100)] * 151, "no new curve"),
        ([(2000 - 20 * k, min(850, 60 * k)) for k in range(88)], "check first_channel"),
    ],
    ids=["zeros", "too many", "another input's"],
)
def test_sofar_curves_that_are_rejected(points, message):
    answer = scanning(sofar_before_a_scan(), points)
    with (
        scripted("sofar", answer, settle_s=0, sweep_timeout_s=0.3) as (device, _),
        pytest.raises(DeviceError, match=message),
    ):
        device.sweep()


@pytest.mark.parametrize("change", [{0x404: 0}, {0x404: 10}, {0x403: 0}])
def test_sofar_is_not_triggered_unless_recognised_and_on_grid(change):
    with scripted("sofar", bank(sofar_before_a_scan() | change)) as (device, heard):
        if 0x403 in change:
            with pytest.raises(DeviceError, match="is not a Sofar"):
                device.sweep()
        else:
            assert device.sweep() is None
    assert {request[1] for request in heard} == {3}


def solis_curve(top):
    return block(3342, [value for k in range(60) for value in (4000 - 50 * k, min(top, 9 * k - 1))])


def test_solis_gives_each_curve_once_and_never_writes():
    registers = {3341: 1} | solis_curve(80)
    with scripted("solis", bank(registers)) as (device, heard):
        assert device.sweep() is None  # of unknown age, and perhaps stored before a restart
        assert device.sweep() is None
        registers |= solis_curve(70)
        assert device.sweep(channel=2) is None
        sweep = device.sweep()
        assert device.sweep() is None
        registers |= solis_curve(80)
        assert device.sweep() is None
    assert (sweep.voltage_v[-1], sweep.current_a[-1]) == pytest.approx((400, -0.1))
    assert sweep.current_a[0] == pytest.approx(7.0)
    assert {(request[1], request[5]) for request in heard} == {(4, 40), (4, 1)}


def test_solis_curve_that_changes_during_the_read_out_is_dropped():
    registers = {3341: 1} | solis_curve(80)
    serve = bank(registers)

    def answer(request):
        reply = serve(request)
        if request[5] == 40:
            registers.update(solis_curve(70))
        return reply

    with scripted("solis", answer) as (device, _):
        device.accept_stored_curve = True
        assert device.sweep() is None
        assert device.sweep().current_a.max() == pytest.approx(7.0)
