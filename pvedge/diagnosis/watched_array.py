"""One array as the stages see it: its description, its state, and what follows from the two."""

import math
from collections.abc import Mapping
from datetime import tzinfo

from pvedge.diagnosis.alerts.lifecycle import Prices
from pvedge.diagnosis.baseline.keeper import BaselineKeeper
from pvedge.diagnosis.features.slots import Output, Slot
from pvedge.diagnosis.references.agreement import Loss, Quantity, Witness, Witnesses, total_loss
from pvedge.diagnosis.references.healthy_output import HealthyOutput
from pvedge.diagnosis.references.peers import Pair, entered_plane
from pvedge.diagnosis.references.sun_path import SunPath
from pvedge.diagnosis.settings import MonitorSettings
from pvedge.diagnosis.solar_clock import HOUR_S, SolarClock
from pvedge.diagnosis.state import State
from pvedge.events import AlertKind
from pvedge.module import Module
from pvedge.physics.adaptive import STC_IRRADIANCE_W_M2, STC_TEMPERATURE_C
from pvedge.physics.irradiance import Plane
from pvedge.physics.sun import DAY_S, orbit_at
from pvedge.site import Site

# Any inverter runs in this share of full sun, and on any but the darkest day this near noon.
_PRODUCING_SUNS, _MIDDAY_S = 0.04, 3.5 * HOUR_S
_LEAST_SUN_HEIGHT = 0.15
# An idle array's voltage is this far above its working one only in real light.
_LIT_OPEN_VOLTAGE = 1.2
# A probe that has just failed moves the expected power by up to this share.
_PROBE_DOUBT = 0.1
# An array that learns no model is watched after this many days. So is one whose model is overdue.
_DAYS_TO_LEARN, _PATIENCE_DAYS = 5, 14
_SOUND_SHARE = 0.8
_RUNNING_CAUSES = {
    "mismatch",
    "series_resistance",
    "shunt",
    "low_voltage",
    "open_circuit",
    "underperformance",
    "soiling",
}


class WatchedArray:
    """`clock`, `sun` and `partners` are the site's to set. `slot` is the latest finished one."""

    def __init__(
        self,
        name: str,
        module: Module,
        settings: MonitorSettings,
        site: Site,
        timezone: tzinfo | None,
        saved: Mapping[str, bytes],
    ) -> None:
        self.name, self.module, self.settings = name, module, settings
        self.site, self.timezone = site, timezone
        self.state = State.load(saved, name)
        self.live, self.history = self.state.live, self.state.site
        self.keeper = BaselineKeeper(self.state.baseline, self.state.pool, module, settings, name)
        self.persistence_s = 60 * settings.persistence_minutes
        self.prices = Prices(settings.tariff_per_kwh or site.tariff_per_kwh, site.currency)
        self.entered_plane = entered_plane(module.tilt_deg, module.azimuth_deg)
        self.clock: SolarClock = self.live.clock
        self.sun = SunPath(Site(), 0.0)
        self.partners: list[WatchedArray] = []
        self.compared_by: list[WatchedArray] = []
        self.slot: Slot | None = None
        self.sensor_plane = entered_plane(module.sensor_tilt_deg, module.sensor_azimuth_deg)

    def begin_day(self, sun: SunPath | None = None) -> None:
        """Work out all that stays the same until the day ends, or the history is changed."""
        self.sun = sun = sun or self.sun
        history, model = self.history, self.keeper.reference
        self.state.history_changed()
        self.power_only = self.module.power_only or self.keeper.baseline.fixed_voltage
        self.healthy = HealthyOutput(model, self.module.technology, self.power_only)
        if self.sensor_plane and self.entered_plane and not history.days:
            history.sensor.planes = self.sensor_plane, self.entered_plane
        history.sensor.begin_day(sun)
        history.clear_sky.begin_day(sun, self.plane)
        self.step_row = history.steps.row_for(sun.declination_deg, sun.day)
        self.note_losses()
        self.learned_from_points = bool(
            model and self.keeper.baseline.learned and model.report.source == "operating_points"
        )
        self.full_sun_a = history.clear_sky.full_sun_a
        if model:
            self.full_sun_a = self.healthy.point(STC_IRRADIANCE_W_M2, STC_TEMPERATURE_C)[0]
        self.highest_a: list[float] = history.clear_sky.envelope.highest.tolist()

    def note_losses(self) -> None:
        """Work out the shares of the power, voltage and current that the lasting losses leave."""
        losses = [loss for _, loss in self.history.losses if not loss.day_one]
        self.known_share = max(1 - total_loss(losses), 0.01)
        self.known_voltage = 1 - total_loss([each for each in losses if each.quantity == "voltage"])
        self.known_current = self.known_share / self.known_voltage

    def pair_up(self) -> None:
        """Prepare the comparisons with the partners, once all have begun the day."""
        pairs, self.history.pairs = self.history.pairs, {}
        for partner in self.partners:
            by_power = self.power_only or partner.power_only
            pair = pairs.get(partner.name)
            pair = pair if pair and pair.by_power == by_power else Pair(by_power=by_power)
            planes = (partner.plane, self.plane) if partner.plane and self.plane else None
            pair.begin_day(self.sun, planes)
            self.history.pairs[partner.name] = pair
        self.best_pairs = sorted(
            ((self.history.pairs[partner.name], partner) for partner in self.partners),
            key=lambda each: each[0].current.scatter,
        )

    @property
    def plane(self) -> Plane | None:
        """The array's plane as it is best known."""
        return self.history.clear_sky.best_plane(self.entered_plane)

    @property
    def now_s(self) -> float:
        """The time of the site's latest reading."""
        return self.clock.latest.timestamp() if self.clock.latest else 0.0

    @property
    def working_v(self) -> float:
        """About the voltage at which the array runs, or 0 while that is not known."""
        return self.history.working_v or self.live.running_v

    @property
    def full_w(self) -> float:
        """About the array's power in full sun, or 0 while that is not known."""
        return self.full_sun_a * self.working_v

    @property
    def is_learning(self) -> bool:
        """Whether the array has no baseline yet, or without sensors too few days to be judged."""
        return self.keeper.model is None and self.learning_fraction < 1

    @property
    def learning_fraction(self) -> float:
        """How far it is from the start to being watched."""
        by_model = self.keeper.training.progress(self.settings.learning_samples)
        if self.keeper.training.specimens and self.history.days < _PATIENCE_DAYS:
            return min(by_model, 0.99)
        history = self.history
        currents = (pair.current for pair, _ in self.best_pairs)
        days = max(
            each.trend.days
            for each in (history.sensor.own_voltage, history.sensor.current, *currents)
        )
        return min(days / _DAYS_TO_LEARN, 1.0)

    @property
    def seems_sound(self) -> bool:
        """Whether it can stand in for a sensor, with no large fault known or suspected."""
        troubled = self.live.detectors.underperformance.run.active or self.live.snow.covered
        return self.known_share > _SOUND_SHARE and not troubled

    @property
    def has_curve_alerts(self) -> bool:
        """Whether the curves show a fault."""
        return any(watch.active for watch in self.live.detectors.curve_watches())

    @property
    def has_curve_symptoms(self) -> bool:
        """Whether the curves show a fault, or evidence for one is building."""
        return not all(watch.is_quiet for watch in self.live.detectors.curve_watches())

    @property
    def knows_its_pattern(self) -> bool:
        """Whether the site's pattern has been seen on a few sunny days."""
        pairs = (pair.current for pair, _ in self.best_pairs)
        return any(each.sunny_days > 2 for each in (self.history.sensor.current, *pairs))

    @property
    def may_have_snow(self) -> bool:
        """Whether there can be snow that no probe would show."""
        snow = self.live.snow
        return snow.winter and snow.could_have_fallen(self.now_s)

    def witnesses(self, quantity: Quantity) -> Witnesses:
        """The trends of the current or of the voltage against each reference."""
        sensor, pairs = self.history.sensor, self.history.pairs
        if quantity == "current":
            by_sensor, own = sensor.current, self.history.clear_sky.current
        else:
            by_sensor, own = sensor.probe_voltage, sensor.own_voltage
        peers = [
            Witness("peers", (pair.current if quantity == "current" else pair.voltage).trend, name)
            for name, pair in pairs.items()
            if quantity == "current" or not pair.by_power
        ]
        return Witnesses(Witness("sensor", by_sensor.trend), peers, Witness("clear_sky", own.trend))

    def implies_w(
        self, pair: Pair, column: int, current_a: float, voltage_v: float
    ) -> float | None:
        """The power that this array's output implies for the one that holds `pair` against it."""
        if not (
            current_a > 0 and voltage_v > 0 and (full_sun_a := self.history.clear_sky.full_sun_a)
        ):
            return None
        clearness = current_a / max(self.highest_a[column], current_a)
        return pair.expect(column, current_a, voltage_v, current_a / full_sun_a, clearness)

    def clear_sky_w(self, column: int) -> float | None:
        """What the healthy array gives under a clear sky, once that has been learned."""
        sky = self.history.clear_sky
        if sky.current.trend.usual is None or not self.live.running_v:
            return None
        suns = float(sky.clear_suns(self.sun)[column])
        return suns * sky.current.gain(column, 1.0, suns) * self.live.running_v / self.known_voltage

    def loss_shares(self) -> dict[str, float]:
        """The share of a running array's energy that each known cause takes."""
        shares: dict[str, float] = {}
        for detector in self.live.detectors:
            for finding in detector.findings(self) if detector.kind in _RUNNING_CAUSES else ():
                share = finding.energy_share or 0.0
                if share < 1 and "problem" not in finding.evidence and not finding.tentative:
                    shares[finding.kind] = share
        if estimate := self.history.soiling.estimate:
            shares.setdefault("soiling", 1 - estimate.ratio)
        return shares

    def losses_of(self, kind: AlertKind) -> list[Loss]:
        """The lasting losses that have this cause."""
        return [loss for cause, loss in self.history.losses if cause == kind]

    def lost_since_wh(self, since_wh: float, share: float) -> float:
        """What a loss has cost since the count of possible energy stood at `since_wh`."""
        return share * max(self.live.possible_wh - since_wh, 0.0)

    def cleaning_pays_in_days(self, loss: float) -> float | None:
        """After how many dry days a wash that removes this loss has earned its cost."""
        daily_gain = (
            loss * self.history.yearly.usual_day_wh / 1000 * (self.prices.tariff_per_kwh or 0)
        )
        cost = self.settings.cleaning_cost
        return cost / daily_gain if cost is not None and daily_gain > 0 else None

    def solar_noon_s(self, mean_noon_s: float) -> float:
        """When the sun is highest on the day whose mean noon this is."""
        start_s = mean_noon_s - mean_noon_s % DAY_S + (self.sun.noon_deg + 180) / 360 * DAY_S
        return start_s - orbit_at(mean_noon_s).equation_of_time_s

    def is_midday(self, slot: Slot) -> bool:
        """Whether the sun is surely well up."""
        if self.sun.sky and self.sun.sky.direction.item(2, slot.column) < _LEAST_SUN_HEIGHT:
            return False
        from_noon_s = (slot.time_s - self.sun.noon_s + DAY_S / 2) % DAY_S - DAY_S / 2
        return bool(self.sun.sky or self.history.days) and abs(from_noon_s) < _MIDDAY_S

    def should_produce(self, slot: Slot) -> bool:
        """Whether there was surely enough light for a healthy array to deliver."""
        if slot.expected_w >= 0 and self.full_w:
            lit = slot.expected_w > _PRODUCING_SUNS * self.full_w
        elif slot.irradiance_w_m2 >= 0 and self.live.sensors.irradiance.is_usable:
            lit = slot.irradiance_w_m2 > 2 * _PRODUCING_SUNS * STC_IRRADIANCE_W_M2
        else:
            return self.is_midday(slot)
        # The sensor may have died with the inverter, but the array's own voltage shows the light.
        return lit or (
            slot.idle_v > _LIT_OPEN_VOLTAGE * self.working_v > 0 and self.is_midday(slot)
        )

    def partner_runs(self) -> bool:
        """Whether another array was delivering in the latest slot."""
        return any(each.slot and each.slot.output is Output.RUNNING for each in self.partners)

    def unexplained_ratio(self, slot: Slot) -> float:
        """A slot's power over what is expected with the known losses, and those in its curves."""
        ratio = slot.power_w / (slot.expected_w * self.known_share * max(1 - slot.shape_loss, 0.05))
        if ratio < 1 - _PROBE_DOUBT:
            ratio /= min(self._mild_over_probed(slot) * (1 + _PROBE_DOUBT), 1.0)
        return ratio

    def excess_over_sensor(self, slot: Slot) -> float:
        """A slot's power over the most that the sensor allows, were shade and probe wrong."""
        sensor = self.history.sensor
        comparisons = sensor.current, sensor.own_voltage
        shade = sum(
            each.today.values[slot.column - 1 : slot.column + 2].min(initial=0)
            for each in comparisons
        )
        most_w = slot.sensor_w * max(self._mild_over_probed(slot), 1.0) * math.exp(min(-shade, 1.0))
        # An array that was learned with a fault gives more once that is mended.
        shortfall = sum(vars(self.keeper.baseline.shortfall).values())
        return slot.power_w * max(1 - shortfall, 0.1) / (most_w + 1e-9)

    def _mild_over_probed(self, slot: Slot) -> float:
        sensor = self.history.sensor
        if math.isnan(slot.temperature_c) or not (slot.light_w_m2 > 1 and slot.sensor_w > 0):
            return 1.0
        mild = sensor.expect(self.healthy, slot.light_w_m2, None, slot.column)
        return math.prod(mild) / slot.sensor_w if mild and mild[0] > 0 else 1.0
