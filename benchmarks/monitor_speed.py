"""What a sweep costs in the monitor, beside one single-diode fit of it."""

import time

from pvedge.fitting.curve import fit_curve
from pvedge.monitor import Monitor
from pvedge_sim.offline import measurements
from pvedge_sim.scenario import Scenario


def main():
    scenario = Scenario(days=30, weather={"climate": "desert", "dust_per_day": 0.002})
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
    monitor_ms, fit_ms = (2000 * each / len(sweeps) for each in spent_s)
    print(f"one sweep: {monitor_ms:.2f} ms in the monitor, {monitor_ms / fit_ms:.2f} of one fit")


if __name__ == "__main__":
    main()
