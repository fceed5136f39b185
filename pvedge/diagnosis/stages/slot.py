"""What happens to a finished quarter of an hour: its references, its quality, and the detectors."""

import math

from pvedge.diagnosis.features.slots import OpenSlot, Output, Slot
from pvedge.diagnosis.quality.clipping import RAISED_UNPROBED_VOLTAGE, Input, SiteLimit
from pvedge.diagnosis.quality.links import IDLE_W
from pvedge.diagnosis.quality.sensors import DARK_W_M2
from pvedge.diagnosis.quality.snow_cover import LEAST_SNOW_LOSS, NEARLY_ALL, SNOW_C
from pvedge.diagnosis.solar_clock import HOUR_S, SLOT_S
from pvedge.diagnosis.watched_array import WatchedArray
from pvedge.physics.adaptive import STC_IRRADIANCE_W_M2

# With no reference, a slot without output is taken to have had this share of a clear sky's light,
# or the second in snowy weather.
_USUAL_CLEARNESS, _SNOWY_CLEARNESS = 0.55, 0.3
# The sensors are checked in this share of full sun. In units of the persistence time, an impossible
# reading must last for the first, and one that disagrees with the array for the second. Loggers
# drop out for a day or two and come back by themselves, so an absent one must last for the third.
_CHECKED_SUNS = 0.15
_IMPOSSIBLE_TIME, _DISAGREEING_TIME, _ABSENT_TIME = 2.0, 8.0, 22.0
# Snow stays on a sensor for days, so after weather that could bring it the wait is this much
# longer.
_SNOWY_SENSOR_TIME = 1.5
# No array makes this much more than its light allows. Until its pattern is known the second holds.
_EXCESS, _UNLEARNED_EXCESS = 1.2, 2.5
_BEYOND_DOUBT = 6.0
# Snow is looked for in this share of full sun, and can be falling below the second.
_SNOW_SUNS, _SNOWING_SUNS = 0.05, 0.3
# Three slots in a row that lie this near a line, in this share of the clear sky's light, are clear.
_CLEAR_BEND, _CLEAR_SHARE = 0.02, 0.5


def close(array: WatchedArray, time_s: float, column: int) -> float:
    """Finish the array's open slot. Returns how much daylight it saw, in about suns."""
    live = array.live
    if not live.slot.readings:
        array.slot = None
        return 0.0
    array.slot = slot = live.slot.close(time_s, column)
    live.slot = OpenSlot()
    share = slot.power_w / (array.full_w or max(array.state.today.peak_w(), slot.power_w, IDLE_W))
    live.links.note_light(time_s, slot.irradiance_w_m2, share)
    suns = slot.irradiance_w_m2 / STC_IRRADIANCE_W_M2 if slot.irradiance_w_m2 > DARK_W_M2 / 2 else 0
    if slot.power_w > IDLE_W:
        return max(suns, share)
    # Voltage alone, or noon by the clock, makes a day of one on which nothing is delivered.
    return (
        suns
        or 1e-3
        * (slot.output is Output.STOPPED and slot.idle_v > 0 and math.isnan(slot.irradiance_w_m2))
        or (1e-3 * array.is_midday(slot))
    )


def check_limit(arrays: list[WatchedArray], limit: SiteLimit) -> None:
    """Mark the slots in which the inverter held the arrays back without saying so."""
    if len(arrays) == 1 and not (
        (slot := arrays[0].slot)
        and slot.voltage_v > RAISED_UNPROBED_VOLTAGE * arrays[0].history.working_v
    ):
        return
    slots, inputs = [], []
    for array in arrays:
        if (slot := array.slot) and slot.power_w >= 0 and not array.live.lead.by_curves:
            working_v, highest_a = array.history.working_v, array.highest_a[slot.column]
            voltage_v = slot.voltage_v if slot.voltage_v > 0 else slot.idle_v
            current_a = slot.current_a if slot.current_a > 0 else 0.0
            # A slot that the device itself has flagged has neither, and sides with any others.
            voltage = (
                math.inf if slot.output is Output.HELD_BACK else voltage_v / (working_v or math.inf)
            )
            slots.append(slot)
            power_w = 0.0 if slot.output in (Output.STOPPED, Output.OPEN) else slot.power_w
            inputs.append(Input(power_w, voltage, current_a / (highest_a or math.inf)))
    if inputs and limit.holds_back(inputs):
        for slot in slots:
            slot.output, slot.current_a, slot.voltage_v = Output.HELD_BACK, math.nan, math.nan


def judge(array: WatchedArray, time_s: float, column: int) -> bool:
    """Take in a slot of the open day, once all are closed. Returns whether a finding changed."""
    live, slot = array.live, array.slot
    if slot is None:
        # An array that has sent nothing while others deliver has readings missing.
        if not (live.latest and live.lead.has_points and array.partner_runs()):
            return False
        slot = Slot(time_s, column, Output.MISSING)
    sensors = live.sensors
    failed = sensors.irradiance.failed, sensors.temperature.failed
    _check_sensors(array, slot)
    _expect(array, slot)
    if slot.output is Output.RUNNING and slot.current_a > _CHECKED_SUNS * array.full_sun_a:
        live.running_v = slot.voltage_v if slot.voltage_v > 0 else live.running_v
    _look_for_snow(array, slot)
    measured_wh = slot.power_w * slot.seconds / HOUR_S if slot.power_w > 0 else 0.0
    live.possible_wh += slot.possible_wh
    live.day_wh, live.total_wh = live.day_wh + measured_wh, live.total_wh + measured_wh
    array.state.today.add(slot)
    changed = failed != (sensors.irradiance.failed, sensors.temperature.failed) or live.snow.covered
    for detector in live.detectors:
        changed |= detector.see_slot(array, slot)
    return changed


def _check_sensors(array: WatchedArray, slot: Slot) -> None:
    """Count the slot for or against each sensor, and strike out the light of one that is wrong."""
    live = array.live
    irradiance, probe = live.sensors.irradiance, live.sensors.temperature
    if array.slot:
        irradiance.seen |= slot.irradiance_fault != "no_irradiance"
        probe.seen |= slot.temperature_fault != "no_temperature"
    if not (irradiance.seen or probe.seen):
        return
    if full_w := array.full_w:
        bright = slot.power_w > _CHECKED_SUNS * full_w * array.known_share
    else:
        bright = slot.power_w > IDLE_W and slot.irradiance_fault is not None
    sensed = slot.irradiance_w_m2 > _CHECKED_SUNS * STC_IRRADIANCE_W_M2
    if not (bright or sensed):
        return
    seconds, unit_s = max(slot.seconds, SLOT_S), array.persistence_s
    faults = (irradiance, slot.irradiance_fault), (probe, slot.temperature_fault)
    for health, fault in faults if slot.irradiance_fault or slot.temperature_fault else ():
        if fault and not fault.startswith("no_"):
            health.fail(fault, slot.time_s, seconds, _IMPOSSIBLE_TIME * unit_s)
        elif fault and health.seen and not live.links.failing:
            # A sensor that is silent because its link is down is one fault, not two.
            health.fail(fault, slot.time_s, seconds, _ABSENT_TIME * unit_s)
    if slot.irradiance_fault or not slot.power_w >= 0:
        return
    excess = slot.power_w / (slot.sensor_w + 1e-9)
    if _EXCESS < excess < _BEYOND_DOUBT:
        excess = array.excess_over_sensor(slot)
    limit = _EXCESS if array.history.sensor.current.sunny_days > 2 else _UNLEARNED_EXCESS
    if bright and excess > limit:
        snowy = array.may_have_snow or (slot.temperature_c < 10 and live.snow.covered)
        needed_s = _DISAGREEING_TIME * unit_s * (_SNOWY_SENSOR_TIME if snowy else 1)
        irradiance.fail("irradiance_low", slot.time_s, seconds, needed_s)
        slot.light_w_m2 = slot.sensor_w = math.nan
    elif sensed and not excess > (1 + limit) / 2:
        irradiance.work(slot.time_s, seconds)


def _expect(array: WatchedArray, slot: Slot) -> None:
    """Set what the slot's power should have been, by the best reference or else by a guess."""
    live = array.live
    if slot.sensor_w >= 0 and live.sensors.irradiance.is_usable:
        slot.expected_w = slot.sensor_w
    elif slot.light_w_m2 >= 0 and not live.sensors.irradiance.is_usable:
        slot.light_w_m2 = math.nan
    if math.isnan(slot.expected_w):
        _expect_by_partner(array, slot)
    unread = math.isnan(slot.expected_w) and not (slot.power_w > 0 or slot.current_a >= 0)
    if unread and slot.irradiance_w_m2 >= 0 and live.sensors.irradiance.is_usable:
        slot.expected_w = slot.irradiance_w_m2 / STC_IRRADIANCE_W_M2 * array.full_w
    if slot.expected_w >= 0:
        slot.possible_w = slot.expected_w
    elif slot.output is Output.RUNNING and not live.snow.covered:
        slot.possible_w = slot.power_w / array.known_share
        live.sky_is_clear = _looks_clear(array, slot)
    else:
        clearness = _SNOWY_CLEARNESS if live.snow.covered else _USUAL_CLEARNESS
        usual_w = clearness * array.highest_a[slot.column] * array.working_v
        slot.possible_w = max(usual_w, slot.power_w) if slot.power_w > 0 else usual_w
        live.sky_is_clear = False


def _expect_by_partner(array: WatchedArray, slot: Slot) -> None:
    for pair, partner in array.best_pairs:
        other = partner.slot
        if other and other.output is Output.RUNNING and partner.seems_sound:
            raised = (
                each.voltage_v / whose.working_v
                for each, whose in ((slot, array), (other, partner))
                if whose.working_v
            )
            if all(each > RAISED_UNPROBED_VOLTAGE for each in raised):
                continue
            power_w = partner.implies_w(pair, slot.column, other.current_a, other.voltage_v)
            if power_w is not None:
                slot.expected_w = power_w
                return


def _looks_clear(array: WatchedArray, slot: Slot) -> bool:
    before = array.state.today.last_currents_a(2)
    if len(before) < 2 or not slot.current_a > _CLEAR_SHARE * array.highest_a[slot.column]:
        return False
    return abs((before[0] + slot.current_a) / 2 - before[1]) < _CLEAR_BEND * slot.current_a


def _look_for_snow(array: WatchedArray, slot: Slot) -> None:
    live, snow = array.live, array.live.snow
    if snow.covered:
        snow.count(slot.possible_wh, max(slot.power_w * slot.seconds / HOUR_S, 0.0))
    elif not (slot.temperature_c < SNOW_C or snow.signs_s):
        return
    probe = live.sensors.temperature
    if math.isnan(slot.temperature_c) or not probe.is_usable or probe.bad_s:
        return
    suns = slot.expected_w / array.full_w if array.full_w else math.nan
    suns = slot.light_w_m2 / STC_IRRADIANCE_W_M2 if math.isnan(suns) else suns
    if suns < _SNOW_SUNS or slot.output in (Output.HELD_BACK, Output.FROZEN):
        return
    if slot.output is not Output.RUNNING:
        snow.note_stop(slot.time_s, slot.temperature_c)
    # At dawn a sensor's offset alone can make half of the power seem lost.
    least = LEAST_SNOW_LOSS if suns > _CHECKED_SUNS else NEARLY_ALL
    low = slot.expected_w > 0 and array.unexplained_ratio(slot) < 1 - least
    stepped = slot.shade_loss > array.settings.fault_loss_fraction
    stepped &= not live.alerts.find("mismatch", "array")
    if stepped or low or (slot.output is not Output.RUNNING and suns > 0):
        snow.note_loss(slot.time_s, slot.seconds, slot.temperature_c, suns < _SNOWING_SUNS)
    elif suns > _SNOWING_SUNS or (slot.shade_loss == 0 and math.isnan(suns)):
        snow.note_no_loss(slot.time_s, slot.seconds, array.history.yearly.usual_day_wh)
