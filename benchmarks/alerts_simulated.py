"""Alerts and soiling on simulated arrays, where the truth is known.

`python -m benchmarks.alerts_simulated [healthy] [faulty] [dusty]`.
"""

import sys
import warnings
from collections import Counter, defaultdict
from datetime import UTC, datetime
from statistics import fmean, median

import numpy as np

from pvedge.monitor import Monitor
from pvedge_sim.offline import measurements
from pvedge_sim.plant import Plant
from pvedge_sim.scenario import Scenario
from tests.support.monitoring import of_kind, play, raised, threshold_alarms, unrated
from tests.support.simulated_sites import watch

CLIMATES = ("desert", "temperate", "maritime", "continental", "tropical")
TECHNOLOGIES = ("c-Si", "CdTe", "c-Si", "CIGS", "c-Si", "a-Si", "c-Si")
QUALITIES = ("good", "typical", "poor")
ONSET_DAY = 12
PARALLEL_STRINGS = (1, 1, 2, 1, 4, 8)
# Low trees in the east, and a chimney in the afternoon sun.
OBSTACLES = (
    {"azimuth_deg": (60, 125), "elevation_deg": 14},
    {"azimuth_deg": (215, 240), "elevation_deg": 35, "modules": 1},
)
# Each with the alerts that it should raise from sweeps, and from operating points.
FAULTS = (
    ([{"kind": "series_resistance", "loss_fraction": 0.06}], {"series_resistance"}, None),
    ([{"kind": "shunt", "loss_fraction": 0.06}], {"shunt"}, None),
    ([{"kind": "missing_module"}], {"low_voltage"}, {"low_voltage"}),
    ([{"kind": "shade", "modules": 2}], {"mismatch"}, None),
    ([{"kind": "shade", "modules": 3, "hours": [9, 11]}], {"mismatch"}, None),
    ([{"kind": "soiling", "loss_fraction": 0.12}], {"soiling"}, {"soiling"}),
    ([{"kind": "open_circuit"}], {"open_circuit"}, {"open_circuit"}),
    ([{"kind": "sensor_stuck"}], {"sensor"}, {"sensor"}),
    ([{"kind": "sensor_fallen"}], {"sensor"}, {"sensor"}),
    ([{"kind": "sensor_stuck", "channel": "temperature"}], {"sensor"}, None),
    ([{"kind": "sensor_fallen", "channel": "temperature"}], {"sensor"}, None),
    ([{"kind": "series_resistance"}, {"kind": "shunt"}], {"series_resistance", "shunt"}, None),
    ([{"kind": "series_resistance"}, {"kind": "soiling"}], {"series_resistance", "soiling"}, None),
    (
        [{"kind": "missing_module"}, {"kind": "shade", "modules": 2}],
        {"low_voltage", "mismatch"},
        None,
    ),
)


def site(number, **keys):
    """The `number`th of a series of sites that differ in everything. Tables are merged."""
    usual = {
        "weather": {"climate": CLIMATES[number % 5], "longitude_deg": (number * 67) % 360 - 180},
        "seed": number,
        "start": datetime(2024, 1 + number * 5 % 12, 1, tzinfo=UTC),
        "module": {
            "technology": TECHNOLOGIES[number % 7],
            "modules_in_series": (1, 6, 12, 20)[number % 4],
            "strings_in_parallel": (1, 1, 2, 1, 4, 1)[number % 6],
        },
        "array": {
            "current_spread": (0, 0.01, 0.02)[number // 3 % 3],
            "clip_fraction": (None, 0.8, 0.65)[number // 2 % 3],
            "degradation_per_year": 0.005,
        },
        "sweep": {"interval_s": (1800, 1200, 600, 1800, 1200)[number // 4 % 5], "points": 60},
        "sensors": {"quality": QUALITIES[number % 3]},
    }
    for key, value in keys.items():
        usual[key] = usual.get(key, {}) | value if isinstance(value, dict) else value
    return Scenario(**usual)


def real_life(number):
    """The keys that give a healthy site what real logs show: seasons, shade, snow and stops."""
    return {
        "weather": {"realistic": True, "snow": True},
        "array": {
            "mounting": ("rack", "roof")[number % 2],
            "obstacles": OBSTACLES[: number % 3],
        },
        "inverter": {"brief_stops_per_year": 6, "tracking_scatter": 0.007},
        "sensors": {"snow_covers_sensor": number % 3 == 0},
    }


def stream(scenario, sweeps):
    return measurements(scenario, sweeps=sweeps, read_interval_s=None if sweeps else 900)


def false_alerts(events, scenario):
    """The alerts of a healthy site, but for those of snow or a stop on a day that had one."""
    plant = Plant(scenario)

    def is_true(alert):
        times_s = alert.time.timestamp() - np.arange(0, 86_400, 900)
        truths = [truth for time_s in times_s for truth in plant.truths(time_s)]
        if alert.kind == "snow":
            return any(truth.snowed for truth in truths)
        return alert.kind == "inverter_stopped" and any(truth.stopped for truth in truths)

    return [alert for alert in raised(events) if not is_true(alert)]


def listed(alerts):
    return ", ".join(f"{kind} {count}" for kind, count in Counter(a.kind for a in alerts).items())


def healthy_years(numbers):
    """Every fourth site has operating points only, and every other no datasheet."""
    alerts = alarms = 0
    for number in numbers:
        scenario, sweeps = site(number, **real_life(number)), number % 4 != 1
        module = scenario.module if number // 2 % 2 else unrated(scenario.module)
        events = play((item for item, _ in stream(scenario, sweeps)), module)
        models, false = of_kind(events, "model"), false_alerts(events, scenario)
        alerts, alarms = alerts + len(false), alarms + len(threshold_alarms(events))
        print(
            f"  {number:2} {scenario.weather.climate:12}{module.technology:5}"
            f"{scenario.sensors.quality:8}{'sweeps' if sweeps else 'points':7}"
            f"learned on day {(models[0].time - scenario.start).days if models else '-':>2}, "
            f"{len(models):2} versions, {len(of_kind(events, 'cleaning'))} cleanings",
            listed(false),
        )
    print(f"false alerts in {len(numbers)} array-years: {alerts}; plain threshold: {alarms}")


def home(number):
    """Three strings on two roofs without sensors. Every third has optimizers."""
    keys = real_life(number)
    keys["arrays"] = {
        "upper": {"modules_in_series": 10},
        "lower": {"modules_in_series": 8, "obstacles": keys["array"].pop("obstacles")},
        "side": {"modules_in_series": 7, "azimuth_deg": (260, 100)[number % 2]},
    }
    keys["array"] |= {"clip_fraction": None, "optimizer_voltage_v": (None, None, 380)[number % 3]}
    keys["sensors"]["fitted"] = ()
    keys["inverter"]["limit_w"] = 5200
    return site(number, module={"technology": "c-Si", "strings_in_parallel": 1}, **keys)


def healthy_homes(numbers):
    alerts = 0
    for number in numbers:
        scenario = home(number)
        false = false_alerts(watch(scenario), scenario)
        alerts += len(false)
        print(f"  {number:2} {scenario.weather.climate:12}", listed(false))
    print(f"false alerts in {len(numbers)} years of homes without sensors: {alerts}")


def faults(numbers):
    for sweeps in (True, False):
        print(
            f"from {'sweeps' if sweeps else 'operating points':44} named  median days  wrong causes"
        )
        for tables, from_sweeps, from_points in FAULTS:
            days, wrong = [], Counter()
            wanted = from_sweeps if sweeps else from_points
            for number in numbers if wanted else ():
                scenario = site(
                    number,
                    days=ONSET_DAY + 10,
                    start=datetime(2024, 4 + number % 5, 1, tzinfo=UTC),
                    module={
                        "modules_in_series": 10,
                        "strings_in_parallel": PARALLEL_STRINGS[number % 6],
                    },
                    faults=[table | {"start_day": ONSET_DAY} for table in tables],
                )
                pairs = list(stream(scenario, sweeps))
                onset = next(truth.time for _, truth in pairs if truth.day >= ONSET_DAY + 0.25)
                alerts = raised(play([item for item, _ in pairs], scenario.module))
                kinds = Counter(alert.kind for alert in alerts)
                wrong.update(kinds.keys() - wanted - {"underperformance"})
                wrong.update(f"{kind} again" for kind in wanted if kinds[kind] > 1)
                if wanted <= kinds.keys():
                    last = max(next(a.time for a in alerts if a.kind == kind) for kind in wanted)
                    days.append((last - onset).total_seconds() / 86400)
            if wanted:
                name = " + ".join(" ".join(map(str, table.values())) for table in tables)
                taken = median(days) if days else float("nan")
                print(
                    f"  {name:47}{len(days):3}/{len(numbers):<3}{taken:9.1f}    ", dict(wrong) or ""
                )


def rdtools_daily(samples, day_of):
    """SRR on the daily performance index from pvedge's baseline: low, ratio, high by day."""
    import pandas as pd
    from rdtools.soiling import soiling_srr

    rows = [
        (day_of[s.time], s.measured_w, s.expected_w, s.irradiance_w_m2)
        for s in samples
        if s.accepted and not s.learning
    ]
    days = pd.DataFrame(rows, columns=["day", "measured", "expected", "light"]).groupby("day").sum()
    days.index = pd.Timestamp("2000-01-01") + pd.to_timedelta(days.index, unit="D")
    days = days.asfreq("D")
    np.random.seed(0)
    _, _, info = soiling_srr(days.measured / days.expected, days.light, reps=200, recenter=False)
    profiles = pd.concat(info["stochastic_soiling_profiles"], axis=1)
    bands = profiles.quantile([0.025, 0.5, 0.975], axis=1).T
    return {(day - pd.Timestamp("2000-01-01")).days: tuple(row) for day, row in bands.iterrows()}


def soiling(numbers, quality):
    scores = defaultdict(list)
    cleanings = Counter()
    for number in numbers:
        weather = {"dust_per_day": (0.002, 0.004, 0.001)[number % 3], "wash_days": (120, 240)}
        sweep = {"interval_s": 1800, "points": 40}
        array = {"current_spread": 0.01, "clip_fraction": None, "degradation_per_year": 0}
        scenario = site(
            number, weather=weather, sensors={"quality": quality}, sweep=sweep, array=array
        )
        monitor, events, day_of, ratios = Monitor(scenario.module), [], {}, defaultdict(list)
        for item, truth in measurements(scenario):
            events += monitor.process(item)
            day_of[item.time] = int(truth.day)
            ratios[int(truth.day)].append((truth.soiling_ratio, truth.irradiance_w_m2))
        true = {
            day: np.average(np.array(v)[:, 0], weights=np.array(v)[:, 1])
            for day, v in ratios.items()
        }
        ours = {day_of[e.time]: (e.low, e.ratio, e.high) for e in of_kind(events, "soiling")}
        try:
            theirs = rdtools_daily(of_kind(events, "sample"), day_of)
        except Exception as error:  # SRR gives up where it finds no soiling interval
            print(f"  site {number}: RdTools gave no result ({type(error).__name__})")
            theirs = {}
        for name, daily in (("pvedge", ours), ("RdTools SRR", theirs)):
            for day in ours.keys() & daily.keys():
                low, ratio, high = daily[day]
                scores[name].append((abs(ratio - true[day]), low <= true[day] <= high, high - low))
        real = [day for day in true if true[day] - true.get(day - 1, 1) > 0.005]
        cleanings["true"] += sum(true[day] - true[day - 1] > 0.02 for day in real)
        for event in of_kind(events, "cleaning"):
            lately = any(0 <= day_of[event.time] - day <= 14 for day in real)
            cleanings["reported" if lately else "false"] += 1
    for name, rows in scores.items():
        error, covered, width = (fmean(column) for column in zip(*rows, strict=True))
        print(
            f"  {quality:8}{name:12} {len(rows):4} days, mean error {100 * error:.2f} points, "
            f"95 % interval {100 * width:.1f} points wide covers {covered:.1%}"
        )
    print(f"  {quality:8}cleanings: {dict(cleanings)} (true: those of 2 points or more)")


def healthy():
    print("SIMULATED, healthy")
    healthy_years(range(20))
    healthy_homes(range(5))


def faulty():
    print("SIMULATED, faults")
    faults(range(6))


def dusty():
    print("SIMULATED, a year of dust, rain and washing at each of five sites")
    for quality in ("good", "typical"):
        soiling(range(5), quality)


PARTS = {part.__name__: part for part in (healthy, faulty, dusty)}


def main(names=()):
    warnings.simplefilter("ignore")
    for name in names or PARTS:
        PARTS[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
