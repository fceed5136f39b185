"""The second half of a day's end: the lasting losses, soiling, ageing, and the day's events."""

import math
from datetime import UTC, datetime

import numpy as np

from pvedge.diagnosis.features.slots import Output
from pvedge.diagnosis.features.sunshine import Envelope
from pvedge.diagnosis.references.agreement import Loss, Quantity, lasting_losses, total_loss
from pvedge.diagnosis.references.comparison import SUNNY, Compared, Comparison
from pvedge.diagnosis.stages.baseline import day_one_losses, forget
from pvedge.diagnosis.stages.day_levels import DayReview
from pvedge.diagnosis.trends.causes import name_causes
from pvedge.diagnosis.trends.fixed_shade import shade_cells, shade_depth, shows_shade
from pvedge.diagnosis.watched_array import WatchedArray
from pvedge.events import (
    CleaningEvent,
    DayEvent,
    DegradationEvent,
    Event,
    ShadeEvent,
    SoilingEvent,
)
from pvedge.physics.adaptive import STC_IRRADIANCE_W_M2, key_point_table
from pvedge.physics.irradiance import module_temperature_c

_QUANTITIES: tuple[Quantity, ...] = ("current", "voltage")
# A day gives a soiling ratio if its error is within this many times a sunny day's.
_SOILING_ERRORS = 3.0
# A level this far under the clean one is a cover or a fault, whatever the trend will call it.
_DIRTIEST_LEVEL = 0.6
# What no amount of data can tell from dirt: the sensor's drift, and what is not known of ageing.
_CLEAN_LEVEL_DOUBT = 0.002
# A day's performance leaves out slots that are dimmer than this, or miss by more than this.
_PERFORMANCE_SUNS, _PERFORMANCE_MISS = 0.2, 0.1
# A loss of less than this share of the day's energy is within the reference's error.
_LEAST_UNEXPLAINED = 0.05
_SHADE_MAP_DAYS = 5
# A shorter first day is the evening of a start or an upgrade, and says nothing of the year.
_SHORTEST_FIRST_DAY_HOURS = 6.0
# A sensor's light is converted if its plane differs from the array's by more than this.
_ENTERED_PLANE_DEG, _ESTIMATED_PLANE_DEG = 5.0, 18.0
_IN_STEP_TILT = 0.02


def find_losses(array: WatchedArray) -> list[Loss]:
    """The array's lasting losses, once all arrays' trends have had the day."""
    losses = []
    for quantity in _QUANTITIES[: 1 if array.power_only else 2]:
        blamed = {each.name: _lost(each, quantity) for each in array.partners}
        losses += lasting_losses(
            quantity,
            array.witnesses(quantity),
            [each.witnesses(quantity).own_past for each in array.partners],
            blamed | {None: _lost(array, quantity)},
            array.settings.underperformance_loss_fraction,
        )
    return losses


def _lost(array: WatchedArray, quantity: Quantity) -> float:
    return total_loss([loss for _, loss in array.history.losses if loss.quantity == quantity])


def conclude(review: DayReview, losses: list[Loss], time: datetime) -> list[Event]:
    """Name the losses' causes, show the day to the detectors, and give its events."""
    array, history, day = review.array, review.array.history, review.day
    by_curves = array.live.lead.by_curves and array.live.sensors.temperature.seen
    cells = not (by_curves or history.voltage_slope.is_resistive)
    known_s = [loss.since_s for loss in array.losses_of("underperformance")]
    strings = array.module.strings_in_parallel
    twins = [name for name, pair in history.pairs.items() if pair.are_twins]
    history.losses = name_causes(losses, array.settings, strings, cells, known_s, twins)
    repaired = _check_day_one_faults(array)
    array.note_losses()
    events = _judge_soiling(review, time)
    _judge_ageing(review)
    for detector in array.live.detectors:
        detector.see_day(array, day)
    whole = history.days or day.hours.sum() > _SHORTEST_FIRST_DAY_HOURS
    if whole and (possible_wh := day.energy_wh(day.possible_w)) > 0:
        history.yearly.add(array.sun.noon_s, possible_wh, array.site.latitude_deg)
    events += _day_event(review, time) + _monthly_events(review, time)
    array.live.snow.note_day(array.sun.noon_s, review.day_clearness)
    array.live.links.keep_hours(day.time_s.item(0), day.time_s.item(-1))
    history.days += 1
    if (review.by_sensor and review.by_sensor.day.sunniness > SUNNY) or not review.sensed:
        for alert in array.live.alerts.standing:
            alert.held_days = max(alert.held_days - 1, 0)
    _adopt_sensor_plane(array)
    if repaired:
        forget(array)
    return events


def _check_day_one_faults(array: WatchedArray) -> bool:
    """Add what the baseline lacks against the datasheet. Returns whether that has been mended."""
    shortfall, sensor = array.keeper.baseline.shortfall, array.history.sensor
    if shortfall.level and sensor.current.tilt > 0.05:
        # The sensor faces another way than the array, so its light was not the array's.
        shortfall.level = 0.0
    gains = {"current": sensor.current.trend, "voltage": sensor.probe_voltage.trend}
    losses = (
        day_one_losses(array) if sensor.current.sunny_days or array.live.alerts.standing else []
    )
    array.history.losses += losses
    return any(
        (gains[loss.quantity].usual or 0.0) + gains[loss.quantity].stepped
        > -math.log(1 - loss.fraction / 2)
        for _, loss in losses
    )


def _adopt_sensor_plane(array: WatchedArray) -> None:
    """Start to convert the sensor's light, once it is known to lie in another plane."""
    sensor, plane, entered = array.history.sensor, array.plane, array.sensor_plane
    known = entered or sensor.orientation.plane
    # The two estimates come from the same days, and err alike.
    beside = plane if entered else array.history.clear_sky.orientation.plane
    if not (plane and known and beside) or array.history.losses:
        return
    if sensor.planes:
        differs = max(known.angle_to_deg(sensor.planes[0]), plane.angle_to_deg(sensor.planes[1]))
    else:
        differs = known.angle_to_deg(beside)
    # An array that keeps step with the sensor all day lies in its plane, whatever a few clear days
    # suggest. Only a horizontal sensor does so too, around the equinoxes.
    if (
        not entered
        and sensor.current.tilt < _IN_STEP_TILT
        and (sensor.planes or known.tilt_deg > 15)
    ):
        return
    if differs > (_ENTERED_PLANE_DEG if entered else _ESTIMATED_PLANE_DEG):
        sensor.planes, sensor.current, sensor.envelope = (known, plane), Comparison(), Envelope()
        array.keeper.baseline.shortfall.level = 0.0
        array.history.degradation.series.clear()
        array.history.soiling.restart()


def _judge_soiling(review: DayReview, time: datetime) -> list[Event]:
    array, history = review.array, review.array.history
    dirt, noon_s = history.soiling, array.sun.noon_s
    dirt.note_weather(review.day_clearness, noon_s)
    leader = array.witnesses("current").leader()
    events: list[Event] = []
    told, recovery = False, None
    if leader and not array.is_learning and (trend := leader.trend).recent and trend.scatter:
        latest, reference = trend.recent[-1], leader.partner or leader.reference
        faults = [loss for kind, loss in history.losses if kind != "soiling"]
        faults = [loss for loss in faults if loss.quantity == "current" and not loss.day_one]
        level = math.exp(latest.level - (trend.usual or 0.0)) / (1 - total_loss(faults))
        sure = latest.error < _SOILING_ERRORS * trend.scatter[1]
        dirt.rebase(trend.followed if latest.time_s == noon_s else 0.0)
        if told := latest.time_s == noon_s and sure and level > _DIRTIEST_LEVEL:
            if reference != history.soiling_reference:
                history.soiling_reference, dirt.days_since_jump = reference, 0
            # The trend's doubt and its wander are two measures of the same error.
            doubt = math.hypot(_CLEAN_LEVEL_DOUBT, max(trend.doubt, trend.wander / 2))
            recovery = dirt.add(level, latest.error, doubt, noon_s)
    if not (estimate := dirt.estimate):
        return []
    lost_wh = (1 - estimate.ratio) * review.day.energy_wh(review.day.possible_w)
    dirt.lost_wh += lost_wh
    if recovery:
        cause, fraction = recovery
        events.append(
            CleaningEvent(time=time, array=array.name, cause=cause, recovered_fraction=fraction)
        )
    if told:
        pays = array.cleaning_pays_in_days(1 - estimate.ratio) if estimate.high < 1 else None
        events.append(
            SoilingEvent(
                time=time,
                array=array.name,
                **estimate._asdict(),
                energy_lost_wh=lost_wh,
                cleaning_pays_in_days=pays,
            )
        )
    return events


def _judge_ageing(review: DayReview) -> None:
    """A day counts unless snow or an alert's loss lies on it. Lasting faults are taken out."""
    array, history = review.array, review.array.history
    if array.live.snow.today or array.losses_of("soiling") or array.has_curve_alerts:
        return
    by_sensor, by_probe, by_weather = map(
        _performance, (review.by_sensor, review.by_probe, review.by_weather)
    )
    # A clear stretch is only a part of the day, so the pattern of its hours is taken out.
    by_sky = review.by_sky.day.level if review.by_sky else math.nan
    bases = {
        "sensor and probe": by_sensor + by_probe,
        "sensor": by_sensor + by_weather,
        "clear sky": by_sky + by_weather,
    }
    for basis, performance in bases.items():
        if math.isfinite(performance):
            history.degradation.add(basis, array.sun.day, performance - math.log(array.known_share))


def _performance(compared: Compared | None) -> float:
    """The logarithm of measured over reference, weighted by energy, with no pattern taken out."""
    if not compared:
        return math.nan
    slots = compared.slots
    weights = slots.suns * (
        (slots.suns > _PERFORMANCE_SUNS) & (np.abs(compared.misses) < _PERFORMANCE_MISS)
    )
    total = float(weights.sum())
    return float(weights @ slots.log_ratio) / total if total > 1 else math.nan


def _shade_comparisons(array: WatchedArray) -> tuple[Comparison, Comparison] | None:
    """The comparisons whose patterns show the array's fixed shade best."""
    sensor, sky = array.history.sensor, array.history.clear_sky
    probed = sensor.probe_voltage.sunny_days > sensor.own_voltage.sunny_days / 2
    choices = [(sensor.current, sensor.probe_voltage if probed else sensor.own_voltage)]
    choices += [(sky.current, sensor.own_voltage)] if sky.plane else []
    choices += [(pair.current, pair.voltage) for pair, _ in array.best_pairs]
    return next((each for each in choices if shows_shade(each[0])), None)


def _day_event(review: DayReview, time: datetime) -> list[Event]:
    array, day = review.array, review.day
    measured_wh = day.energy_wh(day.power_w)
    insolation_wh_m2 = day.energy_wh(np.maximum(day.irradiance_w_m2, 0))
    losses_wh = _losses_by_cause(review)
    if not (measured_wh or insolation_wh_m2 or losses_wh):
        return []
    return [
        DayEvent(
            time=time,
            array=array.name,
            measured_wh=measured_wh,
            expected_wh=day.whole_energy_wh(day.expected_w),
            insolation_wh_m2=insolation_wh_m2,
            performance_ratio=_performance_ratio(review),
            sweep_cost_wh=array.state.today.sweep_cost_wh,
            losses_wh=losses_wh,
        )
    ]


def _performance_ratio(review: DayReview) -> float | None:
    """The temperature-corrected performance ratio of IEC 61724-1, on the DC side."""
    array, day = review.array, review.day
    model = array.keeper.datasheet or array.keeper.model
    if not (model and review.sensed) or array.power_only:
        return None
    light_w_m2 = np.where(day.light_w_m2 >= 0, day.light_w_m2, np.maximum(day.irradiance_w_m2, 0))
    probed = np.isfinite(day.temperature_c) & array.live.sensors.temperature.is_usable
    temperature_c = np.where(probed, day.temperature_c, module_temperature_c(light_w_m2))
    full_sun_w = np.multiply(
        *key_point_table(
            model.vector[None], np.full(light_w_m2.size, STC_IRRADIANCE_W_M2), temperature_c
        )[2:, 0]
    )
    rated_w = full_sun_w * light_w_m2 / STC_IRRADIANCE_W_M2
    rated_wh = day.energy_wh(rated_w)
    return (
        day.energy_wh(np.where(rated_w >= 0, day.power_w, np.nan)) / rated_wh if rated_wh else None
    )


def _losses_by_cause(review: DayReview) -> dict[str, float]:
    """Fixed shade and age are part of what is expected. The rest share the gap to that."""
    array, history, day = review.array, review.array.history, review.day
    possible_wh, losses = day.energy_wh(day.possible_w), {}
    if comparisons := _shade_comparisons(array):
        depth = shade_depth(*(each.today.values[day.column] for each in comparisons))
        left = (1 - np.minimum(depth, 0.95)) ** np.where(review.sunshine > 0, review.sunshine, 0)
        losses["shade"] = day.energy_wh(day.possible_w * (1 / left - 1))
        history.fixed_shade.add(losses["shade"], possible_wh)
    aged = history.degradation.loss_fraction
    losses["degradation"] = possible_wh * aged / (1 - aged)
    gap_w = day.possible_w - day.power_w
    if array.live.snow.today:
        losses["snow"] = day.energy_wh(np.maximum(gap_w, 0))
        return _rounded(losses)
    causes = {
        Output.STOPPED: "inverter_stopped",
        Output.OPEN: "open_circuit",
        Output.HELD_BACK: "curtailment",
    }
    running = day.output == Output.RUNNING
    if not running.all():
        for output, cause in causes.items():
            losses[cause] = day.energy_wh(np.maximum(gap_w, 0) * (day.output == output))
    running_wh = day.energy_wh(day.possible_w * running)
    gap_wh = max(running_wh - day.energy_wh(day.power_w * running), 0.0)
    shares = array.loss_shares()
    # Without a reference the possible power was worked out from the known losses alone.
    guessed = np.isnan(day.expected_w[running]).all()
    scale = 1.0 if guessed else min(gap_wh / (running_wh * sum(shares.values()) + 1e-9), 1.0)
    for kind, share in shares.items():
        losses[kind] = losses.get(kind, 0.0) + scale * share * running_wh
        gap_wh -= scale * share * running_wh
    if gap_wh > _LEAST_UNEXPLAINED * max(running_wh, history.yearly.usual_day_wh):
        losses["underperformance"] = losses.get("underperformance", 0.0) + gap_wh
    return _rounded(losses)


def _rounded(losses_wh: dict[str, float]) -> dict[str, float]:
    return {
        cause: round(energy_wh, 1) for cause, energy_wh in losses_wh.items() if energy_wh >= 0.05
    }


def _monthly_events(review: DayReview, time: datetime) -> list[Event]:
    array, history = review.array, review.array.history
    date = datetime.fromtimestamp(array.sun.noon_s, UTC)
    month = 12 * date.year + date.month
    events: list[Event] = []
    comparisons = _shade_comparisons(array)
    first_map = comparisons and comparisons[0].sunny_days == _SHADE_MAP_DAYS and not history.mapped
    if month != history.month:
        history.degradation.update_rate()
        if rate := history.degradation.rate:
            interval = {"rate_per_year": rate.per_year, "low": rate.low, "high": rate.high}
            events.append(DegradationEvent(time=time, array=array.name, **interval))
    if (
        comparisons
        and comparisons[0].sunny_days >= _SHADE_MAP_DAYS
        and (first_map or month != history.month)
    ):
        share, history.mapped = history.fixed_shade.loss_fraction, True
        events.append(
            ShadeEvent(
                time=time,
                array=array.name,
                yearly_loss_wh=round(history.yearly.total_wh * share / (1 - share), 1),
                loss_fraction=round(share, 4),
                cells=shade_cells(*comparisons, array.site, array.sun),
            )
        )
    history.month = month
    return events
