"""A scenario brought to life: the truth and the readings at any time (Unix seconds)."""

import math
from datetime import UTC, datetime

import numpy as np

from pvedge.measurement import Conditions, Floats, OperatingPoint, Sweep
from pvedge_sim.array import Array
from pvedge_sim.cell import cell_from_datasheet
from pvedge_sim.faults import Curtailment, Fault, Soiling, total_damage
from pvedge_sim.scenario import Scenario
from pvedge_sim.sensors import Sensors
from pvedge_sim.truth import Truth
from pvedge_sim.weather import DAY_S, Weather


class Plant:
    """The array under its sky, with its instruments. `faults` may be replaced at any time."""

    def __init__(self, scenario: Scenario) -> None:
        module, seed = scenario.module, scenario.seed
        self.scenario = scenario
        self.faults: tuple[Fault, ...] = scenario.faults
        self.start_s = scenario.start.timestamp()
        self._midnight_s = scenario.first_midnight_s
        self.end_s = self._midnight_s + scenario.days * DAY_S
        self._array = Array(
            module=module,
            cell=cell_from_datasheet(module),
            current_spread=scenario.array.current_spread,
            cable_ohm=scenario.array.cable_resistance_ohm,
        )
        rated = self._array.curve(1.0, 25.0)
        self.rated_w = math.prod(rated.peak)
        self._weather = Weather(scenario.weather, scenario.start.timetuple().tm_yday, seed)
        self._sensors = Sensors(scenario.sensors, self._weather, (rated.voc_v, rated.isc_a), seed)
        # Sweeps have their own noise, so that they do not depend on how often a host polls.
        self._sweep_noise = np.random.default_rng([seed, 4])
        self._noise = np.random.default_rng([seed, 5])

    def day(self, time_s: float) -> float:
        """Days of solar time since the midnight before the start."""
        return (time_s - self._midnight_s) / DAY_S

    def acting_faults(self, time_s: float) -> tuple[Fault, ...]:
        """The faults present at that time."""
        day = self.day(time_s)
        return tuple(fault for fault in self.faults if fault.acts(day))

    def irradiance_w_m2(self, time_s: float) -> float:
        """The true irradiance."""
        return self._weather.irradiance_w_m2(self.day(time_s))

    def truth(self, time_s: float) -> Truth:
        """What is really so at that time."""
        day, faults, array = self.day(time_s), self.acting_faults(time_s), self.scenario.array
        soiling_ratio = 1 - self._weather.dust(day)
        limit_fraction = array.clip_fraction or math.inf
        for fault in faults:
            if isinstance(fault, Soiling):
                soiling_ratio *= 1 - fault.loss_fraction * fault.growth(day)
            elif isinstance(fault, Curtailment):
                limit_fraction = min(limit_fraction, fault.limit_fraction)
        return Truth(
            time_s=time_s,
            day=day,
            irradiance_w_m2=self._weather.irradiance_w_m2(day),
            temperature_c=self._weather.module_c(day),
            soiling_ratio=soiling_ratio,
            faults=faults,
            limit_w=limit_fraction * self.rated_w,
            ageing_ratio=(1 - array.degradation_per_year) ** (day / 365.25),
            array=self._array,
            damage=total_damage(faults, self.scenario.module, day),
        )

    def next_sweep_s(self, after_s: float | None) -> float | None:
        """The next step that is bright enough to sweep (the first, given None), if any is left."""
        sweep = self.scenario.sweep
        time_s = self.start_s if after_s is None else after_s + sweep.interval_s
        while time_s < self.end_s:
            if self.irradiance_w_m2(time_s) >= sweep.min_irradiance_w_m2:
                return time_s
            time_s += sweep.interval_s
        return None

    def conditions(self, time_s: float) -> Conditions:
        """The irradiance and temperature as read."""
        day, faults = self.day(time_s), self.acting_faults(time_s)
        return Conditions(
            time=datetime.fromtimestamp(time_s, UTC),
            irradiance_w_m2=self._sensors.irradiance_w_m2(day, faults, self._noise),
            temperature_c=self._sensors.temperature_c(day, faults, self._noise),
        )

    def operating_point(self, time_s: float) -> OperatingPoint:
        """Where the inverter holds the array, as read."""
        truth, conditions = self.truth(time_s), self.conditions(time_s)
        voltage_v, current_a = self._read(truth, *truth.operating_point)
        return OperatingPoint(
            time=conditions.time,
            irradiance_w_m2=conditions.irradiance_w_m2,
            temperature_c=conditions.temperature_c,
            voltage_v=voltage_v,
            current_a=current_a,
            curtailed=truth.curtailed,
        )

    def held_at(self, time_s: float, voltage_v: float) -> tuple[float, float]:
        """The voltage and current read while a load keeps the array at or below `voltage_v`."""
        truth = self.truth(time_s)
        voltage_v = min(max(voltage_v, 0.0), truth.curve.voc_v)
        return self._read(truth, voltage_v, truth.curve.current_at(voltage_v))

    def sweep(self, time_s: float, points: int | None = None) -> Sweep:
        """A sweep in even steps from short to open circuit, under light that may be changing."""
        settings, truth, random = self.scenario.sweep, self.truth(time_s), self._sweep_noise
        progress = np.arange(points or settings.points) / ((points or settings.points) - 1)
        voltage_v = progress * truth.curve.voc_v
        current_a = np.interp(voltage_v, truth.curve.voltage_v, truth.curve.current_a)
        end_day = truth.day + settings.duration_s / DAY_S
        if abs(self._weather.irradiance_w_m2(end_day) - truth.irradiance_w_m2) > 0.1:
            current_a += self._light_drift_a(truth, end_day, voltage_v, progress)
        voltage_v, current_a = self._sensors.electrical(voltage_v, current_a, truth.day, random)
        before_w_m2 = self._sensors.irradiance_w_m2(truth.day, truth.faults, random)
        after_w_m2 = self._sensors.irradiance_w_m2(end_day, truth.faults, random)
        return Sweep(
            time=truth.time,
            voltage_v=voltage_v,
            current_a=current_a,
            irradiance_w_m2=(before_w_m2 + after_w_m2) / 2,
            irradiance_change_w_m2=after_w_m2 - before_w_m2,
            temperature_c=self._sensors.temperature_c(truth.day, truth.faults, random),
            duration_s=settings.duration_s,
        )

    def _light_drift_a(
        self, truth: Truth, end_day: float, voltage_v: Floats, progress: Floats
    ) -> Floats:
        """What the light's change since the sweep began adds to each point's current."""
        knots = np.linspace(0, 1, 2 + int(self.scenario.sweep.duration_s / 2))
        days = (truth.day + knots * (end_day - truth.day)).tolist()
        change_w_m2 = np.array([self._weather.irradiance_w_m2(day) for day in days])
        change_w_m2 -= truth.irradiance_w_m2
        furthest_w_m2 = float(change_w_m2[np.argmax(np.abs(change_w_m2))])
        first, other = truth.curve, truth.curve_under(truth.irradiance_w_m2 + furthest_w_m2)
        gap_a = np.interp(voltage_v, other.voltage_v, other.current_a)
        gap_a -= np.interp(voltage_v, first.voltage_v, first.current_a)
        return np.asarray(gap_a * np.interp(progress, knots, change_w_m2) / furthest_w_m2)

    def _read(self, truth: Truth, voltage_v: float, current_a: float) -> tuple[float, float]:
        read_v, read_a = self._sensors.electrical(
            np.array([voltage_v]), np.array([current_a]), truth.day, self._noise
        )
        return read_v.item(), read_a.item()
