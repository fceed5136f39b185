"""SunSpec chains laid out from the Alliance's own model files, which pysunspec2 ships."""

import json
import struct
from importlib.resources import files

import pytest

from pvedge.devices.errors import DeviceError, NoReplyError
from tests.support.devices import bank, block, scripted

NOT_IMPLEMENTED = {"int16": 0x8000, "sunssf": 0x8000, "float32": 0x7FC00000, "string": 0}


def encode(group, values):
    registers = b""
    for point in group["points"]:
        size, value = 2 * point["size"], values.get(point["name"])
        if value is None:
            registers += NOT_IMPLEMENTED.get(point["type"], 256**size - 1).to_bytes(size)
        elif point["type"] == "string":
            registers += value.encode().ljust(size, b"\0")
        elif point["type"] == "float32":
            registers += struct.pack(">f", value)
        else:
            registers += (value % 256**size).to_bytes(size)
    return registers


def model(number, *blocks, **values):
    group = json.loads((files("sunspec2") / f"models/json/model_{number}.json").read_text())[
        "group"
    ]
    body = encode(group, values)[4:] + b"".join(encode(group["groups"][0], b) for b in blocks)
    return struct.pack(">HH", number, len(body) // 2) + body


def chain(*models, base=40000, end=b"\xff\xff\0\0"):
    data = b"SunS" + model(1, Mn="Acme", Md="X\x1b1", SN="42") + b"".join(models) + end
    return block(base, struct.unpack(f">{len(data) // 2}H", data))


def point_of(registers, channel=1, **keys):
    with scripted("sunspec", bank(registers), **keys) as (device, _):
        point = device.operating_point(channel)
    return point and (round(point.voltage_v, 3), round(point.current_a, 3), point.curtailed)


DC = {"DCV": 3605, "DCV_SF": -1, "DCA": 812, "DCA_SF": -2, "W": 290, "W_SF": 1, "St": 4}
FACTORS = {"DCV_SF": -1, "DCA_SF": -2, "DCW_SF": 0}
FIRST, SECOND = {"DCV": 3605, "DCA": 812}, {"DCV": 2884, "DCA": 650}
TRACKING, LIMITED = (360.5, 8.12, False), (360.5, 8.12, True)
PORTS = model(714, {"PrtTyp": 1, **SECOND}, {"PrtTyp": 0, "DCSta": 1, **FIRST}, **FACTORS)
LIMIT = model(123, WMaxLimPct=700, WMaxLimPct_SF=-1, WMaxLim_Ena=1)


@pytest.mark.parametrize(
    ("models", "expected"),
    [
        *[([model(number, **DC)], TRACKING) for number in (101, 102, 103)],
        *[([model(number, DCV=360.5, DCA=8.12, St=4)], TRACKING) for number in (111, 112, 113)],
        ([model(103, **DC | {"St": 5})], LIMITED),
        ([model(103, **DC | {"St": 2})], None),
        ([model(103, **DC | {"DCV": None})], None),
        ([model(103, **DC | {"DCA_SF": None})], None),
        ([model(113, DCV=360.5, St=4)], None),
        ([model(103, **DC | {"DCA": None}, DCW=721, DCW_SF=0)], (360.5, 2.0, False)),
        ([model(103, **DC | {"St": 7, "DCV": 0, "DCA": 0, "W": 0}, Hz=0)], None),
        ([model(103, **DC | {"St": 7, "DCA": 0, "W": 0})], (360.5, 0, True)),
        ([model(103, St=4), model(160, FIRST | {"DCSt": 5}, **FACTORS)], LIMITED),
        ([model(103, St=5), model(160, FIRST, **FACTORS)], LIMITED),
        ([model(103, **DC), model(1, Mn="Meter"), model(103, **DC | SECOND)], TRACKING),
        ([model(701, InvSt=3), PORTS], TRACKING),
        ([model(701, InvSt=4), PORTS], LIMITED),
        ([model(701, InvSt=3, DERMode=0b100), PORTS], LIMITED),
        ([model(701, InvSt=3, DERMode=0b001, ThrotSrc=0, ThrotPct=0), PORTS], TRACKING),
        ([model(701, InvSt=1), PORTS], None),
        ([model(103, **DC), LIMIT], LIMITED),
    ],
)
def test_operating_point(models, expected):
    assert point_of(chain(*models)) == expected


@pytest.mark.parametrize(("rated_power_w", "expected"), [(4200, LIMITED), (5000, TRACKING)])
def test_a_power_limit_curtails_only_when_it_binds(rated_power_w, expected):
    assert point_of(chain(model(103, **DC), LIMIT), rated_power_w=rated_power_w) == expected


def test_battery_blocks_are_not_channels():
    names = ("MPPT 1", "StCha 3", "StDisCha 4", "MPPT 2")
    values = (FIRST, {"DCV": 500, "DCA": 1}, {"DCV": 500, "DCA": 1}, SECOND)
    blocks = [value | {"IDStr": name} for name, value in zip(names, values, strict=True)]
    registers = chain(model(103, St=4), model(160, *blocks, **FACTORS))
    assert point_of(registers, channel=2) == (288.4, 6.5, False)
    with pytest.raises(DeviceError, match="has 2 PV inputs"):
        point_of(registers, channel=3)


def test_a_model_longer_than_one_request():
    registers = chain(model(103, St=4), model(160, *[{}] * 6, FIRST, **FACTORS))
    assert point_of(registers, channel=7) == TRACKING
    assert point_of(registers, channel=2) is None


@pytest.mark.parametrize("base", [40000, 0, 50000])
def test_discovery_at_each_base_without_an_end_marker(base):
    with scripted("sunspec", bank(chain(model(103, **DC), base=base, end=b""))) as (device, heard):
        assert device.identify() == "Acme X1, serial 42, SunSpec models 1, 103"
    assert heard[0] == bytes.fromhex("01 03 9C 40 00 02 EB 8F")


def test_a_device_that_ignores_the_wrong_base_is_found_on_the_next_attempt():
    serve = bank(chain(model(103, **DC), base=0))
    answer = lambda request: None if request[2] > 0x10 else serve(request)  # noqa: E731
    with scripted("sunspec", answer, timeout_s=0.5) as (device, _):
        with pytest.raises(NoReplyError):
            device.operating_point()
        assert device.operating_point().voltage_v == pytest.approx(360.5)


def test_models_that_move_are_never_misread():
    registers = chain(model(103, **DC))
    with scripted("sunspec", bank(registers)) as (device, _):
        device.operating_point()
        registers |= chain(model(113, DCV=300, DCA=5, St=4))
        with pytest.raises(DeviceError, match="moved"):
            device.operating_point()
        assert device.operating_point().voltage_v == 300


@pytest.mark.parametrize(
    ("light", "heat", "expected"),
    [({"GHI": 600, "POAI": 812}, {"TmpBOM": -53}, (812, -5.3)), ({"GHI": 600}, {}, (None, None))],
)
def test_weather(light, heat, expected):
    with scripted("sunspec", bank(chain(model(302, light), model(303, heat)))) as (device, _):
        weather = device.weather()
    assert (weather.irradiance_w_m2, weather.temperature_c) == expected
