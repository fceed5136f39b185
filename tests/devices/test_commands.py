"""`pvedge devices` and `pvedge scan`."""

import tomllib

import pytest

from pvedge.devices.catalog import built_in_drivers
from pvedge.devices.scan import Scanner
from pvedge_sim.devices.catalog import DEVICES
from pvedge_sim.server import serve
from tests.support.commands import json_lines, run_pvedge
from tests.support.devices import pool_of, still_scenario


def test_devices_lists_what_the_simulator_serves_and_claims_no_more():
    records = {line["driver"]: line for line in json_lines(run_pvedge("devices", "--json").stdout)}
    assert records.keys() - DEVICES.keys() == {"mqtt"}
    assert [name for name, record in records.items() if record["experimental"]] == ["sofar"]
    assert "No physical device has been tried" in run_pvedge("devices").stdout


def test_devices_checks_a_profile(tmp_path):
    profile = tmp_path / "mine.toml"
    profile.write_text('description = "Mine"\n[weather]\nirradiance = "sun"\n')
    assert (
        "weather.irradiance: there is no 'sun'" in run_pvedge("devices", profile, status=2).stderr
    )
    profile.write_text(profile.read_text() + "[registers]\nsun = { address = 0 }\n")
    assert "Verified: not by pvedge" in run_pvedge("devices", profile).stdout


def test_scan_prints_tables_that_work_and_writes_nothing():
    also = {2: "sofar", 4: "sunspec"}
    with serve("rig", scenario=still_scenario(), also=also, pty=True) as simulator:
        flags = ("--units", "1-4", "--baudrate", 115200, "--parity", "none")
        text = run_pvedge("scan", "--port", simulator.port_path, *flags).stdout
        tables = tomllib.loads(text)["devices"]
        assert {table["unit"]: table["driver"] for table in tables.values()} == {1: "rig", **also}
        with pool_of(**tables) as pool:
            assert pool["device3"].weather().irradiance_w_m2 == 800
        assert simulator.writes == []


def test_scan_finds_a_gateway_and_names_candidates_for_a_plain_sensor():
    with serve("imt", rtu=True) as simulator:
        result = run_pvedge("scan", "--host", simulator.host, "--units", "1", "--json")
    (found,) = json_lines(result.stdout)
    assert found["settings"] == {"host": simulator.host, "rtu_over_tcp": True, "unit": 1}
    assert found["driver"] is None
    assert "imt" in found["candidates"]


@pytest.mark.parametrize("name", ["ivswinger2", "victron", "korad"])
def test_scan_recognises_a_device_with_its_own_protocol(name):
    with serve(name) as simulator:
        found = Scanner({"host": simulator.host}, [built_in_drivers()[name]], 1).stream_device()
        assert (found.driver, simulator.sweeps) == (name, 0)


def test_scan_failures(tmp_path):
    port = ("--port", tmp_path / "ttyUSB0")
    assert "no such port" in run_pvedge("scan", *port, status=1).stderr
    assert "no such port" in run_pvedge("scan", *port, "--driver", "victron", status=1).stderr
    assert "--units: '0-3'" in run_pvedge("scan", *port, "--units", "0-3", status=2).stderr
    assert "one of --port and --host" in run_pvedge("scan", status=2).stderr
    with serve("rig", unit=9, pty=True) as simulator:
        flags = ("--port", simulator.port_path, "--driver", "rig", "--units", "1")
        assert "nothing answered" in run_pvedge("scan", *flags, status=1).stderr
