"""How long the page takes to load and draw a year of history, against the same page on a week.

Both stores are filled by the real monitor from the simulator: a sweep every 10 minutes and an
operating point every minute. The browser is Chromium, with an empty cache for each load.
Filling takes minutes: name a folder as the argument to keep the stores for the next run.
"""

import statistics
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from pvedge.store.settings import DATABASE_NAME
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


def stored(folder, days):
    path = folder / DATABASE_NAME
    if not path.exists():
        monitored_site(folder, {"roof": scenario(days)}, read_interval_s=60)
    print(f"{days} days: {path.stat().st_size / 1e6:.0f} MB", flush=True)
    return path


def page_load_ms(browser, server):
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        page = context.new_page()
        page.add_init_script(WHEN_DRAWN)
        tools = context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})
        # A new browser profile keeps both cores busy at first; a user's is already open.
        time.sleep(1)
        start_s = time.process_time()
        page.goto(server.url)
        elapsed_ms = page.evaluate("window.drawn")
        server_ms = 1000 * (time.process_time() - start_s)
        metrics = {
            each["name"]: each["value"] for each in tools.send("Performance.getMetrics")["metrics"]
        }
    return {
        "page, server CPU": server_ms,
        "page, browser main thread CPU": 1000 * metrics["TaskDuration"],
        "page, elapsed": elapsed_ms,
    }


def answers_ms(server):
    costs_ms = {}
    for endpoint in ENDPOINTS:
        start_s = time.process_time()
        request(server, f"/api/v1/{endpoint}")
        costs_ms[f"{endpoint}, CPU"] = 1000 * (time.process_time() - start_s)
    return costs_ms


def compare(servers, measure):
    """Print the medians of interleaved runs, after one that warms up. Returns the year's."""
    runs = [[measure(server) for server in servers] for _ in range(REPEATS + 1)][1:]
    years_ms = {}
    for title in runs[0][0]:
        week_ms, year_ms = (
            statistics.median(run[title] for run in span) for span in zip(*runs, strict=True)
        )
        print(f"{title:<32}{week_ms:>7.0f}{year_ms:>7.0f}{year_ms / week_ms:>7.1f}", flush=True)
        years_ms[title] = year_ms
    return years_ms


def main():
    with ExitStack() as stack:
        folder = Path(
            sys.argv[1] if sys.argv[1:] else stack.enter_context(tempfile.TemporaryDirectory())
        )
        paths = [stored(folder / name, days) for name, days in SPANS.items()]
        servers = [stack.enter_context(serving(path)) for path in paths]
        print(f"{'ms':<32}{'week':>7}{'year':>7}{'ratio':>7}")
        compare(servers, answers_ms)
        year_ms = compare(servers, partial(page_load_ms, stack.enter_context(chromium())))
    if year_ms["page, elapsed"] > TARGET_MS:
        sys.exit(f"a year took over {TARGET_MS} ms")


if __name__ == "__main__":
    main()
