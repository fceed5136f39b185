"""Making a baseline from a training set, and widening it to new conditions."""

import math
from dataclasses import replace
from itertools import compress
from statistics import median

import numpy as np

from pvedge.calibration.calibrate import calibrate
from pvedge.calibration.model import ArrayModel
from pvedge.calibration.priors import TYPICAL
from pvedge.diagnosis.baseline.training_set import Specimen, TrainingSet
from pvedge.diagnosis.features.deviation import deviation_of
from pvedge.diagnosis.quality.sensors import VOLTAGE_PER_LOG_CURRENT
from pvedge.diagnosis.robust import MAD_TO_SPREAD
from pvedge.diagnosis.settings import MonitorSettings
from pvedge.errors import FitError
from pvedge.module import Module
from pvedge.physics.irradiance import module_temperature_c
from pvedge.physics.sun import DAY_S

# Conditions count as new this far beyond those that the baseline was fitted to.
_NEW_TEMPERATURE_K = 4.0
_NEW_LIGHT = 1.15
_NEW_SPECIMENS = 6
_OLD_SPECIMENS = 12
_LARGEST_DISAGREEMENT = 0.0075
_NOTE = (
    "Each sample's irradiance was taken from its own current, scaled to the sensor in bright, "
    "steady light, so the held-out errors leave out the sensor's scatter."
)
# Specimens whose shape lies further from the rest than this, and than three spreads, are left out.
_LEAST_SHAPE_MISS = 0.015
# Dim light and a wrong temperature coefficient move a tracked voltage by less than this share.
_VOLTAGE_BAND = 0.08


def learn(training: TrainingSet, module: Module, settings: MonitorSettings) -> ArrayModel:
    """Fit a baseline, and leave in `training` what it rests on. FitError if they make no sense.

    The sensor is trusted only in bright, steady light. A first fit tells each specimen's light
    from its own current; the second uses that light, scaled to agree with the sensor there.
    """
    if training.specimens[0].source == "operating_point":
        training.specimens = _at_maximum_power(training.specimens, module)
    if not (training.measured[1] or module.has_datasheet):
        training.specimens = _with_temperatures(training.specimens, module)
    specimens = training.smooth()
    draft = _calibrate(specimens, module, settings, share=0.5, refine=False)
    pairs = [
        (each, found) for each in specimens if (found := deviation_of(each.reading(module), draft))
    ]
    anchors = set(map(id, training.anchors(settings.learning_samples)))
    anchor_levels = [found.level or 1.0 for each, found in pairs if id(each) in anchors]
    if not anchor_levels:
        raise FitError("no bright measurement agrees with the rest")
    scale = median(anchor_levels)
    losses = [found.shape_loss for _, found in pairs]
    usual = median(losses)
    spread = MAD_TO_SPREAD * median(abs(loss - usual) for loss in losses)
    training.specimens = [
        replace(each, irradiance_w_m2=found.light_w_m2 / scale)
        for each, found in pairs
        if abs(found.shape_loss - usual) <= max(3 * spread, _LEAST_SHAPE_MISS)
    ]
    model = _calibrate(training.specimens, module, settings, share=0.5)
    training.thin()
    return model


def _at_maximum_power(points: list[Specimen], module: Module) -> list[Specimen]:
    """The largest group of operating points whose voltages agree, for their light and heat.

    Shade lowers the voltage and clipping raises it, both at certain hours. A fit would take either
    for an effect of the temperature.
    """
    typical = TYPICAL[module.technology]
    per_k = typical.voc_per_k / typical.vmp_over_voc
    levels = np.array([_log_voltage(each) - per_k * each.temperature_c for each in points])
    distances = np.abs(levels[:, None] - levels)
    middle = (distances < _VOLTAGE_BAND / 2).sum(1).argmax()
    return list(compress(points, distances[middle] < _VOLTAGE_BAND))


def _log_voltage(specimen: Specimen) -> float:
    """The logarithm of the highest voltage, without what the light adds to it."""
    share = VOLTAGE_PER_LOG_CURRENT[specimen.source]
    return math.log(max(specimen.voltage_v)) - share * math.log(max(specimen.current_a))


def _with_temperatures(specimens: list[Specimen], module: Module) -> list[Specimen]:
    """Without a probe, the middle specimen is taken to be on a mild day.

    The others' temperatures follow from their voltages, by the technology's usual coefficient.
    """
    typical, source = TYPICAL[module.technology], specimens[0].source
    per_k = typical.voc_per_k / (typical.vmp_over_voc if source == "operating_point" else 1)
    heat = list(map(_log_voltage, specimens))
    middle = median(heat)
    middle_c = module_temperature_c(median(each.irradiance_w_m2 for each in specimens))
    return [
        replace(each, temperature_c=middle_c + (value - middle) / per_k)
        for each, value in zip(specimens, heat, strict=True)
    ]


def kelvin_outside(model: ArrayModel, temperature_c: float) -> float:
    """How far a temperature lies beyond those that the model rests on."""
    coldest_c, hottest_c = model.report.coverage.temperature_c
    return max(coldest_c - temperature_c, temperature_c - hottest_c, 0.0)


def widen(
    training: TrainingSet, model: ArrayModel, module: Module, settings: MonitorSettings
) -> ArrayModel | None:
    """The baseline refitted, once the set holds enough from conditions that it does not cover.

    Specimens carry the light that their own current implied, so dirt cannot enter. The new model
    must agree with the old where the old was measured, or the new specimens are dropped.
    """
    brightest_w_m2 = _NEW_LIGHT * model.report.coverage.irradiance_w_m2[1]
    old: list[Specimen] = []
    new: list[Specimen] = []
    for each in training.specimens:
        outside_k = kelvin_outside(model, each.temperature_c)
        is_new = outside_k > _NEW_TEMPERATURE_K or each.irradiance_w_m2 > brightest_w_m2
        (new if is_new else old).append(each)
    if len(new) < _NEW_SPECIMENS or len(old) < _OLD_SPECIMENS:
        return None
    if abs(new[-1].seconds - new[0].seconds) < 0.75 * DAY_S:
        return None
    try:
        wider = _calibrate(training.specimens, module, settings, prior=model)
    except FitError:
        wider = None
    if wider and wider.report.coverage != model.report.coverage:
        conditions = [s.irradiance_w_m2 for s in old], [s.temperature_c for s in old]
        ratios = wider.predict(*conditions).pmp_w / model.predict(*conditions).pmp_w
        if abs(ratios - 1).mean() < _LARGEST_DISAGREEMENT:
            return wider
    training.specimens = old
    return None


def _calibrate(
    specimens: list[Specimen],
    module: Module,
    settings: MonitorSettings,
    *,
    share: float = 1.0,
    prior: ArrayModel | None = None,
    refine: bool = True,
) -> ArrayModel:
    model = calibrate(
        [each.measurement() for each in specimens],
        module,
        max_evaluations=int(share * settings.learning_max_evaluations),
        max_seconds=share * settings.learning_max_seconds,
        prior=prior,
        refine=refine,
        site_response=False,
        optimizer=settings.learning_optimizer,
        polish=settings.learning_polish,
    )
    report = model.report.model_copy(update={"notes": (*model.report.notes, _NOTE)})
    return replace(model, report=report)
