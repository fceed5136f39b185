"""Reading a year of sweeps against pandas, and `pvedge replay` on it as a whole process."""

import gzip
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pvedge.files.reader import iter_measurements
from pvedge.files.toml import read_toml
from pvedge_sim.offline import measurements
from pvedge_sim.scenario import Scenario
from tests.support.paths import ROOT

MODULE = ROOT / "examples" / "module.toml"
POINTS = 200
# A child's peak memory starts at its parent's, so a small parent runs the command.
MEASURE = """
import resource, subprocess, sys
status = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024, status)
"""


def simulate(path, days):
    scenario = {
        "module": read_toml(MODULE),
        "days": days,
        "sweep": {"points": POINTS, "min_irradiance_w_m2": 1},
        "weather": {"climate": "temperate", "dust_per_day": 0.002},
    }
    rows = 0
    with gzip.open(path, "wt", compresslevel=1) as stream:
        stream.write("time,irradiance_w_m2,temperature_c,voltage_v,current_a\n")
        for sweep, _ in measurements(Scenario.checked(scenario, "benchmark")):
            lead = f"{sweep.time:%FT%TZ},{sweep.irradiance_w_m2:.2f},{sweep.temperature_c:.2f}"
            points = zip(sweep.voltage_v.tolist(), sweep.current_a.tolist(), strict=True)
            stream.write("".join([f"{lead},{volts:.4f},{amps:.5f}\n" for volts, amps in points]))
            rows += len(sweep.voltage_v)
    return rows


def cpu_seconds(work):
    start_s = time.process_time()
    work()
    return time.process_time() - start_s


def with_pandas(path):
    import pandas as pd

    for _, rows in pd.read_csv(path).groupby("time", sort=False):
        rows.voltage_v.to_numpy(), rows.current_a.to_numpy()


def replay(path):
    command = [sys.executable, "-m", "pvedge", "replay", path, "--module", MODULE, "--json"]
    output = subprocess.check_output([sys.executable, "-c", MEASURE, *map(os.fspath, command)])
    return "{:.1f} s of CPU, peak {:.0f} MB, exit status {:.0f}".format(*map(float, output.split()))


def main():
    with tempfile.TemporaryDirectory() as folder:
        month, year, bomb = (Path(folder, name) for name in ("month.gz", "year.gz", "bomb.gz"))
        month_rows, year_rows = simulate(month, 30), simulate(year, 365)
        ours_s = cpu_seconds(lambda: sum(1 for _ in iter_measurements(year)))
        peer_s = cpu_seconds(lambda: with_pandas(year))
        print(
            f"read {year_rows:,} rows into sweeps: {ours_s:.1f} s; pandas read_csv and groupby: "
            f"{peer_s:.1f} s (ratio {ours_s / peer_s:.2f})"
        )
        replay(month)  # compiles, the first time
        print(f"replay of a month, {month_rows // POINTS:,} sweeps: {replay(month)}")
        print(f"replay of a year, {year_rows // POINTS:,} sweeps: {replay(year)}")
        bomb.write_bytes(gzip.compress(b"V,I\n") + gzip.compress(b"1,1\n" * 2_500_000) * 1000)
        print(f"refusing a gzip that expands to 10 GB: {replay(bomb)}")


if __name__ == "__main__":
    main()
