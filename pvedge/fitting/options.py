"""The choices that a fit of one curve offers, importable without NumPy."""

import math
from collections.abc import Iterable, Mapping
from typing import Literal

from pvedge.errors import InputError

ModelName = Literal["sdm", "ddm", "tdm"]
Objective = Literal["exact", "residual"]
SpaceName = Literal["reduced", "full"]
Bounds = Mapping[str, tuple[float, float]]

DIODES = {"sdm": 1, "ddm": 2, "tdm": 3}
TEMPERATURE_RANGE_C = (-200.0, 250.0)
# A bound beyond this limits no circuit, and would only make a search overflow.
_LARGEST = 1e15


def parameter_names(diodes: int) -> list[str]:
    """The parameters in the order of a vector in `pvedge.fitting.objective`."""
    numbers = range(1, diodes + 1)
    return [
        "photocurrent_a",
        "shunt_resistance_ohm",
        *(f"saturation_current_{number}_a" for number in numbers),
        "series_resistance_ohm",
        *(f"ideality_{number}" for number in numbers),
    ]


def expand_bounds(bounds: Bounds, diodes: int) -> dict[str, tuple[float, float]]:
    """Checked bounds under the parameters' own names. One diode's bound overrides its group's."""
    names = parameter_names(diodes)
    groups = {"saturation_current_a": names[2 : 2 + diodes], "ideality": names[-diodes:]}
    expanded: dict[str, tuple[float, float]] = {}
    for name in sorted(bounds, key=lambda name: name not in groups):
        if name not in groups and name not in names:
            known = ", ".join([*names, *groups])
            raise InputError(f"this model has no parameter {name!r} to bound; it has {known}")
        expanded |= dict.fromkeys(groups.get(name, [name]), _checked(name, bounds[name]))
    return expanded


def parse_bounds(texts: Iterable[str]) -> dict[str, tuple[float, float]]:
    """Bounds from texts of the form NAME=LOW:HIGH."""
    bounds = {}
    for text in texts:
        name, _, span = text.partition("=")
        try:
            low, high = map(float, span.split(":"))
        except ValueError:
            raise InputError(
                f"--bound {text!r} is not of the form NAME=LOW:HIGH, such as ideality=1:2"
            ) from None
        bounds[name.strip()] = low, high
    return bounds


def _checked(name: str, span: tuple[float, float]) -> tuple[float, float]:
    try:
        low, high = map(float, span)
    except (TypeError, ValueError):
        raise InputError(f"the bound on {name} must be two numbers, not {span!r}") from None
    if not 0 <= low <= high or low > _LARGEST:
        raise InputError(
            f"the bound on {name} must have 0 ≤ low ≤ high and a finite low, not {low:g}:{high:g}"
        )
    if high == 0 and name.startswith(("ideality", "shunt")):
        raise InputError(f"the bound on {name} must reach above 0")
    return low, high if high <= _LARGEST else math.inf
