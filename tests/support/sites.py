"""Stores filled as the daemon fills them, and ways to look at them."""

import http.client
import json
import shutil
from contextlib import contextmanager
from urllib.parse import urlencode, urlsplit
from zoneinfo import ZoneInfo

from pvedge.store.settings import StoreSettings
from pvedge.store.store import Store
from pvedge.web.server import WebServer
from pvedge.web.settings import WebSettings

QUIET_CHROMIUM = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def health(time, **values):
    device = {"ok": True, "errors": 0, "last_error": None, "last_ok_time": time}
    return {
        "time": time,
        "version": "0.1.0",
        "running": True,
        "commit_interval_s": 1,
        "devices": {"rig": device},
        "arrays": {},
        "outputs": {},
        **values,
    }


def monitored_site(directory, scenarios, site="Site", timezone="UTC", read_interval_s=None):
    """Pass each array's scenario through a Monitor into a store. Returns the path and events."""
    from pvedge.diagnosis.settings import MonitorSettings
    from pvedge.monitor import Monitor
    from pvedge_sim.offline import measurements

    settings = MonitorSettings(tariff_per_kwh=0.3, cleaning_cost=15)
    events, states = [], {}
    with Store(StoreSettings(directory=directory)) as store:
        store.register(site, timezone, {name: each.module for name, each in scenarios.items()})
        for name, scenario in scenarios.items():
            monitor = Monitor(
                scenario.module, array=name, settings=settings, timezone=ZoneInfo(timezone)
            )
            readings = measurements(scenario, read_interval_s=read_interval_s)
            for count, (reading, _) in enumerate(readings, 1):
                caused = monitor.process(reading)
                store.record(name, caused, reading)
                events += [event for event in caused if event.event != "sample"]
                if count % 10_000 == 0:
                    store.commit()
            states[name] = (monitor.status(reading.time), {})
        store.commit(states, health(max(state.time for state, _ in states.values())))
    return store.path, events


@contextmanager
def serving(database_path, **settings):
    server = WebServer(WebSettings(**{"port": 0, **settings}), database_path)
    server.start()
    try:
        yield server
    finally:
        server.stop()


def request(server, path, method="GET", **headers):
    """The response, with its body read into `.body`."""
    connection = http.client.HTTPConnection(urlsplit(server.url).netloc, timeout=60)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        response.body = response.read()
        return response
    finally:
        connection.close()


def api(server, endpoint, expect=200, **query):
    response = request(server, f"/api/v1/{endpoint}?{urlencode(query)}")
    assert response.status == expect, response.body
    return json.loads(response.body)


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        path = shutil.which("chromium")
        browser = playwright.chromium.launch(executable_path=path, args=QUIET_CHROMIUM)
        try:
            yield browser
        finally:
            browser.close()
