import json
import signal
import subprocess
import urllib.request

from tests.support.commands import PVEDGE, free_port, json_lines, run_pvedge
from tests.support.servers import InfluxDB, Mosquitto


def test_demo_leaves_its_alerts_in_mosquitto_and_every_sample_in_influxdb(tmp_path):
    with Mosquitto(tmp_path) as broker, InfluxDB(tmp_path) as influx:
        outputs = ["--mqtt", broker.url, "--influxdb", f"{influx.url}/pv"]
        events = json_lines(run_pvedge("demo", "--exit", "--json", "--port", 0, *outputs).stdout)
        retained = broker.retained("pvedge/#")
        stored = influx.query("pv", "SELECT measured_w, accepted FROM pvedge_sample")

    story = [(each["kind"], each["state"]) for each in events if each["event"] == "alert"]
    assert story == [("soiling", "raised"), ("soiling", "cleared"), ("mismatch", "raised")]
    kinds = [each["event"] for each in events]
    assert kinds.index("model") < kinds.index("alert")

    latest = {each["kind"]: each for each in events if each["event"] == "alert"}
    for kind, event in latest.items():
        message = json.loads(retained[f"pvedge/demo/roof/alert/{kind}"])
        assert (message["id"], message["state"]) == (event["id"], event["state"])
    assert json.loads(retained["pvedge/demo/roof/state"])["status"] == "alert"
    assert retained["pvedge/demo/availability"] == "offline"

    samples = [each for each in events if each["event"] == "sample"]
    assert len(samples) > 1000
    assert samples[0]["learning"]
    assert samples[0]["expected_w"] > 0
    assert sorted(row["measured_w"] for row in stored) == sorted(s["measured_w"] for s in samples)


def test_demo_serves_its_page_and_ends_cleanly_on_ctrl_c():
    port = free_port()
    command = [*PVEDGE, "demo", "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as demo:
        try:
            assert b"baseline learned" in demo.stdout.readline()
            opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            with opener.open(f"http://127.0.0.1:{port}/") as page:
                assert b"pvedge" in page.read()
        finally:
            demo.send_signal(signal.SIGINT)
        _, errors = demo.communicate(timeout=120)
    assert demo.returncode == 0
    assert b"Traceback" not in errors


def test_demo_refuses_a_url_without_a_database():
    result = run_pvedge("demo", "--influxdb", "http://127.0.0.1:1", status=2)
    assert "--influxdb" in result.stderr
    assert "database" in result.stderr
