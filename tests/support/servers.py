"""Real Mosquitto, InfluxDB and VictoriaMetrics on loopback, to stop, freeze and restart at will.

with Mosquitto(tmp_path) as broker, broker.subscribe("pvedge/#") as subscriber: ...
with InfluxDB(tmp_path) as influx: influx.query("pv", "SELECT * FROM pvedge_sample")
"""

import base64
import getpass
import json
import os
import shutil
import signal
import socket
import ssl
import subprocess
import threading
import urllib.parse
import urllib.request
import uuid
from collections import namedtuple
from contextlib import suppress

import paho.mqtt.client as mqtt
import pytest

from tests.support.commands import free_port, wait_for

HOST = "127.0.0.1"


def find_program(name):
    program = shutil.which(name, path=f"{os.environ.get('PATH', '')}:/usr/sbin")
    if program is None:
        pytest.skip(f"{name} is not installed")
    return program


class Server:
    """A process whose port and data stay the same across restarts."""

    program = ""

    def __init__(self, folder):
        self.executable = find_program(self.program)
        self.port = free_port()
        self.folder = folder / f"{self.program}-{self.port}"
        self.folder.mkdir(parents=True)
        self.process = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()

    def start(self):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(
                [self.executable, *self.arguments()], stdout=log, stderr=log, cwd=self.folder
            )
        try:
            wait_for(self._is_up, f"{self.program} to start")
        except BaseException:
            self.kill()
            raise

    def stop(self):
        """An orderly shutdown, which saves the server's data."""
        self.process.terminate()
        self.thaw()
        self.process.wait(60)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def restart(self):
        self.stop()
        self.start()

    def freeze(self):
        """Connections stay open and new ones are accepted, but nothing is answered."""
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    def _is_up(self):
        assert self.process.poll() is None, self.log()
        with suppress(OSError):
            return self.answers()
        return False

    def answers(self):
        socket.create_connection((HOST, self.port), timeout=5).close()
        return True


class Mosquitto(Server):
    """Keeps retained messages and subscribers' queues across `stop`, and loses them on `kill`.

    `users` maps names to passwords, `acl` is the text of an ACL file, `tls` is what
    `make_certificates` returns, and `extra` is more lines of configuration.
    """

    program = "mosquitto"

    def __init__(self, folder, *, users=None, acl=None, tls=None, extra=""):
        super().__init__(folder)
        self.tls = tls
        self.url = f"{'mqtts' if tls else 'mqtt'}://{HOST}:{self.port}"
        lines = [
            f"user {getpass.getuser()}",
            f"listener {self.port} {HOST}",
            f"allow_anonymous {str(not users).lower()}",
            "persistence true",
            f"persistence_location {self.folder}/",
            "max_queued_messages 0",
        ]
        if users:
            passwords = self.folder / "passwords"
            passwords.write_text("".join(f"{name}:{word}\n" for name, word in users.items()))
            passwords.chmod(0o600)
            subprocess.run([find_program("mosquitto_passwd"), "-U", passwords], check=True)
            lines.append(f"password_file {passwords}")
        if acl is not None:
            (self.folder / "acl").write_text(acl)
            lines.append(f"acl_file {self.folder / 'acl'}")
        if tls:
            lines += [f"cafile {tls.ca}", f"certfile {tls.certificate}", f"keyfile {tls.key}"]
        (self.folder / "mosquitto.conf").write_text("\n".join([*lines, extra, ""]))

    def arguments(self):
        return ["-c", str(self.folder / "mosquitto.conf")]

    def subscribe(self, topic="#", login=None):
        return Subscriber(self, topic, login)

    def publish(self, topic, payload, *, retain=False, login=None):
        with Subscriber(self, "unused", login) as publisher:
            publisher.client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(30)

    def retained(self, topic="#", login=None):
        """What a new subscriber is given: {topic: text}."""
        with Subscriber(self, topic, login) as subscriber:
            subscriber.catch_up()
            return {each.topic: each.text for each in subscriber.messages if each.retained}


class Message(namedtuple("Message", "topic text retained qos")):
    @property
    def json(self):
        return json.loads(self.text)


class Subscriber:
    """Collects messages. Its session lasts, so it misses nothing while the broker restarts."""

    def __init__(self, broker, topic, login):
        self.messages = []
        self._subscribed, self._caught_up = threading.Event(), threading.Event()
        self.client = client = mqtt.Client(
            mqtt.CallbackAPIVersion.VERSION2, f"test-{uuid.uuid4().hex}", clean_session=False
        )
        client.on_connect = lambda _, __, flags, *___: (
            flags.session_present or client.subscribe(topic, qos=1)
        )
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_unsubscribe = lambda *_: self._caught_up.set()
        client.on_message = lambda _, __, got: self.messages.append(
            Message(got.topic, got.payload.decode(), got.retain, got.qos)
        )
        client.reconnect_delay_set(0.1, 0.2)
        if login:
            client.username_pw_set(*login)
        if broker.tls:
            client.tls_set(*map(str, (broker.tls.ca, broker.tls.certificate, broker.tls.key)))
        client.connect(HOST, broker.port)
        client.loop_start()
        assert self._subscribed.wait(60), "the broker did not accept the subscriber"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()

    def on(self, topic):
        """The messages so far whose topic matches a filter."""
        return [each for each in self.messages[:] if mqtt.topic_matches_sub(topic, each.topic)]

    def catch_up(self):
        """Wait until a round trip to the broker brings no more messages."""
        quiet_trips = 0
        while quiet_trips < 2:
            count = len(self.messages)
            self._caught_up.clear()
            self.client.unsubscribe("unused")
            assert self._caught_up.wait(60)
            quiet_trips = quiet_trips + 1 if count == len(self.messages) else 0


class HttpServer(Server):
    tls = None
    login = None

    @property
    def url(self):
        """Without a database: append `/NAME`."""
        return f"{'https' if self.tls else 'http'}://{HOST}:{self.port}"

    def request(self, path, data=None, **parameters):
        url = f"{self.url}{path}?{urllib.parse.urlencode(parameters)}"
        request = urllib.request.Request(url, data)
        if self.login:
            basic = base64.b64encode(":".join(self.login).encode()).decode()
            request.add_header("Authorization", f"Basic {basic}")
        handlers = [urllib.request.ProxyHandler({})]
        if self.tls:
            context = ssl.create_default_context(cafile=self.tls.ca)
            handlers.append(urllib.request.HTTPSHandler(context=context))
        with urllib.request.build_opener(*handlers).open(request, timeout=60) as response:
            return response.read().decode()

    def answers(self):
        self.request("/ping")
        return True


class InfluxDB(HttpServer):
    """InfluxDB 1.x with no database. `login` is (name, password) of its administrator."""

    program = "influxd"

    def __init__(self, folder, *, login=None, tls=None, max_body_bytes=25_000_000):
        super().__init__(folder)
        self.login, self.tls = login, tls
        https = f'https-enabled = true\nhttps-certificate = "{tls.bundle}"' if tls else ""
        (self.folder / "influxdb.conf").write_text(
            # Debian's build has the first of these two switches, and upstream's the second.
            f"""
            reporting-enabled = false
            reporting-disabled = true
            bind-address = "{HOST}:{free_port()}"
            [meta]
            dir = "{self.folder}/meta"
            [data]
            dir = "{self.folder}/data"
            wal-dir = "{self.folder}/wal"
            query-log-enabled = false
            [monitor]
            store-enabled = false
            [ifql]
            enabled = false
            [http]
            bind-address = "{HOST}:{self.port}"
            log-enabled = false
            auth-enabled = {str(bool(login)).lower()}
            max-body-size = {max_body_bytes}
            {https}
            """
        )

    def arguments(self):
        return ["run", "-config", str(self.folder / "influxdb.conf")]

    def __enter__(self):
        self.start()
        if self.login:
            name, password = self.login
            self.query("", f"CREATE USER {name} WITH PASSWORD '{password}' WITH ALL PRIVILEGES")
        return self

    def query(self, database, statement):
        """Rows as dictionaries, tags included; none while the database does not exist."""
        reply = json.loads(self.request("/query", b"", db=database, q=statement))
        (result,) = reply["results"]
        assert result.get("error", "database not found").startswith("database not found"), result
        return [
            {**series.get("tags", {}), **dict(zip(series["columns"], values, strict=True))}
            for series in result.get("series", [])
            for values in series.get("values", [])
        ]

    def count(self, database, measurement="pvedge_sample", field="accepted"):
        rows = self.query(database, f'SELECT count("{field}") FROM "{measurement}"')
        return rows[0]["count"] if rows else 0


class VictoriaMetrics(HttpServer):
    """Accepts InfluxDB's v2 writes; each field becomes the series MEASUREMENT_FIELD."""

    program = "victoria-metrics"

    def arguments(self):
        return [
            f"-httpListenAddr={HOST}:{self.port}",
            f"-storageDataPath={self.folder}/data",
            "-retentionPeriod=100y",
            "-memory.allowedBytes=100MB",
            "-search.disableCache",
        ]

    def series(self, name):
        """Each series with its `metric` labels, `values` and `timestamps`. New ones lag."""
        self.request("/internal/force_flush")
        lines = self.request("/api/v1/export", **{"match[]": name, "start": "1"})
        return [json.loads(line) for line in lines.splitlines()]


Certificates = namedtuple("Certificates", "ca certificate key bundle")


def make_certificates(folder, names=f"IP:{HOST}"):
    """A new authority, and a certificate from it for `names` that serves a server or a client."""
    folder.mkdir(parents=True)
    made = Certificates(*(folder / f"{name}.pem" for name in Certificates._fields))
    new = [find_program("openssl"), "req", "-x509", "-nodes", "-days", "2", "-newkey", "ec"]
    new += ["-pkeyopt", "ec_paramgen_curve:prime256v1"]
    authority = ["-subj", "/CN=Test authority", "-keyout", folder / "ca.key", "-out", made.ca]
    authority += ["-addext", "keyUsage=critical,keyCertSign"]
    leaf = ["-subj", "/CN=test", "-keyout", made.key, "-out", made.certificate]
    leaf += ["-CA", made.ca, "-CAkey", folder / "ca.key", "-addext", f"subjectAltName={names}"]
    leaf += ["-addext", "basicConstraints=CA:FALSE"]
    for options in (authority, leaf):
        subprocess.run([*new, *options], check=True, capture_output=True)
    made.bundle.write_text(made.certificate.read_text() + made.key.read_text())
    return made
