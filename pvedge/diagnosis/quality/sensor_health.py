"""Whether the sensors can be trusted, going by the array that they stand beside."""

from dataclasses import dataclass, field

import numpy as np

from pvedge.diagnosis.features.daily_totals import DayTable
from pvedge.diagnosis.references.comparison import Compared
from pvedge.diagnosis.robust import line_through
from pvedge.diagnosis.solar_clock import HOUR_S
from pvedge.diagnosis.trends.level import LevelTrend
from pvedge.physics.sun import DAY_S

UNTESTED = "untested"

# A sensor must work for this share of the time that it failed before it is trusted again, up to
# about two weeks of daylight. A loose wire comes and goes, so after a relapse it must work for
# several times as long.
_PROOF_SHARE, _LONGEST_PROOF_S = 0.4, 100 * HOUR_S
_RELAPSE_S, _RELAPSE_PROOF = 200 * DAY_S, 8.0
# Meanwhile this much failing starts the proof anew, and after this much working it is used again.
_RECURRENCE_S, _USABLE_S = 3 * HOUR_S, 16 * HOUR_S

# The probe is checked on days with this many slots in this much light, over this range of it.
_FEWEST_SLOTS, _LEAST_SUNS, _LEAST_RANGE_SUNS = 8, 0.2, 0.3
# A probe has come off if it feels less than this share of the sun's usual heating.
_LEAST_HEATING_SHARE = 0.5
_FIRST_HEATING_K_PER_SUN = 28.0
# From one day to the next the weather moves the modules' temperature by about 5 K, so the voltage
# can vouch for the probe only beyond about three times that.
_LARGEST_OFFSET_K = 14.0
# No cold spell is deeper than about four times that.
_COLDEST_SPELL_K = 21.0
_LARGEST_SCATTER_K = 5.0
# The voltage has habits only after this many days.
_WEATHER_DAYS = 3


@dataclass
class SensorHealth:
    """One sensor. `bad_s` and `good_s` are the daylight for which it has failed and worked.

    `failed_s` counts all of its failing time, and `ended_s` is when it was last trusted again.
    """

    seen: bool = False
    failed: bool = False
    problem: str | None = None
    since_s: float = 0.0
    bad_s: float = 0.0
    good_s: float = 0.0
    failed_s: float = 0.0
    ended_s: float | None = None
    relapsed: bool = False

    def fail(self, problem: str, time_s: float, seconds: float, needed_s: float) -> None:
        """The sensor was wrong for `seconds` of daylight."""
        if not (self.failed or self.bad_s):
            self.since_s = time_s
        self.bad_s = min(self.bad_s + seconds, max(needed_s, self.bad_s))
        if self.failed:
            self.failed_s += seconds
            if self.bad_s >= min(needed_s, _RECURRENCE_S):
                self.good_s = 0.0
            return
        self.problem = problem
        if self.bad_s > 0.99 * needed_s:
            self.relapsed = self.has_failed_lately(time_s)
            self.failed, self.failed_s = True, self.bad_s + self.relapsed * self.failed_s
            self.good_s = 0.0

    def work(self, time_s: float, seconds: float) -> None:
        """The sensor was right for `seconds` of daylight."""
        self.bad_s = max(self.bad_s - seconds, 0.0)
        if not self.failed:
            return
        self.good_s += seconds
        proof_s = min(_PROOF_SHARE * self.failed_s, _LONGEST_PROOF_S)
        # A sensor that was merely absent has shown that it works as soon as it is back.
        absent = self.problem is not None and self.problem.startswith("no_")
        proof_s *= _RELAPSE_PROOF if self.relapsed else 0 if absent else 1
        if self.good_s >= max(proof_s, _RECURRENCE_S):
            self.failed, self.bad_s, self.ended_s = False, 0.0, time_s

    def has_failed_lately(self, time_s: float) -> bool:
        """Whether a new failure would be a relapse."""
        return self.ended_s is not None and abs(time_s - self.ended_s) < _RELAPSE_S

    @property
    def is_usable(self) -> bool:
        """Whether its readings count. Those of a failed one do once it has worked for two days."""
        return not self.failed or self.good_s > _USABLE_S

    def trust(self) -> None:
        """Someone has mended it."""
        self.failed, self.bad_s, self.ended_s = False, 0.0, None


@dataclass
class Sensors:
    """Both sensors, and how much the sun usually warms the probe."""

    irradiance: SensorHealth = field(default_factory=SensorHealth)
    temperature: SensorHealth = field(default_factory=SensorHealth)
    heating_k_per_sun: float = _FIRST_HEATING_K_PER_SUN

    def probe_problem(
        self,
        day: DayTable,
        by_probe: tuple[Compared, LevelTrend],
        by_weather: tuple[Compared, LevelTrend],
        voltage_per_k: float,
        patterned: bool,
    ) -> str | None:
        """What a day shows to be wrong with the probe, with the voltage as a second thermometer.

        It is `UNTESTED` after a day that could not have shown a probe that has come off.

        Where the two disagree, the odd one out is the one that has left its own habits: it no
        longer warms with the sun, or it jumps about, or it has moved while the other has not. Until
        the voltage is `patterned`, only the last can be told.
        """
        compared, trend = by_probe
        offset_k = _offset_k(compared, trend, voltage_per_k)
        weather_k = _offset_k(*by_weather, voltage_per_k)
        problem = "temperature_low" if offset_k > 0 else "temperature_high"
        # Shade makes the voltage jump between two values, and either may be taken for the day's.
        jumps_k = by_weather[0].spread / abs(voltage_per_k)
        moved = by_weather[1].days > _WEATHER_DAYS and abs(offset_k) > max(
            _LARGEST_OFFSET_K, 3 * abs(weather_k), jumps_k
        )
        # A cold spell can hide lost cells, but it can neither add any nor make up for so many.
        if moved and not 0 < offset_k < _COLDEST_SPELL_K + weather_k:
            return problem
        # A probe that has been loose before, or hardly feels the sun, is doubted much sooner.
        too_cold = offset_k > max(_LARGEST_OFFSET_K / 2, 2 * weather_k)
        if too_cold and self.temperature.has_failed_lately(day.time_s.item(0)):
            return problem
        bright = compared.slots.suns > _LEAST_SUNS
        suns = compared.slots.suns[bright]
        if not patterned or suns.size < _FEWEST_SLOTS or np.ptp(suns) < _LEAST_RANGE_SUNS:
            return UNTESTED
        probe_c = day.by_column(day.temperature_c)[compared.slots.columns[bright]]
        heating, scatter_k = line_through(suns, probe_c)
        true_heating, true_scatter_k = line_through(
            suns, probe_c + compared.misses[bright] / voltage_per_k
        )
        least = _LEAST_HEATING_SHARE * self.heating_k_per_sun
        if (heating < least and (too_cold or true_heating - heating > least)) or (
            moved and heating < 1.5 * least
        ):
            return "temperature_low"
        disagreement_k = compared.spread / abs(voltage_per_k)
        if min(scatter_k, disagreement_k) > _LARGEST_SCATTER_K and scatter_k > 2 * true_scatter_k:
            return "temperature_implausible"
        if heating < least:
            return UNTESTED
        if not self.temperature.failed:
            self.heating_k_per_sun += 0.03 * (heating - self.heating_k_per_sun)
        return None


def _offset_k(compared: Compared, trend: LevelTrend, voltage_per_k: float) -> float:
    """How much warmer than usual the voltage says that the cells are."""
    if trend.usual is None:
        return 0.0
    return (compared.day.level - trend.usual - trend.stepped) / voltage_per_k
