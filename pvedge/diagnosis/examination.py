"""One reading's way through the gate and the watches, and the findings that stand after it."""

from datetime import tzinfo
from typing import NamedTuple

from pvedge.diagnosis.alerts import Finding, finding_of
from pvedge.diagnosis.baseline import BaselineKeeper
from pvedge.diagnosis.gate import Verdict
from pvedge.diagnosis.learning import kelvin_outside
from pvedge.diagnosis.level import LevelSample, hour_of
from pvedge.diagnosis.memory import Memory
from pvedge.diagnosis.output import SNOW_C
from pvedge.diagnosis.reading import Reading, Reason
from pvedge.diagnosis.settings import MonitorSettings
from pvedge.diagnosis.shape import Standard
from pvedge.diagnosis.signature import Signature, is_held_back, signature_of
from pvedge.diagnosis.watch import Watch
from pvedge.events import AlertKind, Event
from pvedge.module import Module
from pvedge.physics.adaptive import STC_IRRADIANCE_W_M2, STC_TEMPERATURE_C

# Operating points are judged only after this much daylight without a whole curve.
_CURVES_MISSED_S = 4 * 3600.0
_CURVES_TO_TAKE_OVER = 12
_LONGEST_STEP_S = 1800.0
_ROUGH_LIGHT_W_M2 = 500.0
_THAWED_C = 20.0
_RATED_KINDS = {"series_resistance", "shunt", "low_voltage", "underperformance"}


class Outcome(NamedTuple):
    """Why the reading is not accepted, if it is not; its signature; any new baseline."""

    reason: Reason | None
    signature: Signature | None
    events: list[Event]


class Examiner:
    """Decides which watches a reading can speak to."""

    def __init__(
        self, memory: Memory, keeper: BaselineKeeper, module: Module, settings: MonitorSettings
    ) -> None:
        self._memory, self._keeper, self._module, self._settings = memory, keeper, module, settings
        self._needed_s = 60 * settings.persistence_minutes

    def examine(self, reading: Reading, verdict: Verdict) -> Outcome:
        """Judge a reading that has been through the gate."""
        live, model = self._memory.live, self._keeper.reference
        least_w_m2, sensor_w_m2 = self._settings.min_irradiance_w_m2, reading.irradiance_w_m2
        found = signature_of(reading, model) if model else None
        sensor_lit = sensor_w_m2 is not None and sensor_w_m2 >= least_w_m2
        if found:
            array_lit = found.light_w_m2 >= least_w_m2
        else:
            array_lit = sensor_w_m2 is None and not model and not reading.flaw
        if not sensor_lit and not array_lit:
            unknown = reading.flaw if reading.current_a is None else verdict.irradiance
            return Outcome("low_light" if sensor_w_m2 is not None else unknown, found, [])
        if reading.source == "operating_point":
            off = reading.flaw == "no_reading" and live.links.all_answer(reading.seconds)
            live.output.judge_idle(reading, self._a_per_w_m2(), off, self._needed_s)
        if leads := self._leads(reading):
            # A sensor that is silent because its link is down is one fault, not two.
            absent = (
                verdict.irradiance == "no_irradiance" or verdict.temperature == "no_temperature"
            )
            if not (absent and live.links.failing):
                live.output.judge_sensors(reading, verdict, self._needed_s)
            if sensor_lit and live.output.is_dead(reading, self._a_per_w_m2(), self._needed_s):
                reading.power_w = reading.power_w or 0.0
                return Outcome("no_current", None, [])
        if found and model and not reading.flaw and is_held_back(reading, found, model):
            reading.flaw = "curtailed"
        if reading.flaw:
            return Outcome(reading.flaw, found, [])
        events = self._diagnose(reading, found, verdict, sensor_lit) if leads else []
        if not leads:
            live.shape.judge_alone(reading, self._needed_s)
        return Outcome(self._reason(verdict, found, sensor_lit), found, events)

    def findings(self, timezone: tzinfo | None) -> dict[AlertKind, Finding]:
        """What stands now, by kind of alert."""
        live, site = self._memory.live, self._memory.site
        shape, output, shortfall = live.shape, live.output, self._memory.baseline.shortfall
        down = {name: link for name, link in live.links.failing.items() if link.down}
        table: tuple[tuple[AlertKind, list[Watch], float], ...] = (
            ("mismatch", [shape.mismatch], 0),
            ("series_resistance", [shape.series], shortfall.series),
            ("shunt", [shape.shunt], shortfall.shunt),
            ("low_voltage", [shape.voltage, shape.tracked_voltage], shortfall.voltage),
            ("open_circuit", [output.open_circuit, output.lost_string], 0),
            ("sensor", [output.irradiance, output.temperature, output.dim_sensor, shape.probe], 0),
            ("underperformance", [output.idle, output.unexplained], shortfall.level),
        )
        found: dict[AlertKind, Finding] = {}
        by_datasheet = self._keeper.datasheet and not self._keeper.model
        for kind, watches, from_day_one in table:
            if standing := next((watch for watch in watches if watch.active), None):
                loss, evidence = finding_of(standing, timezone)
                if from_day_one or (
                    by_datasheet and kind in _RATED_KINDS and "problem" not in evidence
                ):
                    evidence = evidence | {"compared_with": "datasheet"}
                found[kind] = Finding(loss, evidence)
        if site.soiled:
            found["soiling"] = Finding(*site.soiled)
        for name, link in list(down.items())[:1]:
            evidence = {"device": name, "cause": link.cause, "since": link.since}
            found["communication"] = Finding(None, evidence | {"failures": link.failures})
        named = found.keys() - live.alerts.standing.keys() - {"underperformance", "communication"}
        # A cause takes the place of the unexplained loss only if it accounts for most of it.
        explained = sum(found[kind].loss or 1.0 for kind in sorted(named))
        gives_way = explained > (output.unexplained.loss or 0.0) / 2
        if gives_way and not shortfall.level and not output.idle.active:
            output.unexplained.reset()
            found.pop("underperformance", None)
        return found

    def _leads(self, reading: Reading) -> bool:
        """Whether a daylight reading is of the richest kind that this array delivers regularly."""
        live, model = self._memory.live, self._keeper.model
        is_point = reading.source == "operating_point"
        if is_point and live.latest:
            step_s = min(abs(reading.seconds - live.latest.time.timestamp()), _LONGEST_STEP_S)
            live.since_curve_s = min(live.since_curve_s + step_s, _CURVES_MISSED_S)
        if live.since_curve_s >= _CURVES_MISSED_S:
            live.regular_curves = 0
        elif not is_point:
            live.regular_curves = min(live.regular_curves + 1, _CURVES_TO_TAKE_OVER)
        if reading.points:
            live.since_curve_s = 0.0
        by_points = (
            model and self._memory.baseline.learned and model.report.source == "operating_points"
        )
        return is_point != (live.regular_curves >= (_CURVES_TO_TAKE_OVER if by_points else 1))

    def _a_per_w_m2(self) -> float | None:
        if model := self._keeper.reference:
            return model.predict(STC_IRRADIANCE_W_M2, STC_TEMPERATURE_C).isc_a / STC_IRRADIANCE_W_M2
        return None

    def _reason(self, verdict: Verdict, found: Signature | None, sensor_lit: bool) -> Reason | None:
        live = self._memory.live
        if problem := verdict.irradiance or (verdict.temperature if sensor_lit else "low_light"):
            return problem
        if live.shape.probe.active:
            return "temperature_implausible"
        if live.output.dim_sensor.active and found and (found.level or 0) > 1.1:
            return "irradiance_implausible"
        return None if verdict.steady else "light_changing"

    def _diagnose(
        self, reading: Reading, found: Signature | None, verdict: Verdict, sensor_lit: bool
    ) -> list[Event]:
        memory, keeper = self._memory, self._keeper
        model, steady = keeper.reference, verdict.steady
        if keeper.model and memory.baseline.learned and keeper.is_rough_for(reading):
            # Curves have begun to arrive, and they make a far better baseline.
            keeper.forget()
            return []
        even = True
        if found and model:
            standard = Standard(
                self._settings.fault_loss_fraction,
                self._needed_s,
                keeper.is_rough_for(reading),
                kelvin_outside(model, found.temperature_c),
                memory.baseline.shortfall,
            )
            # Where much of the array is shaded its current says little about the light.
            if found.light_w_m2 >= 0.5 * self._settings.min_irradiance_w_m2:
                calm = steady or reading.irradiance_w_m2 is None
                even = memory.live.shape.judge(reading, found, standard, calm)
            self._judge_level(reading, found, standard, steady and sensor_lit, even)
        else:
            memory.live.shape.judge_alone(reading, self._needed_s)
        if not keeper.model:
            usable = sensor_lit or verdict.irradiance == "no_irradiance"
            usable &= verdict.temperature in {None, "no_temperature"}
            return keeper.offer(reading, found, steady) if usable else []
        if found and even and steady and not verdict.temperature and self._is_healthy(found):
            return keeper.offer_healthy(reading, found)
        return []

    def _judge_level(
        self, reading: Reading, found: Signature, standard: Standard, steady: bool, even: bool
    ) -> None:
        live, site, needed_s = self._memory.live, self._memory.site, self._needed_s
        shape, output, soiling = live.shape, live.output, site.soiling
        named = any(watch.names_cause(reading.seconds) for watch in shape.watches)
        shape_loss = 0.0 if named or found.voltage_loss is None else found.shape_loss
        level, spread = None, 0.0
        if found.level is not None and reading.irradiance_w_m2 is not None:
            sample = LevelSample(hour_of(reading.seconds), reading.irradiance_w_m2, found.level)
            corrected = site.profile.corrected(sample) * (1 - standard.shortfall.level)
            if steady or found.level > 2:
                spread = site.profile.spread(found.light_w_m2)
                output.judge_excess(reading, corrected / soiling.clean_level, spread, needed_s)
            if steady and not (shape.mismatch.active and not even):
                spread = site.profile.spread(sample.irradiance_w_m2)
                level = corrected / (soiling.level if site.soiled else soiling.clean_level)
                level /= output.working_share
            if steady and self._keeper.model and live.day:
                self._keep_level(reading, found, sample, even)
        brightest_w_m2 = max(found.light_w_m2, reading.irradiance_w_m2 or 0)
        if standard.rough and brightest_w_m2 < _ROUGH_LIGHT_W_M2:
            return
        output.judge_power(
            reading,
            found,
            standard,
            level=level,
            spread=spread,
            shape_loss=shape_loss,
            least_loss=self._settings.underperformance_loss_fraction,
        )

    def _keep_level(
        self, reading: Reading, found: Signature, sample: LevelSample, even: bool
    ) -> None:
        """Offer a level to the string watch and, if dirt alone can have set it, to the day."""
        live, site, strings = self._memory.live, self._memory.site, self._module.strings_in_parallel
        assert live.day
        profile, lost = site.profile, live.output.lost_string
        telling = even and profile.is_telling(sample.irradiance_w_m2)
        # Snow also slides off one string at a time.
        if telling and (lost.active or not live.day.frost):
            level = profile.corrected(sample) / site.soiling.settled_level
            spread = profile.spread(sample.irradiance_w_m2)
            was_active = lost.active
            live.output.judge_strings(reading, level, spread, strings, self._needed_s)
            if lost.active != was_active:
                live.day.levels = []
        if reading.points is None:
            # Off its usual voltage, an inverter's current is no measure of the light.
            watch = live.shape.tracked_voltage
            known_loss = watch.loss if watch.active else None
            even = abs((found.voltage_loss or 0) - (known_loss or 0)) < 0.05
        elif not even and reading.outline and reading.points and live.shape.mismatch.active:
            thawed = not live.day.frost or found.temperature_c > _THAWED_C
            even = reading.outline.starts_flat(reading.points) and thawed
        if even and found.temperature_c > SNOW_C and lost.credit < 0.3:
            level = sample.level / live.output.working_share
            live.day.add_level(sample._replace(level=level), reading.seconds)

    def _is_healthy(self, found: Signature) -> bool:
        largest = self._settings.fault_loss_fraction / 2
        losses = (
            found.shape_loss,
            found.voltage_loss or 0.0,
            found.added_series_ohm / found.load_ohm,
            found.added_conductance_s * found.load_ohm,
        )
        live = self._memory.live
        quiet = all(watch.is_quiet for watch in (*live.shape.watches, live.output.lost_string))
        return quiet and -2 * largest < min(losses) and max(losses) < largest
