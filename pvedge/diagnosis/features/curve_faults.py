"""What one curve shows against the baseline: a step, added resistance, a leak, missing voltage."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pvedge.diagnosis.baseline.datasheet_check import RESISTIVE_LOSS, Shortfall
from pvedge.diagnosis.features.deviation import TYPICAL_W_M2, Deviation
from pvedge.diagnosis.features.reading import Reading
from pvedge.events import Json
from pvedge.fitting.explanation import Explanation
from pvedge.physics.shaded_string import SHUNT

_SPREADS = 3.0
_SERIES_LIGHT_W_M2 = 350.0
_SHUNT_LIGHT_W_M2 = 600.0
_DOUBT_PER_K = 0.0004
# Shade lowers Voc by up to this share for each factor of e in the light that it takes. Below the
# second figure, too little is known of the shaded cells to say whether others are missing.
_VOC_PER_LOG_LIGHT, _DEEPEST_WITH_VOLTAGE = 0.05, 0.3
# Half the light on some cells leaves Voc about 2 % too high for the current that they let pass.
_RAISED_VOC = 1.01
# Of Isc and Voc. Healthy curves miss by under a fifth of this, so beyond it nothing is sized.
_MOST_MISFIT = 0.01
# An error of the current's scale explains at most this much series resistance, as a loss.
_MOST_APPARENT_LOSS = 0.1


class Standard(NamedTuple):
    """What a curve is held to.

    `rough` is set when the model was not fitted to this kind of measurement of this array, and
    `outside_k` is how far the temperature lies beyond those that it was fitted to.
    """

    least_loss: float
    rough: bool
    outside_k: float
    shortfall: Shortfall

    def limit(self, noise: "Noise", rough_loss: float, from_day_one: float) -> float:
        """The smallest loss that counts."""
        if self.rough or from_day_one:
            return max(rough_loss, self.least_loss)
        return max(self.least_loss + _DOUBT_PER_K * self.outside_k, _SPREADS * noise.spread)


@dataclass
class Noise:
    """A quantity's scatter, from successive differences, so that a growing fault adds nothing."""

    spread: float = 0.003
    last: float | None = None

    def add(self, value: float) -> None:
        """Take in the next value."""
        if self.last is not None:
            seen = min(abs(value - self.last), 4 * self.spread + 0.001)
            self.spread += 0.04 * (seen - self.spread)
        self.last = value


class Symptom(NamedTuple):
    """Whether a curve shows a fault and, if so, the share of the power that it costs.

    A fault that may be `hidden` behind steps is not absent enough to clear an alert.
    """

    present: bool
    loss: float = 0.0
    evidence: Json | None = None
    hidden: bool = False


ABSENT = Symptom(False)


@dataclass
class CurveFaults:
    """None stands for what the curve cannot tell. An `even` curve has no steps."""

    standard: Standard
    even: bool = True
    mismatch: Symptom | None = None
    series: Symptom | None = None
    shunt: Symptom | None = None
    voltage_loss: float | None = None


def faults_without_baseline(shape: Explanation | None, standard: Standard) -> CurveFaults:
    """Steps need no baseline."""
    faults = CurveFaults(standard)
    if shape:
        faults.even = shape.cause not in ("shaded", "misfit")
        if shape.is_judged:
            faults.mismatch = _steps(shape, shape.shade_loss, standard)
    return faults


@dataclass
class CurveScatter:
    """The scatter that this site's sweeps have shown, against which each new one is judged."""

    series_noise: Noise = field(default_factory=Noise)
    shunt_noise: Noise = field(default_factory=Noise)
    steady_level: float = 1.0

    def faults_of(self, reading: Reading, found: Deviation, standard: Standard) -> CurveFaults:
        """What a set of key points shows, or a sweep that has been explained on the baseline."""
        shape = reading.explanation
        faults = faults_without_baseline(shape, standard)
        faults.voltage_loss = found.voltage_loss if faults.even else None
        if not (shape and shape.misfit is not None and shape.is_judged and reading.outline):
            return faults
        if not shape.shaded and shape.misfit > _MOST_MISFIT + 2 * reading.outline.noise:
            return CurveFaults(standard, even=False)
        if reading.steady and found.level:
            self.steady_level += 0.3 * (min(found.level, 1.0) - self.steady_level)
        if shape.shaded:
            faults.voltage_loss = _voltage_loss_beside_shade(reading, shape, found)
            if not standard.rough:
                # The power that is measured against the baseline bounds what the fit infers.
                loss = min(shape.shade_loss, found.shape_loss + standard.least_loss / 2)
                faults.mismatch = _steps(shape, loss, standard)
        elif not standard.rough and (hidden := _shade_without_steps(reading, shape, found)):
            faults.even, faults.voltage_loss = False, None
            faults.mismatch = hidden if hidden.loss >= standard.least_loss else None
            return faults
        if not standard.rough or (faults.even and found.light_w_m2 >= _SHUNT_LIGHT_W_M2):
            faults.series = self._series(found, standard, faults.even)
            faults.shunt = self._shunt(found, standard, faults.even)
        return faults

    def _series(self, found: Deviation, standard: Standard, even: bool) -> Symptom | None:
        """A resistance is scored by its cost in full sun, whatever the light is now."""
        if found.light_w_m2 < _SERIES_LIGHT_W_M2:
            return None
        per_ohm, before = 1000 / found.light_w_m2 / found.load_ohm, standard.shortfall.series
        score = found.added_series_ohm * per_ohm + before
        if even:
            self.series_noise.add(score)
        limit = standard.limit(self.series_noise, RESISTIVE_LOSS, before)
        # A lost string, or a current sensor that reads low, raises every resistance in proportion.
        apparent = found.terms[1] * per_ohm * (1 / min(found.level or 1, self.steady_level) - 1)
        beyond_scale = score - 1.2 * min(apparent, _MOST_APPARENT_LOSS) > limit / 2
        if (
            score > limit
            and beyond_scale
            and _costs_power(found, before, score * found.light_w_m2 / 1000)
        ):
            evidence = {
                "added_resistance_ohm": score / per_ohm,
                "baseline_resistance_ohm": max(found.terms[1] - before / per_ohm, 0.0),
            }
            loss = _saturated((score - before) * TYPICAL_W_M2 / 1000)
            return Symptom(True, loss + before, evidence)
        return Symptom(False, hidden=not even) if score < limit / 2 else None

    def _shunt(self, found: Deviation, standard: Standard, even: bool) -> Symptom | None:
        """A leak costs most in dim light, and is scored by its cost in average light."""
        per_siemens = found.load_ohm * min(found.light_w_m2 / _SHUNT_LIGHT_W_M2, 1.25)
        added_s, before = found.added_conductance_s, standard.shortfall.shunt
        score = added_s * per_siemens + before
        if even:
            self.shunt_noise.add(score)
        limit = standard.limit(self.shunt_noise, RESISTIVE_LOSS, before)
        if score > limit and _costs_power(found, before, score):
            loss = _saturated(added_s * found.load_ohm * found.light_w_m2 / TYPICAL_W_M2)
            return Symptom(True, loss + before, {"leak_resistance_ohm": per_siemens / score})
        return Symptom(False, hidden=not even) if score < limit / 2 else None


def _steps(shape: Explanation, loss: float, standard: Standard) -> Symptom | None:
    """The evidence gives the drop to the lowest plateau, and the voltage where the first begins."""
    if loss < standard.least_loss or not shape.string:
        return ABSENT if loss < standard.least_loss / 2 else None
    first, lowest = shape.shaded[0].current_fraction, shape.shaded[-1].current_fraction
    voltage_v, current_a = shape.string.curve()
    evidence = {
        "shade": shape.summary,
        "shaded_substrings": sum(group.substrings for group in shape.shaded),
        "step_fraction": 1 - lowest,
        "step_voltage_v": float(np.interp(-(first + 0.02) * current_a[0], -current_a, voltage_v)),
    }
    return Symptom(True, loss, evidence)


def _shade_without_steps(reading: Reading, shape: Explanation, found: Deviation) -> Symptom | None:
    """With few or no bypass diodes, the weakest cells set Isc and tilt the plateau as a leak does.

    Unlike a leak, they leave Voc too high for that current.
    """
    if shape.substrings.diodes > shape.substrings.modules or reading.temperature_c is None:
        return None
    if not (reading.steady and found.voltage_ratio > _RAISED_VOC and shape.leak_loss > 0.01):
        return None
    loss = 1 - (1 - found.shape_loss) * min(found.level or 1.0, 1.0)
    return Symptom(True, loss, {"shade": "some cells get less light than the rest"})


def _voltage_loss_beside_shade(
    reading: Reading, shape: Explanation, found: Deviation
) -> float | None:
    """What is missing of Voc beyond the most that this shade could take."""
    lowest = shape.shaded[-1].current_fraction
    # A leak takes so much of a weak plateau's current that it lowers Voc further.
    leaks = shape.string and shape.string.vector[SHUNT] > 0.15 * lowest
    if lowest < _DEEPEST_WITH_VOLTAGE or leaks or reading.temperature_c is None:
        return None
    return found.voltage_loss + _VOC_PER_LOG_LIGHT * math.log(lowest)


def _costs_power(found: Deviation, before: float, expected_loss: float) -> bool:
    """Whether the measured power shows at least a third of what a resistance should cost."""
    return found.shape_loss + before > expected_loss / 3 - 0.01


def _saturated(first_order_loss: float) -> float:
    """A resistance that would cost everything to first order leaves about a third."""
    return 1 - math.exp(-max(first_order_loss, 0.0))
