import base64
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from pvedge.errors import InputError, PvedgeError
from pvedge.web.server import MAX_CONNECTIONS, WebServer
from pvedge.web.settings import WebSettings
from tests.support import records
from tests.support.commands import wait_for
from tests.support.sites import api, health, request, serving

NOON = records.minute(720)


@pytest.fixture
def store(tmp_path):
    with records.open_store(tmp_path) as store:
        for count in range(1400):
            records.record_point(store, records.minute(count))
        store.commit(records.states(NOON), health(NOON))
        yield store


@pytest.fixture
def server(store):
    with serving(store.path) as server:
        yield server


def connect(server):
    return socket.create_connection(("127.0.0.1", urlsplit(server.url).port), timeout=60)


def basic(credentials):
    return "Basic " + base64.b64encode(credentials.encode()).decode()


def test_listens_on_loopback_until_stopped(store):
    with serving(store.path) as server:
        assert server.url.startswith("http://127.0.0.1:")
        assert server.alive()
        held = connect(server)
    held.close()
    assert not server.alive()
    with pytest.raises(ConnectionRefusedError):
        connect(server)


def test_a_restart_gets_the_same_port_back(store):
    with serving(store.path) as first:
        api(first, "status")
    with serving(store.path, port=urlsplit(first.url).port) as second:
        assert api(second, "status")["arrays"]


def test_a_busy_port_is_named(server, store):
    port = urlsplit(server.url).port
    with pytest.raises(PvedgeError, match=rf"127.0.0.1:{port}: the port is in use.*web.port"):
        WebServer(WebSettings(port=port), store.path).start()


@pytest.mark.parametrize("host", ["", "http://pi", "pi:8080", "pi/page", "two words"])
def test_a_host_is_only_a_name(host):
    with pytest.raises(InputError, match="host: should be a host name"):
        WebSettings.checked({"host": host}, "pvedge.toml")


def test_the_password_guards_everything(store, tmp_path):
    (tmp_path / "secret").write_text("sön:nig\n")
    with serving(store.path, password={"file": tmp_path / "secret"}) as server:
        for path in ("/", "/static/page.js", "/api/v1/status", "/nowhere"):
            refusal = request(server, path)
            assert refusal.status == 401
            assert refusal.getheader("WWW-Authenticate").startswith("Basic")
        for wrong in (basic("a:sön"), basic("sön:nig"), basic("a:"), "Basic é", "Bearer x", ""):
            assert request(server, "/api/v1/status", Authorization=wrong).status == 401
        for right in (basic("anyone:sön:nig"), basic(":sön:nig")):
            assert request(server, "/api/v1/status", Authorization=right).status == 200


def test_a_password_that_cannot_be_read_never_means_none(store, tmp_path):
    server = WebServer(WebSettings(port=0, password={"file": tmp_path / "absent"}), store.path)
    with pytest.raises(InputError, match=r"web\.password"):
        server.start()
    assert not server.alive()


@pytest.mark.parametrize(
    ("host", "status"),
    [
        ("localhost:8765", 200),
        ("127.0.0.1", 200),
        ("[::1]:8765", 200),
        (socket.gethostname(), 200),
        ("Solar.Example.:443", 200),
        ("other.example", 403),
        ("localhost.other.example", 403),
        ("127.0.0.1.other.example", 403),
    ],
)
def test_only_known_host_names_are_answered(store, host, status):
    with serving(store.path, allowed_hosts=["solar.example"]) as server:
        assert request(server, "/api/v1/status", Host=host).status == status


@pytest.mark.parametrize("method", ["POST", "PUT", "PATCH", "DELETE", "OPTIONS"])
def test_nothing_can_be_written(server, method):
    response = request(server, "/api/v1/status", method)
    assert (response.status, response.getheader("Allow")) == (405, "GET, HEAD")


def test_only_the_pages_own_files_are_served(server):
    assert request(server, "/static/uplot.js").body.startswith(b"/*! https://github.com/leeoniya")
    assert request(server, "/", "HEAD").status == 200
    for path in ("/static/../server.py", "/static/%2e%2e/server.py", "/static/", "/pvedge.sqlite"):
        assert request(server, path).status == 404


def test_every_answer_carries_the_security_policy(server):
    for path in ("/", "/api/v1/status", "/api/v1/day?date=x", "/nowhere"):
        policy = request(server, path).getheader("Content-Security-Policy")
        assert "default-src 'none'" in policy
        assert "unsafe" not in policy


def test_stalled_clients_neither_lock_others_out_nor_use_up_files(server):
    def open_files():
        return len(list(Path("/proc/self/fd").iterdir()))

    before, clients = open_files(), 4 * MAX_CONNECTIONS
    with ExitStack() as stack:
        for _ in range(clients):
            stack.enter_context(connect(server)).sendall(b"GET / HTTP/1.1\r\nHost: local")
        assert api(server, "status")["arrays"]
        assert open_files() - before - clients <= MAX_CONNECTIONS + 5


def test_a_client_that_never_reads_holds_up_no_commit_and_no_one_else(server, store):
    with connect(server) as deaf:
        deaf.sendall(b"GET /static/uplot.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 400)
        deaf.sendall(b"GET /api/v1/day HTTP/1.1\r\nHost: localhost\r\n\r\n" * 20)
        later = records.minute(721)
        store.commit(records.states(later), health(later))
        assert api(server, "status")["time"] == "2025-03-01T12:01:00Z"


@pytest.mark.parametrize(
    "garbage",
    [
        b"\x16\x03\x01\x02\x00" + bytes(range(256)) + b"\r\n\r\n",
        b"GET /" + b"a" * 200_000,
        b"GET /%ff HTTP/1.1\r\nHost: localhost\r\n\r\n",
        b"GET /api/v1/day?array=%ff HTTP/1.1\r\nHost: localhost\r\n\r\n",
        b"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 99999999999\r\n\r\n",
        b"GET / HTTP/1.1\r\nHost: localhost:port\r\n\r\n",
    ],
    ids=["tls", "endless", "path", "query", "body", "host"],
)
def test_a_broken_request_costs_only_its_connection(server, garbage, caplog):
    with connect(server) as client, suppress(ConnectionError):
        client.sendall(garbage)
        assert client.recv(12) in (b"", b"HTTP/1.1 400", b"HTTP/1.1 403")
    assert api(server, "status")["arrays"]
    assert not caplog.records


def test_a_store_that_is_missing_or_damaged_is_a_503_until_it_is_there(tmp_path):
    path = tmp_path / "pvedge.sqlite"
    with serving(path) as server:
        assert api(server, "status", expect=503) == {"error": "nothing is stored yet"}
        assert not path.exists()
        path.write_bytes(b"not a database" * 1000)
        assert api(server, "status", expect=503) == {"error": "the stored history cannot be read"}
        path.unlink()
        with records.open_store(tmp_path):
            wait_for(lambda: request(server, "/api/v1/status").status == 200, "the new store")


def test_serving_loads_no_plotting_library(store):
    script = (
        "import pathlib, sys; from tests.support.sites import api, serving\n"
        "with serving(pathlib.Path(sys.argv[1])) as server: api(server, 'history')\n"
        "print(sorted({'matplotlib', 'youplot', 'numba', 'tornado'} & set(sys.modules)))"
    )
    root = Path(__file__).parents[2]
    output = subprocess.check_output(
        [sys.executable, "-c", script, store.path], cwd=root, text=True
    )
    assert output.strip() == "['tornado']"
