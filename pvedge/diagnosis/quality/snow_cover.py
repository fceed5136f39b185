"""Whether snow lies on the array, so that its output says nothing of its health.

Snow needs a dark day to fall on, and cold to stay. A probe shows the cold. Without one the time of
year stands in for it, and the loss must then also be nearly total or erratic, which no fault is.
"""

import math
from dataclasses import dataclass

from pvedge.diagnosis.solar_clock import HOUR_S
from pvedge.physics.sun import DAY_S, YEAR_DAYS

# Melting snow holds a module near freezing, and its back a few kelvin above.
SNOW_C = 4.0
# Snow that takes less than this share does not stand out from the scatter of dull winter days.
LEAST_SNOW_LOSS = 0.3
# A whole cover takes more than this share, which no dirt, shade or sensor does.
NEARLY_ALL = 0.7

# A day on which snow can fall has less than this share of a clear day's light.
_DARK_DAY = 0.45
_FRESH_S = 3 * DAY_S
_SIGNS_S, _CLEAR_S = 0.65 * HOUR_S, 2 * HOUR_S
_THAWED_C = 12.0
# What slides down a flat array bypasses whole rows of cells, as steadily as a fault. On Madrid's
# s05 that lasted for at least six days after the rest had gone.
_LINGERING_S = 10 * DAY_S
# No cover outlasts this, so that no fault can hide behind it for longer.
_LONGEST_COVER_S = 45 * DAY_S
# Snow falls around the coldest time, 25 January in the north. For each degree of latitude beyond
# the second value it can fall three days earlier and later: until 12 March in Madrid, and until
# 8 April in Bavaria. The third is assumed where the latitude is not known.
_COLDEST_DAY, _SNOWLESS_DEG, _USUAL_LATITUDE_DEG, _DAYS_PER_DEG = 24, 25.0, 50.0, 3.0
# Days shorter than this are a winter's. They shorten by at most the second value each day.
_SHORT_DAY_S, _SHORTENING_S = 11.5 * HOUR_S, 400.0
# A cover that has cost less than this share of a usual day was a frosty dawn.
_FROST_SHARE = 0.1


def is_winter(seconds: float, latitude_deg: float | None, daylight_s: float) -> bool:
    """Whether it is the time of year for snow. Without a location, a short day tells."""
    from_coldest = abs((seconds / DAY_S - _COLDEST_DAY + YEAR_DAYS / 2) % YEAR_DAYS - YEAR_DAYS / 2)
    days = _DAYS_PER_DEG * (abs(latitude_deg or _USUAL_LATITUDE_DEG) - _SNOWLESS_DEG)
    in_north, in_south = from_coldest < days, from_coldest > YEAR_DAYS / 2 - days
    if latitude_deg is None:
        return 0 < daylight_s < _SHORT_DAY_S and (in_north or in_south)
    return bool(latitude_deg) and (in_north if latitude_deg > 0 else in_south)


@dataclass
class SnowCover:
    """The latest cover began at `since_s`, last showed at `seen_s`, and has cost `lost_wh`.

    `winter` is set on days when snow is possible for all that an array without a probe can tell,
    and `today` on days that snow has spoilt. `daylight_s` is the length of the recent days.
    """

    covered: bool = False
    today: bool = False
    winter: bool = False
    daylight_s: float = 0.0
    dark_s: float | None = None
    signs_s: float = 0.0
    clear_s: float = 0.0
    since_s: float = 0.0
    seen_s: float = 0.0
    ended_s: float | None = None
    lost_wh: float = 0.0
    possible_wh: float = 0.0

    def could_have_fallen(self, seconds: float) -> bool:
        """Whether there has lately been a day dark enough for snow, or snow itself."""
        dark = self.dark_s is not None and abs(seconds - self.dark_s) < _FRESH_S
        return dark or self.lies_about(seconds)

    def lies_about(self, seconds: float) -> bool:
        """Whether this array is covered, or has been within the last days."""
        return self.covered or (self.ended_s is not None and abs(seconds - self.ended_s) < _FRESH_S)

    def note_length(self, lit_s: float) -> None:
        """Take in how long a day's output lasted. One that was cut short changes little."""
        self.daylight_s = max(lit_s, self.daylight_s - _SHORTENING_S)

    def note_day(self, seconds: float, clearness: float) -> None:
        """Take in a day's share of a clear day's light."""
        if clearness < _DARK_DAY:
            self.dark_s = seconds
        if self.covered and abs(seconds - self.since_s) > _LONGEST_COVER_S:
            self.covered, self.dark_s, self.ended_s = False, None, None
        self.today, self.signs_s = self.covered, 0.0

    def note_loss(self, seconds: float, length_s: float, temperature_c: float, dark: bool) -> None:
        """A slot of an array with a probe showed a loss, perhaps in `dark` weather."""
        self.clear_s = 0.0
        if temperature_c < SNOW_C and (dark or self.could_have_fallen(seconds)):
            self.signs_s += length_s
            if self.signs_s > 0.99 * _SIGNS_S:
                self.cover(seconds - self.signs_s)

    def note_no_loss(self, seconds: float, length_s: float, usual_day_wh: float) -> None:
        """A slot of an array with a probe showed none, in good light."""
        self.signs_s, self.clear_s = 0.0, self.clear_s + length_s
        if self.clear_s >= _CLEAR_S:
            self.uncover(seconds, usual_day_wh)

    def note_stop(self, seconds: float, temperature_c: float) -> None:
        """An array that gives nothing while its modules are warm is not under snow."""
        if temperature_c > _THAWED_C and abs(seconds - self.since_s) < DAY_S / 2:
            self.uncover(seconds, math.inf)

    def cover(self, seconds: float) -> None:
        """Snow has lain since then."""
        if not self.lies_about(seconds):
            self.since_s, self.lost_wh, self.possible_wh = seconds, 0.0, 0.0
        self.covered, self.today, self.seen_s = True, True, seconds

    def may_linger(self, seconds: float) -> bool:
        """Whether a strip of the cover may still lie along the modules' lower edge."""
        return self.covered and abs(seconds - self.seen_s) < _LINGERING_S

    def uncover(self, seconds: float, usual_day_wh: float) -> None:
        """The snow has gone. What cost little is forgotten."""
        if self.covered:
            self.covered, self.ended_s = False, seconds
            if self.lost_wh < _FROST_SHARE * usual_day_wh:
                self.today, self.ended_s = False, None

    def count(self, possible_wh: float, measured_wh: float) -> None:
        """Book a slot's energy under the snow."""
        if not math.isnan(measured_wh):
            self.possible_wh += possible_wh
            self.lost_wh += max(possible_wh - measured_wh, 0.0)
