"""One solar day's sums. It ends with the light, wherever midnight falls in the time stamps."""

from dataclasses import dataclass, field
from datetime import datetime

from pvedge.diagnosis.gate import DARK_W_M2
from pvedge.diagnosis.level import LevelSample
from pvedge.diagnosis.reading import Reading
from pvedge.diagnosis.watch import DAY_S

_LONGEST_STEP_S = 5400.0
_LEVEL_SPACING_S = 570.0
_DUSK_S = 1800.0
_SHORTEST_AFTERNOON_S = 4 * 3600.0
_FROST_C = 2.0


def is_lit(reading: Reading) -> bool:
    """Whether the sensor shows daylight or, without one, the array gives power."""
    if reading.irradiance_w_m2 is not None:
        return reading.irradiance_w_m2 > DARK_W_M2 / 2
    return (reading.power_w or 0.0) > 1.0


@dataclass
class Day:
    """`noon_s` is the mean time of the day's light so far.

    `rated_wh` is what the rated power would give in that light at the modules' temperature, and
    `compared_wh` what was measured while that was known.
    """

    last_time: datetime
    noon_s: float
    lit_s: float
    light_sum: float = 0.0
    measured_wh: float = 0.0
    expected_wh: float = 0.0
    insolation_wh_m2: float = 0.0
    rated_wh: float = 0.0
    compared_wh: float = 0.0
    unexpected_wh: float = 0.0
    sweep_cost_wh: float = 0.0
    frost: bool = False
    previous: tuple[float, float, float | None, float | None, float] | None = None
    tracked_s: float | None = None
    levels: list[LevelSample] = field(default_factory=list)
    level_s: float | None = None

    def is_over(self, reading: Reading) -> bool:
        """Whether `reading` belongs to the night after this day, or to another day."""
        since_noon_s = reading.seconds - self.noon_s
        if abs(since_noon_s) > DAY_S / 2:
            return True
        dusk = not is_lit(reading) and reading.seconds - self.lit_s > _DUSK_S
        return dusk and since_noon_s > _SHORTEST_AFTERNOON_S and reading.irradiance_w_m2 is not None

    def add(self, reading: Reading, expected_w: float | None, rated_w: float | None) -> None:
        """Count a reading, with what the model and the rating give in its conditions."""
        seconds, light_w_m2 = reading.seconds, max(reading.irradiance_w_m2 or 0.0, 0.0)
        self.last_time = reading.time
        self.frost |= reading.temperature_c is not None and reading.temperature_c < _FROST_C
        if is_lit(reading):
            weight = light_w_m2 or 100.0
            self.lit_s, self.light_sum = seconds, self.light_sum + weight
            self.noon_s += (seconds - self.noon_s) * weight / self.light_sum
        if reading.power_w is None:
            return
        if reading.source == "operating_point":
            self.tracked_s = seconds
        elif self.tracked_s is not None and abs(seconds - self.tracked_s) < _LONGEST_STEP_S / 3:
            # The operating points say what was delivered, and a sweep only what could have been.
            return
        before, self.previous = (
            self.previous,
            (seconds, reading.power_w, expected_w, rated_w, light_w_m2),
        )
        if before is None or not 0 < seconds - before[0] <= _LONGEST_STEP_S:
            return
        half_h = (seconds - before[0]) / 7200
        measured_wh = half_h * (before[1] + reading.power_w)
        self.measured_wh += measured_wh
        self.insolation_wh_m2 += half_h * (before[4] + light_w_m2)
        if expected_w is None or before[2] is None:
            self.unexpected_wh += measured_wh
        else:
            self.expected_wh += half_h * (before[2] + expected_w)
        if rated_w is not None and before[3] is not None:
            self.rated_wh += half_h * (before[3] + rated_w)
            self.compared_wh += measured_wh

    def add_level(self, sample: LevelSample, seconds: float) -> None:
        """Keep a level for the day's soiling ratio, at most one in ten minutes."""
        if self.level_s is None or abs(seconds - self.level_s) >= _LEVEL_SPACING_S:
            self.level_s = seconds
            kept = LevelSample(sample.hour, round(sample.irradiance_w_m2), round(sample.level, 4))
            self.levels = [*self.levels[-149:], kept]

    @property
    def whole_expected_wh(self) -> float | None:
        """The expected energy, unless it misses part of what was measured."""
        whole = self.expected_wh > 0 and self.unexpected_wh <= 0.02 * self.measured_wh
        return self.expected_wh if whole else None

    @property
    def performance_ratio(self) -> float | None:
        """The temperature-corrected performance ratio of IEC 61724-1, on the DC side."""
        return self.compared_wh / self.rated_wh if self.rated_wh > 0 else None
