"""Which readings can be trusted, judged from the readings before them."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from pvedge.diagnosis.reading import Reading, Reason

DARK_W_M2 = 20.0

_IRRADIANCE_RANGE_W_M2 = (-50.0, 1800.0)
_TEMPERATURE_RANGE_C = (-50.0, 100.0)
_LONGEST_STEP_S = 5400.0
_SMOOTH_LIGHT = 0.04
# The sun's own arc departs from a straight line by this much over two half hours.
_ARC_W_M2 = 30.0
_STEADY_RATIO = 0.05
_LOCKED_RATIO = 0.012
_SWEEP_CHANGE = (0.02, 0.08)
_FLAT_POWER = 0.008
_FLAT_SAMPLES = 4
# Voltage grows with the logarithm of current by about this share; the rest of its change is heat.
_VOLTAGE_PER_LOG_CURRENT = {"sweep": 0.045, "key_points": 0.045, "operating_point": 0.02}


class Verdict(NamedTuple):
    """What is wrong with each sensor, and whether the light is steady enough to compare levels."""

    irradiance: Reason | None
    temperature: Reason | None
    steady: bool


@dataclass
class Sensor:
    """How often it has lately been absurd; its run of one value, and what moved meanwhile."""

    doubt: float = 0.0
    value: float | None = None
    since_s: float = 0.0
    witness: float | None = None
    witness_s: float = 0.0
    stuck: bool = False
    moved: float = 0.0
    least: float = 0.0
    most: float = 0.0

    def is_absurd(self, value: float, limits: tuple[float, float]) -> bool:
        """A sensor that keeps giving nonsense is not believed when it is plausible by chance."""
        absurd = not limits[0] <= value <= limits[1]
        self.doubt = min(self.doubt + 1, 4.0) if absurd else max(self.doubt - 0.5, 0.0)
        return absurd or self.doubt > 1

    def is_stuck(
        self, value: float, witness: float | None, seconds: float, travel: float, least_s: float
    ) -> bool:
        """Whether the witness has travelled that far, in several steps, while the value stood."""
        if value != self.value:
            self.value, self.since_s, self.witness, self.stuck = value, seconds, None, False
        if witness is not None:
            if self.witness is None or abs(seconds - self.witness_s) > 2 * _LONGEST_STEP_S:
                self.moved = self.least = self.most = 0.0
            else:
                self.moved += max(-0.3 * travel, min(witness - self.witness, 0.3 * travel))
                self.least, self.most = min(self.least, self.moved), max(self.most, self.moved)
            self.witness, self.witness_s = witness, seconds
            self.stuck |= self.most - self.least > travel and abs(seconds - self.since_s) >= least_s
        return self.stuck


@dataclass
class Gate:
    """The recent past of one stream of readings: sweeps, or operating points."""

    trail: list[tuple[float, float, float]] = field(default_factory=list)
    irradiance: Sensor = field(default_factory=Sensor)
    temperature: Sensor = field(default_factory=Sensor)
    flat_run: tuple[float, float, float, int] = (0.0, 0.0, 0.0, 0)
    ceiling_w: float | None = None
    usual_change: float = 0.01
    tracer_noise_a: float | None = None

    def check(self, reading: Reading) -> Verdict:
        """Judge `reading`, and strike from it what cannot be trusted."""
        irradiance = self._irradiance_fault(reading)
        if irradiance:
            reading.irradiance_w_m2 = None
        temperature = self._temperature_fault(reading)
        if temperature:
            reading.temperature_c = None
        if reading.source == "operating_point" and not reading.flaw and self._is_clipped(reading):
            reading.flaw = "curtailed"
        if not reading.flaw and self._light_moved(reading):
            reading.flaw = "light_changing"
        self._recall_noise(reading)
        return Verdict(irradiance, temperature, self._is_steady(reading))

    def _irradiance_fault(self, reading: Reading) -> Reason | None:
        value = reading.irradiance_w_m2
        if value is None:
            return "no_irradiance"
        if self.irradiance.is_absurd(value, _IRRADIANCE_RANGE_W_M2):
            return "irradiance_implausible"
        usable = reading.current_a and not reading.flaw and value > DARK_W_M2
        witness = math.log(reading.current_a) if usable and reading.current_a else None
        stuck = self.irradiance.is_stuck(value, witness, reading.seconds, 0.15, 2700)
        return "irradiance_stuck" if stuck else None

    def _temperature_fault(self, reading: Reading) -> Reason | None:
        value = reading.temperature_c
        if value is None:
            return "no_temperature"
        if self.temperature.is_absurd(value, _TEMPERATURE_RANGE_C):
            return "temperature_implausible"
        witness = None
        bright = (reading.irradiance_w_m2 or 0) > 10 * DARK_W_M2
        if reading.voltage_v and reading.current_a and bright and not reading.flaw:
            share = _VOLTAGE_PER_LOG_CURRENT[reading.source]
            witness = math.log(reading.voltage_v) - share * math.log(reading.current_a)
        stuck = self.temperature.is_stuck(value, witness, reading.seconds, 0.035, 7200)
        return "temperature_stuck" if stuck else None

    def _light_moved(self, reading: Reading) -> bool:
        """Whether the readings before and after a sweep differ by more than the sensor's noise."""
        if reading.light_change_w_m2 is None or (reading.irradiance_w_m2 or 0) < 5 * DARK_W_M2:
            return False
        change = abs(reading.light_change_w_m2) / (reading.irradiance_w_m2 or 1)
        # Equal steps up and down settle on the median.
        self.usual_change *= 1.05 if change > self.usual_change else 1 / 1.05
        self.usual_change = min(max(self.usual_change, 0.002), 0.05)
        return change > min(max(_SWEEP_CHANGE[0], 4 * self.usual_change), _SWEEP_CHANGE[1])

    def _recall_noise(self, reading: Reading) -> None:
        """One sweep can look smooth by chance, so none is taken as quieter than this tracer is."""
        if not (reading.outline and reading.current_a):
            return
        noise_a = reading.outline.noise * reading.current_a
        usual_a = noise_a if self.tracer_noise_a is None else self.tracer_noise_a
        self.tracer_noise_a = usual_a + 0.1 * (min(noise_a, 3 * usual_a) - usual_a)
        if usual_a > noise_a:
            reading.outline = replace(reading.outline, noise=min(usual_a / reading.current_a, 0.1))

    def _is_clipped(self, reading: Reading) -> bool:
        """Whether power sits at a ceiling, found where it once stood still as the light moved."""
        power_w, light_w_m2 = reading.power_w or 0.0, reading.irradiance_w_m2 or 0.0
        flat_w, dimmest, brightest, count = self.flat_run
        if abs(power_w - flat_w) > _FLAT_POWER * flat_w or light_w_m2 < 10 * DARK_W_M2:
            flat_w, dimmest, brightest, count = power_w, light_w_m2, light_w_m2, 0
        dimmest, brightest = min(dimmest, light_w_m2), max(brightest, light_w_m2)
        self.flat_run = flat_w, dimmest, brightest, min(count + 1, _FLAT_SAMPLES)
        if count + 1 >= _FLAT_SAMPLES and brightest > 1.08 * dimmest:
            self.ceiling_w = flat_w
        elif self.ceiling_w and power_w > 1.03 * self.ceiling_w:
            self.ceiling_w = None
        return self.ceiling_w is not None and power_w > (1 - 2 * _FLAT_POWER) * self.ceiling_w

    def _is_steady(self, reading: Reading) -> bool:
        """Whether the light moves smoothly, or the array follows the sensor whatever it does."""
        light_w_m2, seconds = reading.irradiance_w_m2, reading.seconds
        if light_w_m2 is None or light_w_m2 < DARK_W_M2 or not reading.current_a:
            return False
        ratio = reading.current_a / light_w_m2
        trail = [past for past in self.trail if 0 < seconds - past[0] <= 2 * _LONGEST_STEP_S]
        self.trail = [*trail[-1:], (seconds, light_w_m2, ratio)]
        if not reading.timed or not trail or seconds - trail[-1][0] > _LONGEST_STEP_S:
            return True
        changes = [abs(past[2] - ratio) / ratio for past in trail]
        if len(trail) < 2 or max(changes) < _LOCKED_RATIO:
            return max(changes) < _LOCKED_RATIO
        (first_s, first_w_m2, _), (last_s, last_w_m2, _) = trail
        step_s = seconds - last_s
        line_w_m2 = last_w_m2 + (last_w_m2 - first_w_m2) * min(step_s / (last_s - first_s), 3)
        allowed_w_m2 = _SMOOTH_LIGHT * light_w_m2 + _ARC_W_M2 * (step_s / 1800) ** 2
        return abs(light_w_m2 - line_w_m2) < allowed_w_m2 and changes[-1] < _STEADY_RATIO
