"""One reading's way through the stages: quality, references, the detectors and the baseline."""

import math
from datetime import datetime

from pvedge.diagnosis.features.deviation import deviation_of
from pvedge.diagnosis.features.reading import Reading, Reason, read
from pvedge.diagnosis.features.stc_values import metrics_of
from pvedge.diagnosis.quality.clipping import has_raised_voltage, has_shed_current
from pvedge.diagnosis.quality.steady_light import LONGEST_STEP_S
from pvedge.diagnosis.stages.baseline import offer, use_power_alone
from pvedge.diagnosis.stages.curve import judge_curve
from pvedge.diagnosis.state import Latest
from pvedge.diagnosis.watched_array import WatchedArray
from pvedge.events import Event, Reference, SampleEvent
from pvedge.frozen import frozen_from
from pvedge.measurement import Measurement, OperatingPoint, Sweep
from pvedge.physics.adaptive import STC_IRRADIANCE_W_M2

# No current flows below the largest of these: a share of the expected current, a share of that in
# full sun, and what an inverter reads as its own offset.
_IDLE_OF_EXPECTED, _IDLE_OF_FULL_SUN, _IDLE_A = 0.04, 0.004, 0.02
# An input with under this share of its voltage reads up to the second share of full sun as noise.
_DEAD_VOLTAGE_SHARE, _DEAD_INPUT_NOISE = 0.03, 0.05
# An idle array with less than this share of its working voltage is not connected.
_OPEN_VOLTAGE_SHARE, _OPEN_V = 0.25, 2.0
# A sensor is blind if the array makes this many times what it implies, in this share of full sun.
_BLIND_RATIO, _BLIND_SUNS = 2.5, 0.12
# A device's flag of curtailment is not believed while the power is this near what is expected.
_UNCURTAILED_SHARE = 0.97
# A partner's reading, or an operating point beside a sweep, is recent for this long.
_PARTNER_AGE_S, _TRACKED_S = 660.0, 1800.0


def admit(array: WatchedArray, measurement: Measurement, time: datetime) -> Reading:
    """Check a measurement's quality, and make it known to the array's partners."""
    live = array.live
    if measurement.time is None:
        array.state.today.timed = False
    if isinstance(measurement, OperatingPoint) and measurement.power_w is not None:
        unknown = not (array.power_only or array.keeper.model)
        if unknown and math.isnan(measurement.voltage_v):
            use_power_alone(array)
    reading = read(measurement, time, array.module, array.power_only)
    is_point = reading.source == "operating_point"
    (live.point_gate if is_point else live.curve_gate).check(reading, array.power_only)
    live.slot.add_weather(reading)
    if (
        not array.compared_by
        or reading.flaw
        or not (reading.power_w and reading.current_a and reading.voltage_v)
    ):
        live.point = None
    elif reading.points:
        live.point = reading.seconds, reading.points.imp_a, reading.points.vmp_v
    else:
        live.point = reading.seconds, reading.current_a, reading.voltage_v
    return reading


def judge(
    array: WatchedArray, measurement: Measurement, reading: Reading
) -> tuple[list[Event], bool]:
    """An admitted reading's events, and whether a finding has come or gone with it."""
    live, column = array.live, array.clock.column
    expected = _expect_by_sensor(array, reading, column)
    step_s = abs(reading.seconds - live.latest_s) if live.latest_s else 0.0
    is_point, current_a = reading.source == "operating_point", reading.current_a
    idle = current_a is not None and _is_idle(array, reading, current_a, expected)
    if is_point and expected and reading.power_w and not idle:
        _check_curtailment(array, reading, expected)
    _count_power(array, measurement, reading, expected, idle)

    sensor_w_m2, least_w_m2 = reading.irradiance_w_m2, array.settings.min_irradiance_w_m2
    sensor_lit = sensor_w_m2 is not None and sensor_w_m2 >= least_w_m2
    if array.full_sun_a:
        array_lit = (current_a or 0.0) * STC_IRRADIANCE_W_M2 >= least_w_m2 * array.full_sun_a
    else:
        array_lit = sensor_w_m2 is None and not idle and current_a is not None
    events: list[Event] = []
    found, changed, learning = None, False, not array.keeper.model and array.is_learning
    leads = is_point != live.lead.by_curves
    if sensor_lit or array_lit:
        leads = live.lead.leads(reading, step_s, array.learned_from_points)
    if not is_point:
        lit = sensor_lit or array_lit
        if array.keeper.shape and not idle:
            found = deviation_of(reading, array.keeper.shape, array.module if lit else None)
        if not (reading.flaw or idle):
            changed = judge_curve(array, reading, found, leads, lit, events)
    elif leads and current_a is not None and (not reading.flaw or idle):
        voltage_v = None if idle else reading.voltage_v
        live.slot.add_level(
            current_a, voltage_v, sensor_w_m2, reading.steady or sensor_w_m2 is None
        )
        # Once there is a baseline, one reading in a slot is plenty to widen it.
        wanted = live.slot.readings == 1 or not array.keeper.model
        if wanted and sensor_lit and not (idle or array.power_only):
            offer(array, reading, None, events)

    reference: Reference | None = None
    expected_w = None
    if expected and live.sensors.irradiance.is_usable:
        reference, expected_w = "sensor", expected[0] * expected[1]
    elif (expected_w := _expect_by_partner(array, reading.seconds, column)) is not None:
        reference = "peers"
    elif found:
        reference, expected_w = "curve", found.healthy.pmp_w
    elif live.sky_is_clear and (expected_w := array.clear_sky_w(column)) is not None:
        reference = "clear_sky"
    reason = _reason(array, reading, idle, sensor_lit, array_lit, reference)
    latest = reading.time, reading.power_w, expected_w, *reading.sensed, reason, step_s
    live.latest, live.latest_s = Latest._make(latest), reading.seconds
    metrics = {} if reason or is_point else metrics_of(reading, found, array.keeper.shape)
    sample = {
        "time": reading.time,
        "array": array.name,
        "source": reading.source,
        "measured_w": reading.power_w,
        "expected_w": expected_w,
        "accepted": reason is None,
        "reason": reason,
        "learning": learning,
        "irradiance_w_m2": reading.sensed[0],
        "temperature_c": reading.sensed[1],
        "metrics": metrics,
        "reference": reference,
    }
    return [frozen_from(SampleEvent, sample), *events], changed


def _expect_by_sensor(
    array: WatchedArray, reading: Reading, column: int
) -> tuple[float, float] | None:
    """The expected current and voltage. The reading keeps only the conditions that can be used."""
    sensor, sensors = array.history.sensor, array.live.sensors
    if reading.temperature_c is not None and not sensors.temperature.is_usable:
        reading.temperature_c = None
    if reading.irradiance_w_m2 is None:
        return None
    if sensor.transposition:
        reading.irradiance_w_m2 = sensor.in_plane_w_m2(reading.irradiance_w_m2, column)
        if reading.irradiance_w_m2 is None:
            return None
    return sensor.expect(array.healthy, reading.irradiance_w_m2, reading.temperature_c, column)


def _is_idle(
    array: WatchedArray, reading: Reading, current_a: float, expected: tuple[float, float] | None
) -> bool:
    # A full battery lets a little through, and says so.
    least_a = _IDLE_OF_EXPECTED * expected[0] if expected and reading.flaw != "curtailed" else 0.0
    if (reading.voltage_v or 0.0) < _DEAD_VOLTAGE_SHARE * array.working_v and reading.power_w:
        least_a = max(least_a, _DEAD_INPUT_NOISE * array.full_sun_a)
    if (
        current_a > least_a
        and current_a > _IDLE_A
        and current_a > _IDLE_OF_FULL_SUN * array.full_sun_a
    ):
        return False
    reading.power_w = reading.power_w or 0.0
    return True


def _check_curtailment(
    array: WatchedArray, reading: Reading, expected: tuple[float, float]
) -> None:
    """Believe the device's flag, or its absence, only while the measurement agrees."""
    current_a, voltage_v = expected
    raised = has_raised_voltage(reading, voltage_v * array.known_voltage)
    if reading.flaw == "curtailed":
        # A point that got through at a limit would teach the pattern to expect that limit.
        least_w = _UNCURTAILED_SHARE * current_a * voltage_v * array.known_share
        if (reading.power_w or 0) > least_w and not raised:
            reading.flaw = None
    elif raised and not reading.flaw and has_shed_current(reading, current_a * array.known_current):
        reading.flaw = "curtailed"


def _count_power(
    array: WatchedArray,
    measurement: Measurement,
    reading: Reading,
    expected: tuple[float, float] | None,
    idle: bool,
) -> None:
    live, slot, seconds = array.live, array.live.slot, reading.seconds
    if isinstance(measurement, Sweep):
        live.last_sweep_time = reading.time
        if 0 < (duration_s := measurement.duration_s or 0) < 3600:
            array.state.today.sweep_cost_wh += (reading.power_w or 0.0) * duration_s / 3600
    if reading.power_w is None:
        return
    if reading.source == "operating_point":
        live.tracked_s, live.lead.has_points = seconds, True
    elif live.tracked_s is not None and abs(seconds - live.tracked_s) < _TRACKED_S:
        # The operating points say what was delivered, and a sweep only what could have been.
        return
    step_s = 0.0 if live.powered_s is None else seconds - live.powered_s
    live.powered_s = seconds
    sensor_w = expected and expected[0] * expected[1]
    slot.add_power(reading.power_w, sensor_w, step_s if 0 < step_s <= LONGEST_STEP_S else 0.0)
    if idle:
        voltage_v = reading.voltage_v or 0.0
        connected = array.power_only or voltage_v > max(
            _OPEN_VOLTAGE_SHARE * array.working_v, _OPEN_V
        )
        slot.idle, slot.idle_v = slot.idle + 1, slot.idle_v + voltage_v
        slot.open += reading.source != "operating_point" or not (
            connected or reading.flaw == "curtailed"
        )
    elif reading.flaw == "curtailed":
        slot.held += 1
    current_a = reading.current_a or 0.0
    if expected and _BLIND_RATIO * expected[0] < current_a > _BLIND_SUNS * array.full_sun_a:
        reading.irradiance_fault = "irradiance_implausible"


def _expect_by_partner(array: WatchedArray, seconds: float, column: int) -> float | None:
    for pair, partner in array.best_pairs:
        point = partner.live.point
        if not point or abs(seconds - point[0]) > _PARTNER_AGE_S:
            continue
        if (power_w := partner.implies_w(pair, column, point[1], point[2])) is not None:
            return power_w
    return None


def _reason(
    array: WatchedArray,
    reading: Reading,
    idle: bool,
    sensor_lit: bool,
    array_lit: bool,
    reference: Reference | None,
) -> Reason | None:
    """Why the measured and the expected power cannot be compared."""
    sensors = array.live.sensors
    if reading.flaw == "frozen" or (reading.current_a is None and reading.irradiance_w_m2 is None):
        return reading.flaw
    fault = reading.irradiance_fault
    if fault == "no_irradiance" and not sensors.irradiance.seen:
        fault = None
    if not (sensor_lit or array_lit):
        return fault or "low_light"
    if idle and reading.flaw != "curtailed":
        return "no_current"
    if reading.flaw:
        return reading.flaw
    if fault and reference != "peers":
        return fault
    if reference == "sensor" or (reference is None and reading.irradiance_w_m2 is not None):
        if not sensors.irradiance.is_usable:
            return "irradiance_implausible"
        return "low_light" if not sensor_lit else None if reading.steady else "light_changing"
    return "cloudy" if reference is None and not array.is_learning else None
