"""How well an array is watched, and how fast it ages, in sentences."""

from pvedge.events import Json


def watch_lines(watch: Json) -> list[tuple[str, str]]:
    """A state's `watch` as pairs of label and text. A state of release 0.1.0 has none."""
    if not watch:
        return []
    smallest, of_voltage = (watch.get(f"smallest_{each}loss_fraction") for each in ("", "voltage_"))
    finest = f"About {100 * smallest:.0f}\u00a0%" if smallest else "That takes a few days to learn"
    if smallest and of_voltage:
        finest += f" of the current, or {100 * of_voltage:.0f}\u00a0% of the voltage"
    lines = [
        ("How it is judged", watch.get("compared_with") or ""),
        ("Smallest loss it can find", f"{finest}."),
        ("What it cannot see", " ".join(watch.get("cannot_see") or ())),
        ("What would help", " ".join(watch.get("would_help") or ())),
    ]
    return [(label, text) for label, text in lines if text]


def describe_degradation(event: Json) -> str:
    """A `degradation` event's rate and its interval."""
    rate, least, most = (-100 * event[key] for key in ("rate_per_year", "high", "low"))
    if least <= 0 <= most:
        return f"It is too early to give a rate. The array loses at most {most:.1f}\u00a0% a year."
    if most < 0:
        return f"No ageing is seen: the power has risen by {-rate:.2f}\u00a0% a year."
    return (
        f"The array loses {rate:.2f}\u00a0% of its power a year (between {least:.2f} and "
        f"{most:.2f}\u00a0%). About 0.5\u00a0% is normal."
    )
