"""Power error on NIST's measured day, served over Modbus RTU to `pvedge run`."""

import statistics
import sys
import tempfile
from pathlib import Path

from tests.support.measured_day import mean_absolute, run_recording, unseen_power_errors
from tests.support.paths import SHARED_DATA


def main():
    data = SHARED_DATA / "nist"
    if not data.is_dir():
        print(f"skipped: {data} is absent", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder:
        daemon = run_recording(Path(folder), data / "day.csv.gz", data / "module.toml")
        errors, learned = unseen_power_errors(daemon), daemon.events("model")[0]
        print(f"{daemon.sweeps()} sweeps; the baseline was learned at {learned['time']}")
    print(
        f"{len(errors)} later accepted sweeps, expected against measured power: "
        f"mean absolute {mean_absolute(errors):.2%}, "
        f"median absolute {statistics.median(map(abs, errors)):.2%}, "
        f"bias {statistics.fmean(errors):+.2%}"
    )


if __name__ == "__main__":
    main()
