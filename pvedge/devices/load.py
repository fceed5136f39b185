"""An electronic load as a curve tracer for one module, in constant-voltage steps."""

import math
import time
from contextlib import suppress
from typing import Any

import numpy as np

from pvedge.devices.device import Device, Driver, Wiring, dead_sweep
from pvedge.devices.errors import DeviceError, LimitError
from pvedge.devices.load_protocols import DIALECTS, BinaryLoad, ScpiLoad
from pvedge.devices.stepping import Limits, Point, fractions_of_span
from pvedge.errors import InputError
from pvedge.measurement import Sweep
from pvedge.module import Module

_LIMIT_KEYS = ("max_voltage_v", "max_current_a", "max_power_w")


class Load(Device):
    """Steps down from open circuit. No load is known to switch itself off if the host dies."""

    def __init__(self, wiring: Wiring) -> None:
        super().__init__(wiring)
        settings = self.settings
        self._dialect = DIALECTS[self.driver.name]
        self._load: ScpiLoad | BinaryLoad = ScpiLoad(self._link, settings, self._dialect)
        self._rated_values = (0.0, 0.0, 0.0)
        if settings.protocol == "binary":
            self._load = BinaryLoad(self._link, settings)
            self._check_binary_settings()
        elif "unit" in settings.model_fields_set and settings.unit != self.driver.defaults.get(
            "unit"
        ):
            raise InputError('unit: applies only with protocol = "binary"')

    def check_rating(self, module: Module) -> None:
        voc_v = (module.voc_v or 0.0) * module.modules_in_series
        isc_a = (module.isc_a or 0.0) * module.strings_in_parallel
        count = module.modules_in_series * module.strings_in_parallel
        self._rated_values = voc_v, isc_a, (module.vmp_v or 0.0) * (module.imp_a or 0.0) * count
        limits = Limits(*(getattr(self.settings, key) or math.inf for key in _LIMIT_KEYS))
        if excess := limits.excess(*self._rated_values):
            raise InputError(f"the array is rated {excess} for this load")

    def _identify(self) -> str:
        return self._load.identify()

    def _sweep(self, channel: int) -> Sweep | None:
        load, settings = self._load, self.settings
        name = load.identify()
        self._disturbed = True
        load.take_control()
        load.switch_off()
        limits = self._limits(name)
        if excess := limits.excess(*self._rated_values):
            raise LimitError(
                f"sweep refused: the array is rated {excess} for the load on {self.link}"
            )
        self._pause(settings.settle_s)
        voc_v = self._measure(limits)[0]
        if voc_v <= 2 * settings.min_voltage_v:
            return dead_sweep(voc_v)
        started_s = time.monotonic()
        load.select_constant_voltage()
        load.set_voltage(voc_v)
        load.switch_on()
        points: list[Point] = [(voc_v, 0.0)]
        for fraction in fractions_of_span(settings.points):
            voltage_v = voc_v - fraction * (voc_v - settings.min_voltage_v)
            limits.check_next(points, voltage_v)
            load.set_voltage(voltage_v)
            self._pause(settings.settle_s)
            points.append(self._measure(limits))
        voltages_v, currents_a = np.transpose(points)
        if voltages_v.min() > (voc_v + 3 * settings.min_voltage_v) / 2:
            raise DeviceError(
                f"the load on {self.link} did not follow its set point; look at its display for "
                "a tripped protection, or raise gap_s"
            )
        return Sweep(
            voltage_v=voltages_v, current_a=currents_a, duration_s=time.monotonic() - started_s
        )

    def _restore(self) -> None:
        if not self._disturbed:
            # Someone else may have left it on, but first make sure that it is a load.
            self._load.identify()
            self._disturbed = True
        with suppress(DeviceError):
            self._switch_off()
            return
        # A command can be lost, and a connection that broke is opened anew.
        self._switch_off()

    def _switch_off(self) -> None:
        self._load.take_control()
        self._load.switch_off()
        self._load.release()

    def _measure(self, limits: Limits) -> Point:
        point = self._load.measure()
        limits.check(*point)
        return point

    def _limits(self, name: str) -> Limits:
        """The lower of each published rating and its setting."""
        known = (
            ratings for model, ratings in self._dialect.models.items() if model in name.upper()
        )
        limits = []
        for key, rating in zip(_LIMIT_KEYS, next(known, (None, None, None)), strict=True):
            candidates = [limit for limit in (rating, getattr(self.settings, key)) if limit]
            if not candidates:
                raise LimitError(f"the ratings of {name[:80]!r} are not known: set {key}")
            limits.append(min(candidates))
        return Limits(*limits)

    def _check_binary_settings(self) -> None:
        for key in _LIMIT_KEYS:
            if getattr(self.settings, key) is None:
                raise InputError(f"{key}: required, as the binary protocol does not name the model")
        if self.settings.remote_sense or self.settings.line_end != "lf":
            key = "remote_sense" if self.settings.remote_sense else "line_end"
            raise InputError(f'{key}: applies only with protocol = "scpi"')


def _driver(
    name: str,
    description: str,
    *,
    tcp_port: int | None = None,
    keys: tuple[str, ...] = (),
    required: tuple[str, ...] = (),
    **defaults: Any,
) -> Driver:
    shared = {"points": 40, "settle_s": 0.3, "gap_s": 0.05, "timeout_s": 2.0}
    return Driver(
        name=name,
        description=description,
        source="public drivers and scripts for it",
        build=Load,
        transport="stream",
        can_sweep=True,
        recognisable=True,
        tcp_port=tcp_port,
        keys=(
            "points",
            "settle_s",
            "min_voltage_v",
            "remote_sense",
            "line_end",
            *_LIMIT_KEYS,
            *keys,
        ),
        required=required,
        defaults=shared | {"min_sweep_interval_s": 60.0} | defaults,
    )


DRIVERS = (
    _driver("rigol", "Rigol DL3021 or DL3031 electronic load"),
    _driver("siglent", "Siglent SDL1020X or SDL1030X electronic load", tcp_port=5025),
    _driver(
        "itech",
        "ITECH IT8500+ electronic load",
        keys=("protocol", "unit"),
        required=("max_voltage_v",),
        baudrate=9600,
        unit=0,
    ),
    _driver(
        "korad",
        "Korad KEL103 electronic load",
        required=("max_voltage_v",),
        baudrate=115200,
        gap_s=0.1,
    ),
)
