"""Shade at places of the sun that were seen clear before.

Fixed shade creeps over the map a little each day, and is learned as it comes. Shade that costs a
real share of a day all at once, where the sun has just been seen or was seen in an earlier season,
is new. It is then kept out of the pattern.
"""

from dataclasses import dataclass, field

import numpy as np

from pvedge.diagnosis.references.comparison import SUNNY, Compared, Comparison
from pvedge.diagnosis.solar_clock import COLUMNS
from pvedge.diagnosis.trends.level import DAYS_OF_EVIDENCE

# A slot is shaded if it lacks this share of its power. Angles and spectra take less.
SHADE_DEPTH = 0.08

_EDGE_SLOTS = 2
# A clear winter day has about this many slots of full sun.
_SUNNY_DAY_SLOTS = 14.0


@dataclass
class NewShade:
    """The shaded `columns`, the sunny `days` on which they were seen, and what they cost.

    `depth` is the share of the power that is lost meanwhile, and `share` that of the day's energy.
    """

    days: int = 0
    columns: list[int] = field(default_factory=list)
    depth: float = 0.0
    share: float = 0.0
    since_s: float = 0.0
    since_wh: float = 0.0
    noon_s: float = 0.0

    @property
    def stands(self) -> bool:
        """Whether it has been seen often enough for an alert."""
        return self.days >= DAYS_OF_EVIDENCE

    def observe(
        self,
        results: list[tuple[Comparison, Compared]],
        least_share: float,
        noon_s: float,
        start_wh: float,
    ) -> None:
        """Take in a day's comparison of the current, followed by that of the voltage if any."""
        misses, patterns, seen = np.zeros(COLUMNS), np.zeros(COLUMNS), np.zeros(COLUMNS, bool)
        today = np.zeros(COLUMNS)
        for comparison, (_, _, slots, miss) in results:
            if self.days and comparison.pattern.learned:
                # A dull week must not let the shade pass for that of a new place of the sun.
                comparison.today.familiar[self.columns] = True
            sunny = (slots.sunshine > SUNNY) & comparison.today.familiar[slots.columns]
            columns = slots.columns[sunny]
            misses[columns] += comparison.pattern.agreed(columns, miss[sunny])
            patterns += comparison.today.values
            seen[columns], today[columns] = True, today[columns] + miss[sunny]
        if not (self.days or misses.min() < -SHADE_DEPTH):
            return
        # The edge of known shade moves by a slot or two from one year to the next.
        known = np.convolve(patterns < -SHADE_DEPTH, np.ones(2 * _EDGE_SLOTS + 1), "same") > 0
        shaded = (misses < -SHADE_DEPTH) & ~known
        slots, energy = results[0][1].slots, np.zeros(COLUMNS)
        energy[slots.columns] = slots.suns
        energy *= np.exp(np.minimum(patterns, 0))
        lost = float(energy[shaded] @ (1 - np.exp(misses[shaded])))
        # Shade gives nothing back. Where other hours gain as much, the pattern was simply wrong.
        gained = float(energy @ np.where(misses > SHADE_DEPTH, np.minimum(misses, 1.0), 0.0))
        # Of a dull day's energy, one sunny hour would be a large share.
        share = lost / max(float(energy.sum()), _SUNNY_DAY_SLOTS) if gained < lost / 2 else 0.0
        unseen = [each for each in self.columns if not seen[each]] if self.days else []
        # Only sunshine in most of its hours shows what the shade costs, or that it has gone.
        mostly_seen = 2 * len(unseen) < len(self.columns) or not self.days
        if share > least_share * (0.5 if self.stands else 1):
            if not self.days:
                # A miss counts as agreed only on its second day.
                self.days, self.since_s, self.since_wh = 1, noon_s, start_wh
            self.days, self.noon_s = self.days + 1, noon_s
            self.columns = sorted([*np.flatnonzero(shaded).tolist(), *unseen])
            if mostly_seen:
                self.depth, self.share = lost / float(energy[shaded].sum()), share
        elif self.days and mostly_seen:
            depth = -float(np.median(today[self.columns][seen[self.columns]]))
            self.days *= depth > SHADE_DEPTH and (self.stands or share > least_share / 2)
