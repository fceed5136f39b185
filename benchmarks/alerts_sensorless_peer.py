"""Ageing and soiling without sensors, beside Solar Data Tools and beside the sensors' own result.

It needs `pip install solar-data-tools`, which `make bench` leaves out for its size.
"""

import warnings
from dataclasses import replace
from importlib.util import find_spec

from tests.support.field_logs import Log
from tests.support.monitoring import of_kind
from tests.support.paths import SHARED_DATA

# The peer takes minutes for each year, so these are four years in which little is missing.
LOGS = (
    Log(("s02",), "2013-01-01", "2016-11-01", sensors=False, located=True),
    Log(("a1",), "2010-01-01", "2014-01-01", sensors=False, located=True),
)


def by_pvedge(log):
    events = log.events()
    days, rate = of_kind(events, "day"), of_kind(events, "degradation")[-1]
    dirt_wh = sum(day.losses_wh.get("soiling", 0) for day in days)
    return 100 * rate.rate_per_year, 100 * dirt_wh / sum(day.measured_wh for day in days)


def by_solar_data_tools(log):
    """Its loss analysis, which sees all the years at once and tries many weights for the rate."""
    import pandas as pd
    from solardatatools import DataHandler

    power = {p.time.replace(tzinfo=None): p.voltage_v * p.current_a for p in log.points()}
    handler = DataHandler(pd.Series(power, name="power").to_frame())
    handler.run_pipeline(power_col="power", verbose=False)
    handler.run_loss_factor_analysis(verbose=False)
    analysis = handler.loss_analysis
    dirt = -analysis.soiling_energy_loss / analysis.total_measured_energy
    return analysis.degradation_rate, 100 * dirt


def main():
    if not (SHARED_DATA.is_dir() and find_spec("solardatatools")):
        print("alerts_sensorless_peer: skipped, it needs the measurements and solar-data-tools")
        return
    warnings.simplefilter("ignore")
    for log in LOGS:
        results = {"pvedge": by_pvedge(log), "Solar Data Tools": by_solar_data_tools(log)}
        if log.folder == "madrid":
            results["pvedge with sensors"] = by_pvedge(replace(log, sensors=True))
        for method, (ageing, dirt) in results.items():
            print(f"{log.names[0]}, {method}: {ageing:+.2f} % a year, dirt {dirt:.1f} % of energy")


if __name__ == "__main__":
    main()
