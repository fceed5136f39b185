import json

import pandas as pd
import pytest

from tests.support.measured_day import mean_absolute, run_recording, unseen_power_errors
from tests.support.servers import InfluxDB, Mosquitto


def test_a_measured_day_passes_over_rtu_into_mosquitto_and_influxdb(tmp_path, shared_data):
    day = shared_data / "nist" / "day.csv.gz"
    with Mosquitto(tmp_path) as broker, InfluxDB(tmp_path) as influx:
        outputs = {"mqtt": {"url": broker.url}, "influxdb": {"url": f"{influx.url}/pv"}}
        with broker.subscribe("pvedge/test/roof/state") as subscriber:
            daemon = run_recording(tmp_path, day, day.with_name("module.toml"), **outputs)
            subscriber.catch_up()
        rows = influx.query("pv", "SELECT * FROM pvedge_sample WHERE source = 'sweep'")

    table = pd.read_csv(day, parse_dates=["time"])
    peak_w = (table.voltage_v * table.current_a).groupby(table.time.dt.tz_convert("UTC")).max()
    assert [pd.Timestamp(row["time"]) for row in rows] == list(peak_w.index)
    accepted = [row for row in rows if row["accepted"]]
    for row in accepted:
        assert row["measured_w"] == pytest.approx(peak_w[pd.Timestamp(row["time"])], rel=0.01)

    assert [model["origin"] for model in daemon.events("model")][:1] == ["learned"]
    errors = unseen_power_errors(daemon)
    assert len(errors) > 50
    assert mean_absolute(errors) < 0.04
    assert all(row["expected_w"] > 0 for row in accepted if not row["learning"])

    states = [json.loads(message.text) for message in subscriber.messages]
    assert any(state["status"] == "learning" for state in states)
    assert any((state["expected_w"] or 0) > 100 and state["measured_w"] > 100 for state in states)
