"""The report's sentences."""

import math
from datetime import datetime, tzinfo

from pvedge.events import Json
from pvedge.web.wording import count, day, moment, number, percent

_CLEANINGS = {"recorded": ", by a wash", "rain": ", by rain", "detected": ", by rain or a wash"}


def describe_modules(module: Json) -> str:
    """How many modules, and their rating where it is known."""
    if not module:
        return ""
    strings = module["strings_in_parallel"]
    modules = module["modules_in_series"] * strings
    text = count(modules, f"{module['technology']} module")
    if strings > 1:
        text += f" in {strings} strings"
    if "imp_a" in module and "vmp_v" in module:
        text += f", rated {number(modules * module['imp_a'] * module['vmp_v'])}\u00a0W"
    return f"{text}."


def describe_dirt(days: list[Json], cleanings: list[Json]) -> str:
    """The last and the worst soiling, the cleanings, and whether a wash pays."""
    known = [each for each in days if each["soiling"]]
    last, worst = known[-1], min(known, key=lambda each: each["soiling"]["ratio"])
    soiling = last["soiling"]
    loss, least, most = (max(0, 1 - soiling[key]) for key in ("ratio", "high", "low"))
    parts = [
        f"On {day(last['date'])} dirt was costing {percent(loss)} of the power "
        f"(between {percent(least)} and {percent(most)})."
    ]
    if worst["soiling"]["ratio"] < min(soiling["ratio"], 1) - 0.01:
        peak = percent(1 - worst["soiling"]["ratio"])
        parts.append(f"At its worst, on {day(worst['date'])}, it cost {peak}.")
    if cleanings:
        times = "once," if len(cleanings) == 1 else f"{len(cleanings)} times, last"
        when, cause = day(cleanings[-1]["date"]), _CLEANINGS[cleanings[-1]["cause"]]
        parts.append(f"The modules were cleaned {times} on {when}{cause}.")
    if (payback := soiling["cleaning_pays_in_days"]) is not None:
        parts.append(f"A wash would pay for itself in {count(math.ceil(payback), 'day')}.")
    return " ".join(parts)


def describe_sweep(sweep: Json, zone: tzinfo) -> str:
    """When and in what weather a curve was taken."""
    weather = [
        f"{value:.0f}\u00a0{unit}"
        for value, unit in ((sweep["irradiance_w_m2"], "W/m²"), (sweep["temperature_c"], "°C"))
        if value is not None
    ]
    taken = moment(datetime.fromisoformat(sweep["time"]), zone)
    return f"Taken on {taken}{', at ' if weather else ''}{' and '.join(weather)}."


def describe_baseline(baseline: Json | None, zone: tzinfo) -> str:
    """What the array is compared with, and how exact that is."""
    if baseline is None:
        return "There is no baseline yet: it is learned from steady, sunny readings."
    report = baseline["model"]["report"]
    source = report["source"].replace("_", " ")
    basis = "the datasheet" if source == "datasheet" else f"{report['samples']:,} {source}"
    adopted = day(baseline["time"].astimezone(zone).date().isoformat())
    text = f"The array is compared with its baseline of {adopted}, which rests on {basis}."
    if errors := report["held_out"]:
        text += (
            f" On readings it was not fitted to, it matched the power within "
            f"{percent(errors['pmp_mean_error'])} on average; "
            "the light sensor's own error may add to that."
        )
    return text
