"""The cause of a lasting loss, from how it came and from which quantity it took."""

from collections.abc import Collection
from dataclasses import dataclass, field

from pvedge.diagnosis.references.agreement import Loss
from pvedge.diagnosis.references.comparison import Compared
from pvedge.diagnosis.robust import line_through
from pvedge.diagnosis.settings import MonitorSettings
from pvedge.diagnosis.trends.level import DAYS_OF_EVIDENCE, LevelTrend
from pvedge.events import AlertKind
from pvedge.physics.sun import DAY_S

# Muddy rain took 15 % from a Madrid array in a week. Dirt does not take much more at once, and
# never takes more than the second share.
LARGEST_FILM, _LARGEST_DIRT = 0.22, 0.5
_MOST_STRINGS, _STRING_TOLERANCE = 12, 0.02
# An array that loses much of its current runs at a slightly different voltage.
_SIDE_EFFECT_SHARE, _SAME_ONSET_S = 0.25, 5 * DAY_S
# A loss of voltage that grows with the light by over this share of itself is a resistance's.
_RESISTIVE_SLOPE = 0.55


@dataclass
class VoltageSlope:
    """How a loss of voltage went with the light on its first days: 0 if not, 1 if in proportion."""

    slopes: list[float] = field(default_factory=list)

    def observe(self, compared: Compared, trend: LevelTrend) -> bool:
        """Take in a day. Returns whether a loss is showing that the trend has not yet taken up."""
        if trend.usual is None or trend.smallest is None:
            return False
        deviation = compared.day.level - trend.usual - trend.stepped
        if deviation > -trend.smallest / 2:
            self.slopes = self.slopes if trend.steps else []
            return False
        suns = compared.slots.suns
        if len(self.slopes) < DAYS_OF_EVIDENCE and suns.max() > 2 * suns.min():
            slope = line_through(suns, compared.misses)[0]
            self.slopes.append(slope * float(suns @ suns / suns.sum()) / deviation)
        return not trend.gradual

    @property
    def is_resistive(self) -> bool:
        """Whether most of those days showed a loss that grows with the light."""
        return 2 * sum(slope > _RESISTIVE_SLOPE for slope in self.slopes) > len(self.slopes)


def strings_lost(fraction: float, strings: int) -> int:
    """How many of the parallel strings this loss is the share of, or 0."""
    lost = round(fraction * strings)
    tolerance = min(_STRING_TOLERANCE, 0.25 / strings)
    fits = strings <= _MOST_STRINGS and abs(fraction - lost / strings) < tolerance
    return lost if fits and lost < strings else 0


def name_causes(
    losses: list[Loss],
    settings: MonitorSettings,
    strings: int,
    voltage_is_cells: bool,
    known_since_s: list[float],
    twins: Collection[str],
) -> list[tuple[AlertKind, Loss]]:
    """Each loss under its kind of alert, without those that only follow from another.

    `voltage_is_cells` is false if a loss of voltage may be one of resistance or of the curve's
    shape. `twins` are the partners that lie in the array's own plane.
    """
    named: list[tuple[AlertKind, Loss]] = []
    for loss in losses:
        if loss.quantity == "current":
            kind = _cause_of_current(loss, strings)
        elif any(_is_side_effect(loss, other) for other in losses):
            continue
        else:
            kind = "low_voltage" if voltage_is_cells else "underperformance"
        # The shape of a curve and a twin string are about twice as sure as the level of a sensor.
        sure = loss.quantity == "voltage" or loss.partner in twins
        least = settings.underperformance_loss_fraction * (0.45 if sure else 1)
        # A loss that was named yesterday keeps its name, so that one at the limit does not flap.
        if kind != "underperformance" or loss.fraction >= least or loss.since_s in known_since_s:
            named.append((kind, loss))
    return named


def _cause_of_current(loss: Loss, strings: int) -> AlertKind:
    if not loss.sudden:
        return "soiling" if loss.fraction < _LARGEST_DIRT else "underperformance"
    if loss.fraction > LARGEST_FILM - _STRING_TOLERANCE * 2 and strings_lost(
        loss.fraction, strings
    ):
        return "open_circuit"
    # Dirt falls on all the arrays of a site, so one that drops alone more likely has a fault.
    film = loss.fraction < LARGEST_FILM and (loss.growing or not loss.partner)
    return "soiling" if film else "underperformance"


def _is_side_effect(voltage: Loss, current: Loss) -> bool:
    return (
        current.quantity == "current"
        and voltage.fraction < _SIDE_EFFECT_SHARE * current.fraction
        and abs(voltage.since_s - current.since_s) < _SAME_ONSET_S
    )
