"""How closely this site's sensor and array agree: by brightness, and by time of day."""

from dataclasses import dataclass, field
from statistics import fmean, median
from typing import NamedTuple

from pvedge.diagnosis.watch import DAY_S

MAD_TO_SPREAD = 1.48

_BAND_W_M2 = 200
# Until the site has shown better: below 400, to 600, to 800, and above 800 W/m².
_FIRST_SPREADS = (0.12, 0.08, 0.04, 0.025)
_LEAST_SPREAD = 0.002
_USABLE_SPREAD = 0.02
_FEWEST_SAMPLES = 3
_HOUR_GAIN = 0.2


class LevelSample(NamedTuple):
    """A level in steady light."""

    hour: int
    irradiance_w_m2: float
    level: float


class DayLevel(NamedTuple):
    """A day's level, and its samples' spread before and after allowing for the time of day."""

    level: float
    raw_spread: float
    spread: float
    samples: int


def hour_of(seconds: float) -> int:
    """The hour of the UTC day."""
    return int(seconds % DAY_S // 3600)


def spread_about(values: list[float], centre: float) -> float:
    """A standard deviation that outliers do not move."""
    return MAD_TO_SPREAD * median(abs(value - centre) for value in values)


def _band(irradiance_w_m2: float) -> int:
    return min(max(int(irradiance_w_m2 // _BAND_W_M2) - 1, 0), len(_FIRST_SPREADS) - 1)


@dataclass
class LevelProfile:
    """`by_hour` is learned only from differences within a day, so it cannot absorb dirt."""

    spreads: list[float] = field(default_factory=lambda: list(_FIRST_SPREADS))
    by_hour: dict[int, float] = field(default_factory=dict)

    def spread(self, irradiance_w_m2: float) -> float:
        """How far a healthy level strays in this light."""
        return self.spreads[_band(irradiance_w_m2)]

    def is_telling(self, irradiance_w_m2: float) -> bool:
        """Whether levels in this light are about as good as the site's best."""
        band = _band(irradiance_w_m2)
        return band > 0 and self.spreads[band] <= max(_USABLE_SPREAD, 1.7 * min(self.spreads))

    def corrected(self, sample: LevelSample) -> float:
        """The level less what is usual for its hour."""
        return sample.level / self.by_hour.get(sample.hour, 1.0)

    def day_level(self, samples: list[LevelSample]) -> DayLevel | None:
        """None without enough samples in good light at hours that can be compared."""
        telling = [each for each in samples if self.is_telling(each.irradiance_w_m2)]
        known = [each for each in telling if each.hour in self.by_hour or not self.by_hour]
        if len(known) < _FEWEST_SAMPLES:
            return None
        levels = sorted(map(self.corrected, known))
        quarter = (len(levels) + 1) // 4
        level = fmean(levels[quarter : len(levels) - quarter])
        raw = [each.level for each in telling]
        return DayLevel(
            level, spread_about(raw, median(raw)), spread_about(levels, level), len(levels)
        )

    def begin(self, samples: list[LevelSample]) -> None:
        """Start from the samples that the baseline was learned with."""
        self.learn_spreads(samples, 1.0, gain=0.4)
        if all(_band(each.irradiance_w_m2) < len(self.spreads) - 1 for each in samples):
            # A site that never gets so bright must not be held to that band's standard.
            self.spreads[-1] = max(self.spreads[-2:])
        self.learn_hours(samples, 1.0)

    def learn_hours(self, samples: list[LevelSample], level: float) -> None:
        """Take in how the hours of a day at `level` differed."""
        hours: dict[int, list[float]] = {}
        for each in samples:
            if self.is_telling(each.irradiance_w_m2):
                hours.setdefault(each.hour, []).append(each.level / level)
        seen = {hour: min(max(median(values), 0.9), 1.1) for hour, values in hours.items()}
        misses = {hour: seen[hour] - self.by_hour[hour] for hour in seen if hour in self.by_hour}
        misses = {hour: min(max(miss, -0.03), 0.03) for hour, miss in misses.items()}
        for hour in seen:
            if hour not in misses:
                self.by_hour[hour] = seen[hour]
            elif len(misses) >= _FEWEST_SAMPLES:
                self.by_hour[hour] += _HOUR_GAIN * (misses[hour] - fmean(misses.values()))

    def learn_spreads(self, samples: list[LevelSample], level: float, gain: float = 0.12) -> None:
        """Take in how far a day's samples lay from `level`. Trust is lost faster than won."""
        for band, spread in enumerate(self.spreads):
            levels = [
                self.corrected(s) / level for s in samples if _band(s.irradiance_w_m2) == band
            ]
            if len(levels) >= _FEWEST_SAMPLES:
                seen = min(max(spread_about(levels, 1.0), _LEAST_SPREAD), 4 * spread, 0.3)
                self.spreads[band] += (0.4 if seen > spread else gain) * (seen - spread)
