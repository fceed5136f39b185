"""Where a host-stepped sweep puts its points, and when it must stop."""

from collections.abc import Sequence
from dataclasses import dataclass

from pvedge.devices.errors import LimitError

Point = tuple[float, float]

# Above 1, steps crowd toward open circuit, where the current changes fastest.
_CROWDING = 1.7


def fractions_of_span(points: int) -> list[float]:
    """How far each step after the open-circuit point lies toward short circuit, up to 1."""
    return [(step / (points - 1)) ** _CROWDING for step in range(1, points)]


@dataclass(frozen=True)
class Limits:
    """The most that a converter or load may be asked to take."""

    voltage_v: float
    current_a: float
    power_w: float

    def excess(self, voltage_v: float, current_a: float, power_w: float) -> str | None:
        """Words for the first limit that is exceeded, if any is."""
        for value, limit, unit in (
            (voltage_v, self.voltage_v, "V"),
            (current_a, self.current_a, "A"),
            (power_w, self.power_w, "W"),
        ):
            if value > limit:
                return f"{value:.4g} {unit}, over the limit of {limit:g} {unit}"
        return None

    def check(self, voltage_v: float, current_a: float) -> None:
        """Raise LimitError if this point is beyond a limit."""
        if excess := self.excess(abs(voltage_v), abs(current_a), abs(voltage_v * current_a)):
            raise LimitError(f"sweep stopped: the array would give {excess}")

    def check_next(self, measured: Sequence[Point], voltage_v: float) -> None:
        """Raise LimitError before a step down to `voltage_v` takes the array beyond a limit.

        An I-V curve bends toward lower current, so its last chord errs on the safe side.
        """
        if len(measured) >= 2:
            (earlier_v, earlier_a), (last_v, last_a) = measured[-2:]
            if earlier_v > last_v:
                # Capped, because noise on a short chord would otherwise be blown up.
                chords = min((last_v - voltage_v) / (earlier_v - last_v), 3.0)
                self.check(voltage_v, last_a + max(last_a - earlier_a, 0.0) * chords)
