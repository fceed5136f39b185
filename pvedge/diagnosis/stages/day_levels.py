"""The first half of a day's end: every comparison's level, and what is learned from it."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pvedge.diagnosis.features.daily_totals import DayTable
from pvedge.diagnosis.features.sunshine import sunshine_share
from pvedge.diagnosis.quality.clipping import may_be_held_back
from pvedge.diagnosis.quality.sensor_health import UNTESTED
from pvedge.diagnosis.quality.snow_cover import LEAST_SNOW_LOSS, NEARLY_ALL, is_winter
from pvedge.diagnosis.references import peers, sensor
from pvedge.diagnosis.references.comparison import SUNNY, Compared, Comparison, Slots
from pvedge.diagnosis.references.peers import DayProfile
from pvedge.diagnosis.robust import Flags
from pvedge.diagnosis.solar_clock import HOUR_S
from pvedge.diagnosis.trends.level import Behaviour
from pvedge.diagnosis.watched_array import WatchedArray
from pvedge.measurement import Floats
from pvedge.physics.adaptive import STC_IRRADIANCE_W_M2
from pvedge.physics.circuit import ZERO_CELSIUS_K
from pvedge.physics.irradiance import module_temperature_c

# The sensor stands for a day if it gave a usable light for this share of the array's current.
_SENSED_SHARE = 0.8
# The current in full sun is the third highest slot's, which a stray reading cannot set. It sinks
# slowly enough to outlast a winter.
_FULL_SUN_RANK, _FULL_SUN_KEPT = 3, 0.9995
# The working voltage is taken from slots with nearly a clear day's current, which no limit holds
# back. It lies a little above their middle, since shade may lower many of them.
_WORKING_CLEARNESS, _WORKING_QUANTILE = 0.75, 0.6
# Where the plane is known, so is the form of a clear day, to within this share.
_LEAST_CLEAR_SHARE = 0.8
# A young array that gives this many times its highest current so far had not yet seen the sun.
_BRIGHTER, _YOUNG_DAYS = 1.4, 60
# A probe is found faulty on its second bad day.
_PROBE_DAY_S, _DULL_PROOF = 4 * HOUR_S, 0.03
# Without a probe: under snow an array gives less than this share of a clear day, or its slots
# scatter by more than this share of its loss. A day with the third share of a clear day's current
# in several slots, and no erratic loss, is free of snow.
_SNOWED_IN_SHARE, _ERRATIC_SHARE, _SNOW_FREE_CLEARNESS = 0.04, 0.3, 0.35
# In weather that could have brought snow, a loss needs this many more days of evidence.
_MORE_WINTER_DAYS = 2
_THIN_FILM_VOLTAGE_DOUBT = 1.6
# A large fault that comes and goes, as that of Madrid's s04 does, would be learned as shade. Such
# an array gives less than the first share, and its slots scatter by more than the second.
_FAULTY_SHARE, _INTERMITTENT_SPREAD = 0.75, 0.12

Result = tuple[Comparison, Compared]


@dataclass
class DayReview:
    """One array's finished day. `suns` and `sunshine` are the sensor's if it was `sensed`."""

    array: WatchedArray
    day: DayTable
    sensed: bool
    suns: Floats
    sunshine: Floats
    clearness: Floats
    held: Flags
    day_clearness: float = 1.0
    by_sensor: Compared | None = None
    by_probe: Compared | None = None
    by_weather: Compared | None = None
    by_sky: Compared | None = None
    by_partner: dict[str, tuple[Compared | None, Compared | None]] = field(default_factory=dict)

    @cached_property
    def profile(self) -> DayProfile:
        """The day as partners are compared with it."""
        day, full_sun_a = self.day, self.array.history.clear_sky.full_sun_a or math.inf
        voltage_v, suns = np.where(day.idle, np.nan, day.voltage_v), day.current_a / full_sun_a
        sunshine = sunshine_share(self.clearness)
        columns = day.current_a, voltage_v, suns, self.clearness, sunshine, self.held
        return DayProfile(*map(day.by_column, columns))

    def best_results(self) -> list[Result]:
        """The current and the voltage by the sensor, or else by the best sound partner."""
        history = self.array.history
        voltage = (
            (history.sensor.probe_voltage, self.by_probe)
            if self.by_probe
            else (history.sensor.own_voltage, self.by_weather)
        )
        results = [(history.sensor.current, self.by_sensor), voltage]
        for pair, partner in [] if self.by_sensor else self.array.best_pairs:
            if (found := self.by_partner.get(partner.name)) and found[0] and partner.seems_sound:
                results = [(pair.current, found[0]), (pair.voltage, found[1])]
                break
        return [(each, found) for each, found in results if found] if results[0][1] else []


def compare(array: WatchedArray, day: DayTable) -> DayReview:
    """Compare an array's day with its sensors and with its own past."""
    history, sun = array.history, array.sun
    sky = history.clear_sky
    highest_a = np.sort(day.current_a[day.current_a > 0])[-_FULL_SUN_RANK:]
    if highest_a.size:
        if highest_a.item(0) > _BRIGHTER * sky.full_sun_a > 0 and history.days < _YOUNG_DAYS:
            _start_anew_in_the_sun(array)
        sky.full_sun_a = max(_FULL_SUN_KEPT * sky.full_sun_a, highest_a.item(0))
    least_a = sensor.LEAST_CLEAR_SUNS * sky.full_sun_a * array.known_share * sun.bell()
    if sky.plane:
        clear_suns = sky.clear_suns(sun)
        peak_a = float(sky.envelope.highest.max())
        least_a = np.maximum(least_a, _LEAST_CLEAR_SHARE * peak_a * clear_suns / clear_suns.max())
    sky.envelope.learn(day.column, np.minimum(day.current_a, 1.1 * sky.full_sun_a), least_a)
    clearness = sky.envelope.clearness(day.column, day.current_a)
    full_sun_a = array.full_sun_a if array.healthy.model else sky.full_sun_a or math.inf
    own_suns = day.current_a / (full_sun_a * array.known_current)
    flowing, lit = day.current_a > 0, day.light_w_m2 >= 0
    sensed = day.current_a[flowing & lit].sum() > _SENSED_SHARE * day.current_a[flowing].sum()
    if sensed:
        suns, sunshine = day.light_w_m2 / STC_IRRADIANCE_W_M2, history.sensor.sunshine(day, sun)
    else:
        suns, sunshine = own_suns, sunshine_share(clearness)
    sunny_v = np.sort(
        day.voltage_v[(clearness > _WORKING_CLEARNESS) & (own_suns > 0.25) & (day.voltage_v > 0)]
    )
    if sunny_v.size >= _FULL_SUN_RANK and not array.live.snow.today:
        history.working_v = sunny_v.item(int(_WORKING_QUANTILE * sunny_v.size))
    held = may_be_held_back(day.voltage_v, history.working_v, clearness)
    review = DayReview(array, day, bool(sensed), suns, sunshine, clearness, held)
    own, light_w_m2 = history.sensor, STC_IRRADIANCE_W_M2 * suns
    slots = Slots(day.column, suns, suns, sunshine, np.ones(suns.size))
    voltage_v = np.where(day.idle, np.nan, day.voltage_v)
    healthy_a, mild_v = array.healthy.points(light_w_m2, module_temperature_c(light_w_m2))
    review.by_weather = own.own_voltage.compare(slots.of(voltage_v / mild_v))
    if review.by_weather and (day.temperature_c > -ZERO_CELSIUS_K).any():
        probe_a, probe_v = array.healthy.points(light_w_m2, day.temperature_c)
        review.by_probe = own.probe_voltage.compare(slots.of(voltage_v / probe_v))
        _check_probe(review)
        healthy_a = np.where(probe_a > 0, probe_a, healthy_a) if review.by_probe else healthy_a
    if sensed:
        ratio = sensor.floored(day.current_a / healthy_a)
        review.by_sensor = own.current.compare(slots._replace(steady=day.steady).of(ratio))
    if history.days:
        review.by_sky = sky.compare(day, sun, held)
    return review


def _start_anew_in_the_sun(array: WatchedArray) -> None:
    """The first days were dull, and with nothing to go by they were taken for sunny ones."""
    history = array.history
    if history.losses:
        return
    history.clear_sky.current, history.pairs = Comparison(), {}
    if not array.live.sensors.irradiance.seen:
        history.sensor.own_voltage = Comparison()
    array.begin_day()
    array.pair_up()
    for other in array.compared_by:
        other.history.pairs.pop(array.name, None)
        other.pair_up()


def compare_with_partners(review: DayReview, reviews: dict[str, DayReview]) -> None:
    """Compare it with the partners that had a day too, then look for snow and for new shade."""
    array = review.array
    for pair, partner in array.best_pairs:
        if other := reviews.get(partner.name):
            review.by_partner[partner.name] = pair.compare(review.profile, other.profile)
    _look_for_snow(review)
    results = review.best_results()
    if results and not array.live.snow.today and (review.by_sensor or results[0][0].sunny_days > 4):
        least = array.settings.fault_loss_fraction
        array.history.new_shade.observe(results, least, array.sun.noon_s, review.day.start_wh)


def learn(review: DayReview) -> None:
    """Pass the day on to each pattern and each trend, unless snow has spoilt it."""
    array, history = review.array, review.array.history
    if array.live.snow.today:
        return
    if array.live.detectors.underperformance.run.active and not history.sensor.current.trend.days:
        # The array has been faulty from its first day, which is no usual level to start from.
        review.by_sensor = review.by_sensor if array.keeper.model else None
    shade, own = bool(history.new_shade.days), history.sensor
    current_loss, voltage_loss = (
        array.settings.soiling_loss_fraction,
        array.settings.fault_loss_fraction,
    )
    film = _film_drift(array)
    # A thin film's voltage also remembers the light of the days before.
    voltage_loss *= _THIN_FILM_VOLTAGE_DOUBT if film else 1
    _follow(review, own.current, review.by_sensor, sensor.CURRENT, current_loss, film, shade)
    if review.by_probe and not array.power_only:
        hold = history.voltage_slope.observe(review.by_probe, own.probe_voltage.trend) or shade
        usual = sensor.PROBE_VOLTAGE
        _follow(review, own.probe_voltage, review.by_probe, usual, voltage_loss, film / 3, hold)
    _follow(review, own.own_voltage, review.by_weather, sensor.OWN_VOLTAGE, voltage_loss, 0, shade)
    sky = history.clear_sky
    _follow(review, sky.current, review.by_sky, sky.behaviour, current_loss, film, False)
    for pair, partner in array.best_pairs:
        if partner.name in review.by_partner and not partner.live.snow.today:
            current, voltage = review.by_partner[partner.name]
            hold = shade or bool(partner.history.new_shade.days)
            unlike = partner.module.technology != array.module.technology
            drift = max(film, _film_drift(partner)) if unlike else 0.0
            _follow(review, pair.current, current, peers.CURRENT, current_loss, drift, hold)
            _follow(review, pair.voltage, voltage, peers.VOLTAGE, voltage_loss, drift, hold)
    _learn_steps(review)
    _learn_planes(review)


def _film_drift(array: WatchedArray) -> float:
    return sensor.THIN_FILM_DRIFT_PER_DAY.get(array.module.technology, 0.0)


def _follow(
    review: DayReview,
    comparison: Comparison,
    found: Compared | None,
    usual: Behaviour,
    least_loss: float,
    more_drift: float,
    hold: bool,
) -> None:
    if not found:
        return
    array = review.array
    # An array's own past cannot tell a little snow from a fault, so there any winter day is
    # suspect.
    snowy = (array.live.snow.winter if usual.weather else array.may_have_snow) and not review.sensed
    behaviour = usual._replace(
        least_loss=max(least_loss, usual.least_loss),
        drift_per_day=usual.drift_per_day + more_drift,
        days=usual.days + _MORE_WINTER_DAYS * snowy,
    )
    faulty = array.live.detectors.underperformance.run.active or array.known_share < _FAULTY_SHARE
    if not (faulty and found.spread > _INTERMITTENT_SPREAD):
        comparison.learn(found, hold)
    comparison.follow(found, behaviour, array.sun.noon_s, review.day.start_wh)


def _check_probe(review: DayReview) -> None:
    """Count the day for or against the probe, and drop its comparison unless it can be trusted."""
    array, own = review.array, review.array.history.sensor
    sensors, problem = array.live.sensors, None
    if not (review.by_probe and review.by_weather):
        return
    if not (array.power_only or array.live.snow.today):
        problem = sensors.probe_problem(
            review.day,
            (review.by_probe, own.probe_voltage.trend),
            (review.by_weather, own.own_voltage.trend),
            array.healthy.voltage_per_k,
            own.probe_voltage.sunny_days > 1,
        )
    lit = review.suns > 0.15
    probe, seconds = sensors.temperature, float(review.day.hours[lit].sum()) * HOUR_S
    if problem == UNTESTED:
        # A dull day proves nothing against a fault that only the sun brings out.
        problem, seconds = (
            None,
            seconds * (_DULL_PROOF if probe.problem == "temperature_low" else 1),
        )
    if problem:
        probe.fail(problem, review.day.time_s.item(0), _PROBE_DAY_S, 2 * _PROBE_DAY_S)
    elif np.isfinite(review.day.temperature_c[lit]).sum() > 0.9 * lit.sum():
        probe.work(array.sun.noon_s, seconds)
    # A probe that has yet to prove itself again is no witness against the array.
    if problem or probe.failed:
        review.by_probe = None


def _look_for_snow(review: DayReview) -> None:
    array, day, snow = review.array, review.day, review.array.live.snow
    history, noon_s = array.history, array.sun.noon_s
    # What the logger saw of the day, over what a clear sky would have brought in the same slots.
    highest_wh = day.energy_wh(history.clear_sky.envelope.highest[day.column] * array.working_v)
    output = day.energy_wh(day.power_w) / (highest_wh + 1e-9)
    review.day_clearness = output / array.known_share if highest_wh else 1.0
    if review.sensed and (clear := day.energy_wh(history.sensor.envelope.highest[day.column])):
        review.day_clearness = day.energy_wh(day.light_w_m2) / clear
    lit_s = day.time_s[day.power_w > 0]
    snow.note_length(lit_s.item(-1) - lit_s.item(0) if lit_s.size else 0.0)
    probed = (
        array.live.sensors.temperature.is_usable and (day.temperature_c > -ZERO_CELSIUS_K).any()
    )
    snow.winter = not probed and is_winter(noon_s, array.site.latitude_deg, snow.daylight_s)
    nearby = any(partner.live.snow.lies_about(noon_s) for partner in array.partners)
    if nearby and snow.winter:
        snow.dark_s = noon_s
    if not (snow.covered or (snow.winter and snow.could_have_fallen(noon_s))):
        return
    results = review.best_results()
    if not results and review.by_weather:
        results = [(history.sensor.own_voltage, review.by_weather)]
    losses = [(1 - math.exp(_deviation(*each)), each[1].spread) for each in results]
    loss = max((each for each, _ in losses), default=0.0)
    # Shade under a broken sky is erratic too, so it takes a larger loss to begin a cover.
    least = LEAST_SNOW_LOSS / 3 if snow.covered else LEAST_SNOW_LOSS
    erratic = any(each > least and spread > _ERRATIC_SHARE * each for each, spread in losses)
    # Snow slides off one string at a time, and can then take a steady share.
    erratic |= loss > (LEAST_SNOW_LOSS / 3 if nearby else NEARLY_ALL)
    erratic |= (
        snow.covered and snow.clear_s == 0 and bool((day.shade_loss > LEAST_SNOW_LOSS / 3).any())
    )
    sunny = (review.clearness > _SNOW_FREE_CLEARNESS * array.known_share).sum() > 3
    snowed_in = output < _SNOWED_IN_SHARE < highest_wh / (history.yearly.usual_day_wh or math.inf)
    snowed_in &= not review.sensed or loss > LEAST_SNOW_LOSS
    if not (probed or snow.winter):
        snow.uncover(noon_s, history.yearly.usual_day_wh)
    elif snowed_in or erratic:
        if snow.winter and not _is_stop(review):
            snow.cover(day.time_s.item(0))
    elif snow.winter and loss > least and snow.may_linger(noon_s):
        return
    elif snow.covered and (sunny or (review.by_sensor and loss < LEAST_SNOW_LOSS / 2)):
        snow.uncover(noon_s, history.yearly.usual_day_wh)


def _is_stop(review: DayReview) -> bool:
    """Whether the array stood idle at a voltage that it cannot have under snow, or stood alone."""
    day = review.day
    lit = day.idle & ((day.idle_v > 0.95 * review.array.working_v) | (day.expected_w > 0))
    return day.energy_wh(day.possible_w * lit) > day.energy_wh(day.possible_w * ~day.idle)


def _deviation(comparison: Comparison, found: Compared) -> float:
    trend = comparison.trend
    return 0.0 if trend.usual is None else found.day.level - trend.usual - trend.stepped


def _learn_steps(review: DayReview) -> None:
    """Steps that raised no alert belong to the site. So does their absence."""
    array, day = review.array, review.day
    seen = (day.shade_loss >= 0) & (review.sunshine > SUNNY) | (day.shade_loss > 0)
    if seen.any():
        row, columns = array.step_row, day.column[seen]
        misses = -day.shade_loss[seen] - row.values[columns]
        mismatch = array.live.detectors.mismatch
        frozen = (misses < 0) & (mismatch.watch.active or mismatch.returns_daily(array))
        array.history.steps.learn(row, columns, misses, frozen)


def _learn_planes(review: DayReview) -> None:
    """A clear day tells where the array faces, and where the sensor does."""
    array, day, found = review.array, review.day, review.by_sky
    if not (found and array.sun.sky):
        return
    history = array.history
    clear = np.zeros(len(history.clear_sky.envelope.highest), bool)
    clear[found.slots.columns[found.slots.steady > 0]] = True
    current_a = np.where(clear, day.by_column(day.current_a), np.nan)
    history.clear_sky.orientation.add(array.site, array.sun, current_a / array.known_current)
    if review.sensed:
        irradiance_w_m2 = np.where(clear, day.by_column(day.irradiance_w_m2), np.nan)
        history.sensor.orientation.add(array.site, array.sun, irradiance_w_m2, in_w_m2=True)
