"""Faults that show in how much the array gives: an open circuit, a sensor, or a cause unknown."""

from dataclasses import dataclass, field

from pvedge.diagnosis.gate import Verdict
from pvedge.diagnosis.learning import DATASHEET_LEVEL_LOSS
from pvedge.diagnosis.reading import Reading
from pvedge.diagnosis.shape import Standard
from pvedge.diagnosis.signature import Signature
from pvedge.diagnosis.watch import DailyWatch, Watch

_NO_CURRENT = 0.04
_NO_CURRENT_UNRATED_A = 0.02
SNOW_C = 3.0
_SPREADS = 4.0
_SENSOR_EXCESS = 0.2
_MOST_STRINGS = 12
_IDLE_W_M2 = 300.0


@dataclass
class OutputFaults:
    """The watches on level and on the sensors. `seen_a_per_w_m2` stands in for a model."""

    open_circuit: Watch = field(default_factory=Watch)
    idle: Watch = field(default_factory=Watch)
    lost_string: Watch = field(default_factory=Watch)
    unexplained: DailyWatch = field(default_factory=DailyWatch)
    irradiance: Watch = field(default_factory=Watch)
    temperature: Watch = field(default_factory=Watch)
    dim_sensor: DailyWatch = field(default_factory=DailyWatch)
    seen_a_per_w_m2: float = 0.0

    @property
    def working_share(self) -> float:
        """The share of the strings that still deliver."""
        lost = self.lost_string.evidence
        return 1 - lost["strings_lost"] / lost["strings"] if self.lost_string.active else 1.0

    def judge_sensors(self, reading: Reading, verdict: Verdict, needed_s: float) -> None:
        """In daylight, note a sensor that is stuck, absurd or, having once worked, absent."""
        checks = (self.irradiance, verdict.irradiance), (self.temperature, verdict.temperature)
        for watch, problem in checks:
            if problem is None:
                watch.deny(reading, needed_s)
            elif watch.last_s is not None or not problem.startswith("no_"):
                watch.confirm(reading, needed_s, None, {"problem": problem})

    def judge_idle(
        self, reading: Reading, a_per_w_m2: float | None, answers: bool, needed_s: float
    ) -> None:
        """An inverter that answers, yet says it is off or draws nothing, through hours of sun.

        A full battery or an export limit does so too, but lets a little through now and then.
        """
        light_w_m2 = reading.irradiance_w_m2 or 0.0
        least_a = _NO_CURRENT / 8 * (a_per_w_m2 or self.seen_a_per_w_m2) * light_w_m2
        if (reading.current_a or 0.0) > max(least_a, _NO_CURRENT_UNRATED_A):
            self.idle.deny(reading, needed_s / 4)
        elif light_w_m2 >= _IDLE_W_M2 and (reading.flaw == "curtailed" or answers):
            evidence = {"problem": "inverter_idle", "irradiance_w_m2": light_w_m2}
            self.idle.confirm(reading, 6 * needed_s, 1.0, evidence)

    def is_dead(self, reading: Reading, a_per_w_m2: float | None, needed_s: float) -> bool:
        """In daylight, whether next to no current flows, given what the model says should."""
        light_w_m2, current_a = reading.irradiance_w_m2, reading.current_a
        if light_w_m2 is None or current_a is None or reading.flaw == "curtailed":
            return False
        expected_a = (a_per_w_m2 or self.seen_a_per_w_m2) * light_w_m2
        if current_a > (_NO_CURRENT * expected_a or _NO_CURRENT_UNRATED_A):
            if not reading.flaw:
                self.seen_a_per_w_m2 += 0.05 * (current_a / light_w_m2 - self.seen_a_per_w_m2)
            self.open_circuit.deny(reading, needed_s / 2)
            return False
        evidence = {
            "current_a": current_a,
            "voltage_v": reading.voltage_v,
            "irradiance_w_m2": light_w_m2,
            "temperature_c": reading.temperature_c,
        }
        # Deep snow stops the current too, but keeps the modules near freezing.
        if reading.temperature_c is not None and reading.temperature_c < SNOW_C:
            self.unexplained.confirm(reading, 2 * needed_s, 1.0, evidence)
        else:
            self.open_circuit.confirm(reading, needed_s, 1.0, evidence)
        return True

    def judge_excess(self, reading: Reading, level: float, spread: float, needed_s: float) -> None:
        """No array makes much more than its light allows, so then the sensor reads low."""
        if level > 1 + max(_SENSOR_EXCESS, _SPREADS * spread):
            evidence = {"problem": "irradiance_low", "array_over_sensor": level}
            self.dim_sensor.confirm(reading, 2 * needed_s, None, evidence)
        elif level < 1 + _SENSOR_EXCESS / 2:
            self.dim_sensor.deny(reading, 2 * needed_s)

    def judge_strings(
        self, reading: Reading, level: float, spread: float, strings: int, needed_s: float
    ) -> None:
        """A sudden, constant loss of just one string's share of the current, or of several."""
        if not 2 <= strings <= _MOST_STRINGS:
            return
        lost = round((1 - level) * strings)
        tolerance = min(max(0.015, spread), 0.25 / strings)
        if 0 < lost < strings and abs(1 - level - lost / strings) < tolerance:
            evidence = {"strings_lost": lost, "strings": strings, "current_ratio": level}
            self.lost_string.confirm(reading, 1.5 * needed_s, lost / strings, evidence)
        elif lost <= 0 or not self.lost_string.active:
            self.lost_string.deny(reading, 1.5 * needed_s)

    def judge_power(
        self,
        reading: Reading,
        found: Signature,
        standard: Standard,
        *,
        level: float | None,
        spread: float,
        shape_loss: float,
        least_loss: float,
    ) -> None:
        """`level` and `shape_loss` are what the standing alerts leave unexplained."""
        needed_s = 2 * standard.needed_s
        if standard.rough or standard.shortfall.level:
            least_loss = max(least_loss, DATASHEET_LEVEL_LOSS * (1.4 if standard.rough else 0.9))
        loss = 1 - (1 if level is None else level) * (1 - shape_loss)
        # Shape needs no sensor, so a smaller loss of it is as sure.
        sure_of_shape = shape_loss > least_loss * (1 if standard.rough else 0.6)
        if sure_of_shape or (level is not None and loss > max(least_loss, _SPREADS * spread)):
            evidence = {
                "measured_w": reading.power_w,
                "expected_w": (reading.power_w or 0) / max(1 - loss, 1e-3),
                "current_ratio": found.level,
                "voltage_ratio": found.voltage_ratio,
                "temperature_c": found.temperature_c,
            }
            self.unexplained.confirm(reading, needed_s, max(loss, shape_loss), evidence)
        elif level is not None and loss < least_loss / 2 and shape_loss < 0.4 * least_loss:
            self.unexplained.deny(reading, needed_s)
