"""`pvedge replay` on a month and a year of 10-minute sweeps: CPU time and peak memory."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

from pvedge.files.writer import write_measurements
from pvedge.fitting.curve import fit_curve
from pvedge.monitor import Monitor
from pvedge_sim.offline import measurements
from pvedge_sim.scenario import Scenario
from tests.support.commands import PVEDGE

# A child's peak memory counts its parent's, so a small process stands in between.
USAGE_OF = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
"""


def scenario_of(days):
    return Scenario(days=days, weather={"climate": "desert", "dust_per_day": 0.002})


def replay(folder, days):
    sweeps, module = folder / "sweeps.csv", folder / "module.toml"
    module.write_text("cells_in_series = 60\n")
    with sweeps.open("w") as stream:
        count = write_measurements((item for item, _ in measurements(scenario_of(days))), stream)
    command = [*PVEDGE, "replay", sweeps, "--module", module, "--json"]
    usage = subprocess.check_output([sys.executable, "-c", USAGE_OF, *command], text=True)
    return count, *map(float, usage.split())


def cost_of_a_sweep():
    """The monitor beside one single-diode fit of the same sweep, in milliseconds each."""
    scenario = scenario_of(30)
    monitor, spent_s = Monitor(scenario.module), [0.0, 0.0]
    sweeps = [sweep for sweep, _ in measurements(scenario)]
    for index, sweep in enumerate(sweeps):
        start_s = time.process_time()
        monitor.process(sweep)
        middle_s = time.process_time()
        fit_curve(sweep.voltage_v, sweep.current_a, cells_in_series=60)
        if index >= len(sweeps) // 2:
            spent_s[0] += middle_s - start_s
            spent_s[1] += time.process_time() - middle_s
    return [2000 * each / len(sweeps) for each in spent_s]


def main():
    monitor_ms, fit_ms = cost_of_a_sweep()
    print(f"one sweep: {monitor_ms:.2f} ms in the monitor, {monitor_ms / fit_ms:.2f} of one fit")
    with tempfile.TemporaryDirectory() as folder:
        for days in (30, 365):
            count, cpu_s, peak_mb = replay(Path(folder), days)
            print(
                f"replay of {days} days, {count} sweeps: {cpu_s:.1f} s CPU, {peak_mb:.0f} MB peak"
            )


if __name__ == "__main__":
    main()
