"""Faults that show in a curve's shape: mismatch, series resistance, a shunt, missing voltage."""

import math
from dataclasses import dataclass, field
from statistics import linear_regression
from typing import NamedTuple

import numpy as np

from pvedge.diagnosis.deformation import tail_series_ohm
from pvedge.diagnosis.learning import DATASHEET_RESISTIVE_LOSS, DATASHEET_VOLTAGE_LOSS, Shortfall
from pvedge.diagnosis.outline import Outline
from pvedge.diagnosis.reading import Reading
from pvedge.diagnosis.signature import TYPICAL_W_M2, Signature
from pvedge.diagnosis.watch import DailyWatch, Watch

_SPREADS = 3.0
_PLAIN_STEP = 0.02
_LARGE_STEP = 0.04
_USUAL_FILL_FACTOR = 0.75
_LEAST_MISFIT = 0.005
_FIRST_MISFITS = 20
_SERIES_LIGHT_W_M2 = 350.0
_SHUNT_LIGHT_W_M2 = 600.0
_BRIGHT_W_M2 = 500.0
_DOUBT_PER_K = 0.0004
# No error of a temperature sensor costs this much voltage: it would be over 50 K.
_BEYOND_HEAT = 0.18


class Standard(NamedTuple):
    """What a reading is held to.

    `rough` is set when the model was not fitted to this kind of measurement of this array, and
    `outside_k` is how far the temperature lies beyond those that it was fitted to.
    """

    least_loss: float
    needed_s: float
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


@dataclass
class ShapeFaults:
    """The watches on shape, and the scatter that this site's sweeps have shown.

    `voltage_by_light` holds the voltage lost at each brightness since the loss began.
    """

    mismatch: DailyWatch = field(default_factory=DailyWatch)
    series: Watch = field(default_factory=Watch)
    shunt: Watch = field(default_factory=Watch)
    voltage: Watch = field(default_factory=Watch)
    tracked_voltage: DailyWatch = field(default_factory=DailyWatch)
    probe: Watch = field(default_factory=Watch)
    series_noise: Noise = field(default_factory=Noise)
    shunt_noise: Noise = field(default_factory=Noise)
    voltage_noise: Noise = field(default_factory=Noise)
    usual_misfit: float = 0.002
    misfits: int = 0
    steady_level: float = 1.0
    voltage_by_light: dict[int, tuple[float, float]] = field(default_factory=dict)

    @property
    def watches(self) -> tuple[Watch, ...]:
        """All of them."""
        return (
            self.mismatch,
            self.series,
            self.shunt,
            self.voltage,
            self.tracked_voltage,
            self.probe,
        )

    def judge_alone(self, reading: Reading, needed_s: float) -> None:
        """With no model, a large step is still a step."""
        outline, points = reading.outline, reading.points
        if not (outline and points):
            return
        if outline.is_stepped and outline.step > _LARGE_STEP:
            fill_factor = points.imp_a * points.vmp_v / (points.isc_a * points.voc_v)
            loss = max(1 - fill_factor / _USUAL_FILL_FACTOR, outline.step)
            self.mismatch.confirm(reading, needed_s, loss, _step_evidence(outline))
        elif not outline.is_stepped:
            self.mismatch.deny(reading, needed_s)

    def judge(self, reading: Reading, found: Signature, standard: Standard, steady: bool) -> bool:
        """Let a reading vote. Returns whether its curve is free of steps and kinks."""
        outline = reading.outline
        if not outline:
            self._judge_voltage(reading, found, standard, steady)
            return True
        if steady and found.level:
            self.steady_level += 0.3 * (min(found.level, 1.0) - self.steady_level)
        fit = found.deformation
        stepped = outline.is_stepped and outline.step > _PLAIN_STEP
        largest_misfit = max(_LEAST_MISFIT, 3 * self.usual_misfit, 2.5 * outline.noise)
        largest_misfit += 0.01 * max(found.shape_loss, 0)
        kinked = not fit or fit.misfit > largest_misfit * (3 if standard.rough else 1)
        if stepped or kinked:
            self._judge_uneven(reading, outline, found, standard, steady)
            return False
        assert fit
        if not standard.rough and not self._fits_as_usual(fit.misfit, found.shape_loss, standard):
            self._judge_voltage(reading, found, standard, steady)
            return True
        if not outline.is_stepped or found.shape_loss < standard.least_loss / 2:
            self.mismatch.deny(reading, standard.needed_s)
        self._judge_voltage(reading, found, standard, steady)
        if self.probe.active:
            standard = standard._replace(least_loss=2.5 * standard.least_loss)
        if found.light_w_m2 >= (_SHUNT_LIGHT_W_M2 if standard.rough else 0):
            self._judge_series(reading, found, standard, found.added_series_ohm)
            self._judge_shunt(reading, found, standard, found.added_conductance_s)
        return True

    def _fits_as_usual(self, misfit: float, loss: float, standard: Standard) -> bool:
        """Whether resistances explain the loss as closely as they explain this array's curves.

        A small shadow on a long string shifts the steep side just as series resistance does,
        but leaves a misfit of about a tenth of the loss.
        """
        if self.misfits < _FIRST_MISFITS or loss < standard.least_loss / 3:
            self.misfits = min(self.misfits + 1, _FIRST_MISFITS)
            gain = 1 / (self.misfits + 1) if self.misfits < _FIRST_MISFITS else 0.02
            self.usual_misfit += gain * (min(misfit, 0.004) - self.usual_misfit)
            return True
        return misfit < math.hypot(1.4 * self.usual_misfit, 0.05 * loss)

    def _judge_uneven(
        self, reading: Reading, outline: Outline, found: Signature, standard: Standard, steady: bool
    ) -> None:
        """Size the mismatch, and look for a second fault in the parts that it cannot reach."""
        assert reading.points
        low = float(np.interp(outline.step_voltage_v, outline.voltage_v, outline.current_a))
        low /= reading.points.isc_a
        kept, scale = 1 - found.shape_loss, min(found.voltage_ratio, 1.0)
        leak_s = outline.flattest_slope_s(reading.points) - 3 * found.terms[2] / scale
        if not outline.is_stepped and leak_s * found.load_ohm > max(found.shape_loss / 2, 0.1):
            # A resistance this large leaves no knee to fit.
            if found.leak_s:
                self._judge_shunt(reading, found, standard, leak_s, bound=True)
            else:
                added_ohm = (found.healthy.vmp_v - reading.points.vmp_v) / reading.points.imp_a
                self._judge_series(reading, found, standard, added_ohm, bound=True)
            return
        if not outline.is_stepped and not found.deformation:
            return
        # A leak takes so much of a weak plateau's current that it lowers Voc too.
        leaky = leak_s * reading.points.voc_v > 0.15 * low * reading.points.isc_a
        if outline.is_stepped and low > 0.3 and not leaky:
            # Shade lowers Voc too, by the logarithm of the light that it takes.
            allowance = -0.05 * math.log(min(low, 1.0))
            self._judge_voltage(reading, found, standard, steady, allowance)
            if (found.voltage_loss or 0) > allowance + standard.least_loss:
                kept /= found.voltage_ratio + allowance
        for watch in (self.series, self.shunt):
            kept /= 1 - min(watch.loss or 0, 0.9) if watch.active else 1
        if not outline.is_stepped and steady and not standard.rough and found.voltage_ratio > 1.01:
            # Without bypass diodes the weakest cells set Isc, and leave Voc too high for it.
            kept *= min(found.level or 1, 1)
        least_loss = standard.least_loss * (2 if standard.rough else 1)
        if 1 - kept >= least_loss or (outline.is_stepped and outline.step > 2 * least_loss):
            loss = max(1 - kept, outline.step / 2)
            self.mismatch.confirm(reading, standard.needed_s, loss, _step_evidence(outline))
        if standard.rough or not outline.is_stepped or outline.step < _LARGE_STEP:
            return
        if (series_ohm := tail_series_ohm(outline, found.terms, scale)) is not None:
            self._judge_series(reading, found, standard, series_ohm - found.terms[1], bound=True)
        self._judge_shunt(reading, found, standard, leak_s, bound=True)

    def _judge_series(
        self, reading: Reading, found: Signature, standard: Standard, added_ohm: float, *,
        bound: bool = False,
    ) -> None:  # fmt: skip
        """`bound` marks a lower bound, which can show the fault but not its absence."""
        if found.light_w_m2 < _SERIES_LIGHT_W_M2:
            return
        # Scored by its cost in full sun, which does not depend on today's light.
        per_ohm = 1000 / found.light_w_m2 / found.load_ohm
        before = standard.shortfall.series
        score = added_ohm * per_ohm + before
        if not bound:
            self.series_noise.add(score)
        limit = standard.limit(self.series_noise, DATASHEET_RESISTIVE_LOSS, before)
        # A lost string, or a current sensor that reads low, raises every resistance in proportion.
        apparent = found.terms[1] * per_ohm * (1 / min(found.level or 1, self.steady_level) - 1)
        costs_power = found.shape_loss + before > 0.4 * score * found.light_w_m2 / 1000 - 0.01
        if (
            score > max(limit, 1.2 * min(apparent, 0.1) + limit / 2) * (1.3 if bound else 1)
            and costs_power
        ):
            loss = _saturated(added_ohm * per_ohm * TYPICAL_W_M2 / 1000)
            if found.deformation and not bound:
                loss = found.loss_without(series_ohm=found.deformation.series_ohm - added_ohm)
            evidence = {
                "added_resistance_ohm": added_ohm + before / per_ohm,
                "baseline_resistance_ohm": max(found.terms[1] - before / per_ohm, 0.0),
            }
            self.series.confirm(reading, standard.needed_s, loss + before, evidence)
        elif score < (0 if bound else limit / 2):
            self.series.deny(reading, standard.needed_s)

    def _judge_shunt(
        self, reading: Reading, found: Signature, standard: Standard, added_s: float, *,
        bound: bool = False,
    ) -> None:  # fmt: skip
        assert reading.outline
        assert reading.points
        # A leak costs most in dim light. It is scored by its cost in average light.
        per_siemens = found.load_ohm * min(found.light_w_m2 / _SHUNT_LIGHT_W_M2, 1.25)
        before = standard.shortfall.shunt
        score = added_s * per_siemens + before
        if not bound:
            self.shunt_noise.add(score)
        limit = standard.limit(self.shunt_noise, DATASHEET_RESISTIVE_LOSS, before)
        if score > limit and found.shape_loss + before > 0.3 * score - 0.01:
            loss = _saturated(added_s * found.load_ohm * found.light_w_m2 / TYPICAL_W_M2)
            if found.deformation and not bound:
                flattest_s = reading.outline.flattest_slope_s(reading.points)
                if flattest_s + 14 * reading.outline.noise / found.load_ohm < added_s / 2:
                    return
                loss = found.loss_without(conductance_s=found.terms[2])
            evidence = {"leak_resistance_ohm": per_siemens / score}
            self.shunt.confirm(reading, standard.needed_s, loss + before, evidence)
        elif score < limit / 2 and not bound:
            self.shunt.deny(reading, standard.needed_s)

    def _judge_voltage(
        self, reading: Reading, found: Signature, standard: Standard, steady: bool,
        allowance: float = 0.0,
    ) -> None:  # fmt: skip
        if found.voltage_loss is None:
            return
        before, tracked = standard.shortfall.voltage, reading.points is None
        # A leak outside the modules draws its current through their series resistance.
        drop = found.terms[1] * max(found.leak_s - found.terms[2], 0.0)
        loss = 1 - (1 - found.voltage_loss) * (1 - before) - allowance - drop
        self.voltage_noise.add(loss)
        rough_loss = DATASHEET_VOLTAGE_LOSS * (2 if tracked else 1)
        limit = standard.limit(self.voltage_noise, rough_loss, before)
        # Shade also lowers the voltage at which an inverter tracks, but not all day long.
        watch = self.tracked_voltage if tracked else self.voltage
        needed_s = standard.needed_s * (4 if tracked else 1)
        constancy = self._constancy(found.light_w_m2, loss, limit, steady)
        evidence = {
            "voltage_v": reading.voltage_v,
            "expected_voltage_v": (reading.voltage_v or 0) / found.voltage_ratio / (1 - before),
            "temperature_c": found.temperature_c,
        }
        if loss > limit and ((loss > _BEYOND_HEAT and not tracked) or (constancy or 0) > 0.7):
            watch.confirm(reading, needed_s, loss, evidence)
        elif loss < limit / 2 or (constancy is not None and constancy < 0.3):
            watch.deny(reading, needed_s)
        if tracked or standard.rough or before or allowance:
            return
        reads_cold = limit < loss < _BEYOND_HEAT and constancy is not None and constancy < 0.45
        reads_hot = loss < -1.5 * limit and (found.level or 1) > 0.8
        if reads_cold or reads_hot:
            problem = "temperature_low" if reads_cold else "temperature_high"
            self.probe.confirm(reading, 2 * needed_s, None, {"problem": problem, **evidence})
        elif found.light_w_m2 >= _BRIGHT_W_M2 and (abs(loss) < limit / 2 or watch.active):
            self.probe.deny(reading, 2 * needed_s)

    def _constancy(
        self, light_w_m2: float, loss: float, limit: float, steady: bool
    ) -> float | None:
        """1 if the loss is the same in any light, as for lost cells; 0 if it grows with the light.

        A probe that has come off the module misses just the heat of the sun. None until the loss
        has been seen in both dim and bright light.
        """
        seen = self.voltage_by_light
        if loss < limit / 2 and all(light_w_m2 > 0.8 * light for light, _ in seen.values()):
            seen.clear()
        elif steady and (seen or loss > limit):
            band = int(light_w_m2 // 100)
            earlier_w_m2, earlier = seen.get(band, (light_w_m2, loss))
            seen[band] = (earlier_w_m2 + light_w_m2) / 2, (earlier + loss) / 2
        if len(seen) < 3:
            return None
        lights, losses = zip(*(seen[band] for band in sorted(seen)), strict=True)
        if lights[0] > 0.55 * lights[-1]:
            return None
        slope, in_the_dark = linear_regression(lights, losses)
        in_the_sun = in_the_dark + slope * lights[-1]
        return in_the_dark / in_the_sun if in_the_sun > limit / 2 else None


def _saturated(first_order_loss: float) -> float:
    """A resistance that would cost everything to first order leaves about a third."""
    return 1 - math.exp(-max(first_order_loss, 0.0))


def _step_evidence(outline: Outline) -> dict[str, float]:
    return {"step_fraction": outline.step, "step_voltage_v": outline.step_voltage_v}
