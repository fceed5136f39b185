"""How fast real logs are replayed, and how time and state grow with strings and with years.

`python -m benchmarks.replay_speed [replay] [strings] [years]`. All times are CPU time.
"""

import gzip
import math
import random
import sys
import tempfile
import time
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from benchmarks.footprint import megabytes
from benchmarks.release import CURRENT, RELEASE_VERSION, release_tree
from pvedge.monitor import Monitor, SiteMonitor
from tests.support.field_logs import Log
from tests.support.paths import SHARED_DATA

RUNS = 3
RDTOOLS = """
import sys, warnings
import pandas as pd, rdtools
warnings.simplefilter("ignore")
log = pd.read_csv(sys.argv[1], index_col="time", parse_dates=True)
log = log[~log.index.duplicated()].asfreq("5min")
analysis = rdtools.TrendAnalysis(
    log.voltage_v * log.current_a, log.irradiance_w_m2, temperature_cell=log.temperature_c,
    gamma_pdc=-0.0045,
)
analysis.filter_params.pop("hour_angle_filter", None)
analysis.sensor_analysis(["yoy_degradation", "srr_soiling"])
"""


def replay():
    """Two years and two months of `s02`, since RdTools gives no rate for less than two years."""
    source = SHARED_DATA / "madrid" / "s02"
    with tempfile.TemporaryDirectory() as folder, release_tree() as release:
        log = Path(folder) / "log.csv"
        with gzip.open(f"{source}.csv.gz", "rt") as lines:
            rows = [next(lines), *(line for line in lines if "2019" <= line < "2021-03")]
        log.write_text("".join(rows))
        command = ("-m", "pvedge", "replay", log, "--module", f"{source}.toml")
        runs = {
            "pvedge": (CURRENT, command),
            f"release {RELEASE_VERSION}": (release, command),
            "RdTools": (CURRENT, ("-c", RDTOOLS, log)),
        }
        for tree in (CURRENT, release):
            # An installed package has its bytecode and its kernels.
            tree.python("-m", "compileall", "-q", tree.root / "pvedge")
            tree.warm_up()
        rounds = [[tree.python(*words).cpu_s for tree, words in runs.values()] for _ in range(RUNS)]
    best_s = [min(each) for each in zip(*rounds, strict=True)]
    print(f"REPLAY of {len(rows) - 1:,} operating points, whole process, best of {RUNS}")
    for name, spent_s in zip(runs, best_s, strict=True):
        print(f"  {name}: {spent_s:.1f} s, {spent_s / best_s[0]:.2f} x pvedge")


def strings():
    """Two weeks of `a1` without sensors, copied with 1 % of noise to make a larger site."""
    log = Log(("a1",), "2012-05-01", "2012-05-15", sensors=False, located=True)
    (modules, site), points, noise = log.description(), list(log.points()), random.Random(0)
    print("STRINGS: CPU time for each reading")
    for count in (3, 3, 30, 240):  # The first round loads the kernels.
        names = [f"string{index}" for index in range(count)]
        monitor, spent_s = SiteMonitor(dict.fromkeys(names, modules["a1"]), site), 0.0
        for point in points:
            moment = [
                replace(point, array=name, current_a=point.current_a * noise.gauss(1, 0.01))
                for name in names
            ]
            start_s = time.process_time()
            monitor.process(*moment)
            spent_s += time.process_time() - start_s
        each_us = 1e6 * spent_s / count / len(points)
        print(f"  {count}: {each_us:.0f} µs, or {each_us / math.log2(count):.0f} µs x log2(count)")


def years():
    """Eleven years of `s02`, and then the same again twelve years later."""
    log = Log(("s02",))
    monitor, year = Monitor(log.description()[0]["s02"]), None
    print("YEARS: the state in kB and the process's memory in MB, on each New Year's Day")
    for shift in (timedelta(), timedelta(days=12 * 365.25)):
        for point in log.points():
            monitor.process(replace(point, time=point.time + shift))
            if year != (year := point.time.year):
                resident_mb = megabytes(Path("/proc/self/status").read_text(), "VmRSS")
                state_kb = sum(map(len, monitor.state().values())) / 1000
                print(f" {state_kb:.0f}/{resident_mb:.1f}", end="")
    print()


PARTS = {part.__name__: part for part in (replay, strings, years)}

if __name__ == "__main__":
    if not SHARED_DATA.is_dir():
        sys.exit(print("replay_speed: skipped, the public measurements are absent"))
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
        sys.stdout.flush()
