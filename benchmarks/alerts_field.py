"""Alerts through real years: Madrid's seven arrays and the Bavarian home, beside the release.

`python -m benchmarks.alerts_field [PART...]`. The arrays' events are as ../shared/data labels them.
"""

import json
import math
import sys
from collections import Counter
from dataclasses import replace
from datetime import timedelta
from itertools import groupby
from multiprocessing import Pool
from statistics import median

from benchmarks.release import RELEASE_VERSION, release_tree
from pvedge.monitor import ArraySetup, SiteMonitor, moments
from pvedge.physics.irradiance import Plane
from tests.support.field_logs import BLAMING, Log, aged, at, scaled
from tests.support.monitoring import of_kind, raised
from tests.support.paths import SHARED_DATA

MADRID = ("s02", "s11", "s08", "s10", "s01", "s04", "s05")
HOME = ("a1", "a2", "b")
# The array, the onset, the days allowed, and the right kind.
LABELLED = [
    *((name, "2015-08-01", 5, "sensor") for name in ("s02", "s08", "s10", "s11")),
    *((name, "2020-11-01", 5, "sensor") for name in ("s01", "s05")),
    ("s10", "2015-06-08", 5, "sensor"),
    ("s02", "2021-08-16", 5, "sensor"),
    ("s08", "2016-03-08", 5, "sensor"),
    ("s08", "2022-10-10", 5, "sensor"),
    ("s02", "2016-11-18", 3, "inverter_stopped"),
    ("s08", "2016-05-26", 3, "inverter_stopped"),
    ("s11", "2023-03-31", 3, "inverter_stopped"),
    ("s04", "2019-04-08", 3, "underperformance"),
    ("s01", "2016-07-21", 25, "soiling"),
    *((name, "2021-01-07", 7, "snow") for name in ("s02", "s08", "s10", "s11")),
]
RDTOOLS_PER_YEAR = {"s02": -0.0030, "s11": -0.0028, "s08": -0.0288}
MADRID_YEARS = 10.9
STEPS_S = (900, 300)
TRIAL_EVERY = timedelta(days=29)


def summary(events):
    days = of_kind(events, "day")
    years = (days[-1].time - days[0].time).days / 365.25
    messages = [each for each in events if each.event in ("alert", "recurrence")]
    blaming = Counter(each.kind for each in raised(events) if each.kind in BLAMING)
    rates = of_kind(events, "degradation")
    rate = rates and rates[-1]
    ageing = (
        f"{100 * rate.rate_per_year:+.2f} ({100 * rate.low:+.2f} to {100 * rate.high:+.2f})"
        if rate
        else ""
    )
    return (
        f"{len(messages) / years:.1f} messages a year; blaming {dict(blaming)}; {ageing} % a year"
    )


def days_to_name(events, onset, kind):
    """An alert that already stands at the onset, and is recent, counts as naming it at once."""
    onset, ended = (
        at(onset),
        {e.id: e.time for e in of_kind(events, "alert") if e.state == "cleared"},
    )
    for alert in raised(events):
        stands = alert.id not in ended or ended[alert.id] > onset
        if alert.kind == kind and stands and alert.time > onset - timedelta(days=30):
            return max((alert.time - onset).total_seconds() / 86_400, 0)
    return math.inf


def madrid(pool):
    """Each array alone, with only what its module file says."""
    for step_s in STEPS_S:
        logs = [Log((name,), step_s=step_s) for name in MADRID]
        runs = dict(zip(MADRID, pool.map(Log.events, logs, 1), strict=True))
        print(f"MADRID every {step_s // 60} minutes")
        for name, events in runs.items():
            peer = (
                f"; RdTools {100 * RDTOOLS_PER_YEAR[name]:+.2f}" if name in RDTOOLS_PER_YEAR else ""
            )
            print(f"  {name}: {summary(events)}{peer}")
            print("    " + ", ".join(f"{each.time:%F} {each.kind}" for each in raised(events)))
        delays = [days_to_name(runs[name], onset, kind) for name, onset, _, kind in LABELLED]
        late = [
            (*each, delay) for each, delay in zip(LABELLED, delays, strict=True) if delay > each[2]
        ]
        print(f"  {len(LABELLED) - len(late)} of {len(LABELLED)} labels named; late: {late}")


def release(pool):
    """The two sound arrays through the last release."""
    with release_tree() as tree:
        for name in MADRID[:2]:
            log = SHARED_DATA / "madrid" / name
            replay = (
                "-m",
                "pvedge",
                "replay",
                f"{log}.csv.gz",
                "--module",
                f"{log}.toml",
                "--json",
            )
            lines = tree.python(*replay).stdout.splitlines()
            told = [
                json.loads(line) for line in lines if '"alert"' in line or '"recurrence"' in line
            ]
            blaming = Counter(
                e["kind"] for e in told if e.get("state") == "raised" and e["kind"] in BLAMING
            )
            print(
                f"RELEASE {RELEASE_VERSION}, {name}: {len(told) / MADRID_YEARS:.1f} a year; "
                f"blaming {dict(blaming)}"
            )


def _aged_run(log):
    return log.events(aged(at("2013-02-01"), 0.015))


def ageing(pool):
    logs = [Log((name,), step_s=step_s) for step_s in STEPS_S for name in MADRID[:2]]
    for log, events in zip(logs, pool.map(_aged_run, logs, 1), strict=True):
        print(f"AGED by 1.5 % a year, {log.names[0]} every {log.step_s} s: {summary(events)}")


def trials(log, faults, months=range(1, 13)):
    """Write each fault into the first array at many dates, each time from the state of that day.

    A fault is (current, voltage, days). With sensors the days are sunny ones: three hours above
    600 W/m². It counts if that array alone is blamed in time, with the loss right to a third.
    """
    modules, site = log.description()
    name, monitor = log.names[0], SiteMonitor(modules, site)
    days = [
        (date, list(group))
        for date, group in groupby(moments(log.points()), lambda m: m[0].time.date())
    ]
    sunny = [
        not log.sensors
        or sum((m[0].irradiance_w_m2 or 0) > 600 for m in day) * log.step_s >= 10_800
        for _, day in days
    ]
    results, due = {fault: [] for fault in faults}, days[0][0] + 2 * TRIAL_EVERY
    for index, (date, day) in enumerate(days):
        states = (
            date >= due
            and date.month in months
            and {each: one.state() for each, one in monitor.monitors.items()}
        )
        if states and not any(
            one.status(day[0][0].time).alerts for one in monitor.monitors.values()
        ):
            due = date + TRIAL_EVERY
            for fault in faults:
                ends = [at for at in range(index, min(index + 40, len(days))) if sunny[at]][
                    fault[2] - 1 :
                ]
                if ends and (days[ends[0]][0] - date).days <= ends[0] - index + 2:
                    setups = {
                        each: ArraySetup(modules[each], state=states[each]) for each in modules
                    }
                    later = [m for _, each in days[index : ends[0] + 1] for m in each]
                    results[fault].append(_trial(SiteMonitor(setups, site), name, later, fault))
        for points in day:
            monitor.process(*points)
    lines = []
    for (current, voltage, limit), delays in results.items():
        found = [each for each in delays if each is not None]
        lines.append(
            f"  {name} of {len(log.names)}: I x{current}, V x{voltage} within {limit} days: "
            f"{len(found)} of {len(delays)}, median {median(found or [math.nan]):.1f} days"
        )
    return "\n".join(lines)


def _trial(monitor, name, later, fault):
    current, voltage, _ = fault
    start = later[0][0].time
    change, alerts = scaled(name, start, current, voltage), []
    for points in [*later, None]:
        alerts += raised(monitor.process(*map(change, points)) if points else monitor.finish())
        if named := [each for each in alerts if each.kind in {*BLAMING, "inverter_stopped"}]:
            right = {each.array for each in named} == {name} and len(named) == len(alerts)
            sized = abs(named[0].loss_fraction / (1 - current * voltage) - 1) < 1 / 3
            return (named[0].time - start).total_seconds() / 86_400 if right and sized else None
    return None


def injected(pool):
    with_sensors = [(0.5, 1, 2), (1, 0.92, 5), (0.93, 1, 5)]
    for step_s in STEPS_S:
        print(f"INJECTED into Madrid in every season, every {step_s // 60} minutes, in sunny days")
        logs = [Log((name,), step_s=step_s) for name in MADRID[:2]]
        logs.append(Log(("s05",), end="2020-10-01", step_s=step_s))
        print(*pool.starmap(trials, [(log, with_sensors) for log in logs], 1), sep="\n")


def home(pool):
    site = Log(HOME, step_s=300, sensors=False, located=True)
    alone, summer = replace(site, names=HOME[:1]), range(3, 11)
    cases = [
        (site, [(0.94, 1, 10), (1, 0.967, 10), (0, 0, 1)], summer),
        (alone, [(1, 0.85, 10), (0.75, 1, 30), (0, 1, 3)], summer),
    ]
    pending = pool.starmap_async(trials, cases, 1)
    logs = site, replace(site, names=("a1", "b")), alone
    for log, events in zip(logs, pool.map(Log.events, logs, 1), strict=True):
        print(f"HOME, {', '.join(log.names)}: {summary(events)}")
        print(
            "    "
            + ", ".join(f"{each.time:%F} {each.array} {each.kind}" for each in raised(events))
        )
    print("INJECTED into a1 from March to October", *pending.get(), sep="\n")


def _estimate(name):
    log = Log((name,), "2011-01-01", "2013-01-01", 300, sensors=False, located=True)
    modules, site = log.description()
    module = modules[name].model_copy(update={"tilt_deg": None, "azimuth_deg": None})
    monitor = SiteMonitor({name: module}, site).monitors[name]
    time = [monitor.process(point)[-1].time for point in log.points()][-1]
    watch = monitor.status(time).watch
    return Plane(watch["estimated_tilt_deg"], watch["estimated_azimuth_deg"])


def orientation(pool):
    for name, plane in zip(HOME, pool.map(_estimate, HOME), strict=True):
        print(f"ORIENTATION of {name}: {plane}, {plane.angle_to_deg(Plane(45, 195)):.1f}° out")


def sensorless(pool):
    groups = (("s01", "s04", "s05"), ("s02", "s11", "s08"))
    logs = [Log(names, sensors=False, located=True) for names in groups]
    runs = pool.map(Log.events, logs, 1)
    print("MADRID without its sensors, every 15 minutes")
    for names, events in zip(groups, runs, strict=True):
        print(
            "    "
            + ", ".join(f"{each.time:%F} {each.array} {each.kind}" for each in raised(events))
        )
        for name in names:
            print(f"  {name}: {summary([each for each in events if each.array == name])}")


def _restarts(log, every_days, days):
    """Stretches of a log, one of which begins every so many days."""
    starts = range(0, (at(log.end) - at(log.start)).days, every_days)
    dates = [at(log.start) + timedelta(days=each) for each in starts]
    return [
        replace(log, start=f"{date:%F}", end=f"{date + timedelta(days=days):%F}") for date in dates
    ]


def _blamed(log):
    return [f"{e.time:%F} {e.array} {e.kind}" for e in raised(log.events()) if e.kind in BLAMING]


def starts(pool):
    """A new monitor knows least, so it is started at many dates and run for five months."""
    spans = ("2013-03-10", "2015-02-01"), ("2018-08-10", "2020-03-01")
    years = "2007-06-01", "2015-06-01"
    sites = {
        "five Madrid arrays": [
            Log((name,), *span) for name in ("s02", "s11", "s08", "s10", "s05") for span in spans
        ],
        "the home": [Log(HOME, *years, located=True)],
        "a2 alone": [Log(("a2",), *years)],
        "a1 and the noisy b": [Log(("a1", "b"), *years)],
    }
    for title, logs in sites.items():
        runs = pool.map(_blamed, [each for log in logs for each in _restarts(log, 70, 150)], 1)
        blamed = [alert for run in runs for alert in run]
        print(f"STARTS of {title}: {len(blamed)} blaming alerts in {len(runs)} runs {blamed}")


PARTS = {
    part.__name__: part
    for part in (madrid, release, ageing, injected, home, orientation, sensorless, starts)
}


def main(names=()):
    if not SHARED_DATA.is_dir():
        print("alerts_field: skipped, the public measurements are absent")
        return
    with Pool() as pool:
        for name in names or PARTS:
            PARTS[name](pool)
            sys.stdout.flush()


if __name__ == "__main__":
    main(sys.argv[1:])
