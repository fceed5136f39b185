"""How long the page takes to load and draw a year of history, against the same page on a week.

Both stores are filled by the real monitor from the simulator: a sweep every 10 minutes and an
operating point every minute. The browser is Chromium, with an empty cache for each load.
"""

import statistics
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from pvedge.web.api import ENDPOINTS
from pvedge_sim.scenario import Scenario
from tests.support.sites import chromium, monitored_site, request, serving

SPANS = {"week": 7, "year": 365}
REPEATS = 7
TARGET_MS = 1000
# Runs in the page: the time from navigation until the last of its sections has been drawn.
WHEN_DRAWN = """
window.drawn = new Promise((resolve) => {
    const parts = ["#power-chart canvas", "#pv-chart canvas", "#energy-chart canvas",
                   "#trend-charts canvas", "#alert-list > *", "#calibration-body > *"];
    const look = () => parts.every((part) => document.querySelector(part))
        ? resolve(performance.now()) : requestAnimationFrame(look);
    look();
});
"""


def scenario(days):
    return Scenario(
        days=days,
        module={"modules_in_series": 8},
        weather={"climate": "desert", "dust_per_day": 0.002},
        faults=[{"kind": "shade", "start_day": 200, "end_day": 220, "modules": 2, "depth": 0.5}],
    )


def page_load_ms(browser, url):
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        page = context.new_page()
        page.add_init_script(WHEN_DRAWN)
        page.goto(url)
        return page.evaluate("window.drawn")


def answer_cpu_ms(server, endpoint):
    start_s = time.process_time()
    request(server, f"/api/v1/{endpoint}")
    return 1000 * (time.process_time() - start_s)


def compare(title, servers, measure):
    """Medians of interleaved runs, after one that warms up."""
    runs = [[measure(server) for server in servers] for _ in range(REPEATS + 1)][1:]
    week_ms, year_ms = map(statistics.median, zip(*runs, strict=True))
    print(f"{title:<28}{week_ms:>9.0f}{year_ms:>9.0f}{year_ms / week_ms:>8.1f}")
    return year_ms


def main():
    with ExitStack() as stack:
        folder, servers = Path(stack.enter_context(tempfile.TemporaryDirectory())), []
        for name, days in SPANS.items():
            path, _ = monitored_site(folder / name, {"roof": scenario(days)}, read_interval_s=60)
            print(f"A {name}: {path.stat().st_size / 1e6:.0f} MB", flush=True)
            servers.append(stack.enter_context(serving(path)))
        print(f"{'ms':<28}{'week':>9}{'year':>9}{'ratio':>8}")
        for endpoint in ENDPOINTS:
            compare(f"{endpoint}, CPU", servers, lambda each, at=endpoint: answer_cpu_ms(each, at))
        browser = stack.enter_context(chromium())
        year_ms = compare(
            "page drawn, elapsed", servers, lambda each: page_load_ms(browser, each.url)
        )
    if year_ms > TARGET_MS:
        sys.exit(f"a year took over {TARGET_MS} ms")


if __name__ == "__main__":
    main()
