"""`soiling`: less light reaches all the cells alike, as under dust."""

from dataclasses import dataclass

from pvedge.diagnosis.alerts.finding import Finding, percent
from pvedge.diagnosis.detectors.base import Array, Detector, compared_with
from pvedge.diagnosis.features.daily_totals import DayTable
from pvedge.diagnosis.references.agreement import total_loss
from pvedge.diagnosis.trends.causes import strings_lost
from pvedge.events import Json

_LOOK = "Look at the glass from the ground, and have the modules washed if it is dirty."
_RECORD = "Then record the wash with `pvedge cleaned` or the button on the page."


@dataclass
class Soiling(Detector):
    """The trend of the current holds the loss, and the filter its size.

    Dirt that has crept in is `costly` from the day on which a wash was first worth asking for.
    """

    kind = "soiling"
    costly: bool = False

    def see_day(self, array: Array, day: DayTable) -> None:
        if not array.losses_of(self.kind):
            self.costly = False
            return
        # A wash is worth the energy that it wins back, and a winter's day has less to win.
        share = (self.findings(array)[0].loss or 0.0) * min(array.history.yearly.season_share, 1.0)
        self.costly |= share >= array.settings.soiling_loss_fraction

    def findings(self, array: Array) -> list[Finding]:
        dirt, losses = array.history.soiling, array.losses_of(self.kind)
        estimate = dirt.estimate
        if not losses:
            if not estimate or 1 - estimate.ratio < array.settings.soiling_loss_fraction / 2:
                return []
            loss, since_s = 1 - estimate.ratio, dirt.last_s or 0.0
            words: Json = {"summary": "", "advice": "", "lost_wh": dirt.lost_wh}
            return [Finding(kind=self.kind, since_s=since_s, loss=loss, tentative=True, **words)]
        finding = self.from_losses(array, losses, summary="", advice=f"{_LOOK} {_RECORD}")
        loss, lost_wh = total_loss(losses), max(dirt.lost_wh, finding.lost_wh or 0.0)
        if estimate:
            # The filter follows the dirt as it grows, unless it has had too few days to catch up.
            if 1 - estimate.ratio > loss / 2 and any(
                each.growing or not each.sudden for each in losses
            ):
                loss, lost_wh = 1 - estimate.ratio, dirt.lost_wh
            finding.evidence |= estimate._asdict()
        finding.loss, finding.lost_wh = loss, lost_wh
        finding.summary = f"The current is {percent(loss)} lower {compared_with(losses[0])}."
        days = array.cleaning_pays_in_days(loss)
        finding.evidence |= {
            "energy_lost_since_cleaning_wh": finding.lost_wh,
            "cleaning_pays_in_days": days,
        }
        if days is not None:
            finding.advice = (
                f"Have the modules washed if no rain is due within {max(round(days), 1)} days, by "
                f"when the wash will have paid for itself. {_RECORD}"
            )
        if any(each.sudden for each in losses):
            strings = array.module.strings_in_parallel
            fault = "a fault"
            if lost := strings_lost(total_loss(losses), strings):
                fault = f"a blown fuse, since that is also the share of {lost} of {strings} strings"
            finding.summary += " It fell suddenly, as after muddy rain."
            finding.advice += f" If the glass is clean, have an installer look for {fault}."
        else:
            finding.tentative = not (self.costly or array.live.alerts.find(self.kind, "array"))
        return [finding]
