import shutil
from contextlib import ExitStack
from types import SimpleNamespace

import pytest
from playwright.sync_api import expect

from pvedge_sim.scenario import Scenario
from tests.support.sites import chromium, monitored_site

ROOF = 'roof <img src=x onerror=alert(1)> & "east"'
SITE = "</title><script>alert(1)</script> Müller"


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """Four weeks in Tokyo's time zone: dust that rain washes off, then shade that stays."""
    scenario = Scenario(
        start="2025-04-30T15:00:00Z",
        days=28,
        module={"modules_in_series": 8},
        sweep={"interval_s": 1200},
        weather={
            "longitude_deg": 139,
            "dust_per_day": 0.01,
            "dust_days": [7, 19],
            "rain_days": [19],
        },
        faults=[{"kind": "shade", "start_day": 24, "modules": 2, "depth": 0.5}],
    )
    path, events = monitored_site(
        tmp_path_factory.mktemp("site"), {ROOF: scenario}, SITE, "Asia/Tokyo"
    )
    return SimpleNamespace(path=path, events=events, name=SITE, array=ROOF, scenario=scenario)


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("chromium is not on PATH")
    with chromium() as browser:
        yield browser


@pytest.fixture
def open_page(browser):
    """Opens a phone-sized page. A script error, dialog or breach of the policy fails the test."""
    complaints = []

    def note(message):
        # A failed request is logged too, and is the point of the outage tests.
        if message.type == "error" and "Failed to load resource" not in message.text:
            complaints.append(message.text)

    with ExitStack() as stack:

        def open_page(url, width=375, **options):
            context = browser.new_context(viewport={"width": width, "height": 667}, **options)
            page = stack.enter_context(context).new_page()
            page.on("console", note)
            page.on("pageerror", complaints.append)
            page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
            page.goto(url)
            return page

        expect.set_options(timeout=30_000)
        yield open_page
    assert complaints == []
