"""What the healthy array makes in a year, from the days that have been seen."""

import math
from dataclasses import dataclass, field

from pvedge.physics.sun import YEAR_DAYS, YEAR_S, orbit_at

MONTHS = 12

# A month's mean rests on the days of about its last three years.
_MOST_DAYS = 90
# A tilted array evens out the seasons. Its energy goes with about this power of the light that a
# horizontal plane gets above the atmosphere, at the Bavarian home and in Madrid alike.
_SEASON_EXPONENT = 0.7


@dataclass
class YearlyEnergy:
    """For each twelfth of the year that has been seen, a day's mean energy and the days in it."""

    months: dict[int, tuple[float, int]] = field(default_factory=dict)
    usual_day_wh: float = 0.0
    total_wh: float = 0.0

    @property
    def season_share(self) -> float:
        """The energy of a day at this time of year, over that of the year's mean day."""
        return self.usual_day_wh * YEAR_DAYS / self.total_wh if self.total_wh else 1.0

    def add(self, seconds: float, energy_wh: float, latitude_deg: float | None) -> None:
        """Take in a day, and work out `total_wh` and the `usual_day_wh` of this season anew."""
        month = int(seconds % YEAR_S / YEAR_S * MONTHS)
        mean_wh, days = self.months.get(month, (0.0, 0))
        days = min(days + 1, _MOST_DAYS)
        self.months[month] = mean_wh + (energy_wh - mean_wh) / days, days
        seen = sum(days for _, days in self.months.values())
        self.usual_day_wh += max(1 / seen, 0.05) * (energy_wh - self.usual_day_wh)
        if len(self.months) == MONTHS:
            self.total_wh = YEAR_DAYS / MONTHS * sum(mean for mean, _ in self.months.values())
            return
        shape = [_season(month, latitude_deg) for month in range(MONTHS)]
        made_wh = sum(mean * days for mean, days in self.months.values())
        due = sum(shape[month] * days for month, (_, days) in self.months.items())
        self.total_wh = YEAR_DAYS / MONTHS * sum(shape) * made_wh / due


def _season(month: int, latitude_deg: float | None) -> float:
    """A month's relative energy. The daily light is cos φ·cos δ·sin ω + ω·sin φ·sin δ."""
    if latitude_deg is None:
        return 1.0
    latitude = math.radians(min(max(latitude_deg, -65), 65))
    declination = math.radians(orbit_at((month + 0.5) / MONTHS * YEAR_S).declination_deg)
    sunset = math.acos(-math.tan(latitude) * math.tan(declination))
    light = math.cos(latitude) * math.cos(declination) * math.sin(sunset)
    return float((light + sunset * math.sin(latitude) * math.sin(declination)) ** _SEASON_EXPONENT)
