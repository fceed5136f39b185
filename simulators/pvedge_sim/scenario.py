"""A scenario: the array, its weather, its sensors and what goes wrong when."""

from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from pvedge.errors import InputError
from pvedge.module import Module
from pvedge.settings import Settings
from pvedge_sim.cell import cell_from_datasheet
from pvedge_sim.climate import WeatherSettings
from pvedge_sim.faults import AnyFault, check_fits
from pvedge_sim.sensors import SensorSettings
from pvedge_sim.technology import CELL_TYPES, complete_datasheet
from pvedge_sim.weather import DAY_S

SHIPPED = Path(__file__).parent / "scenarios"


class ArraySettings(Settings):
    """What the datasheet does not say. `clip_fraction` is the inverter's limit over rated power."""

    current_spread: float = Field(default=0, ge=0, le=0.2)
    cable_resistance_ohm: float = Field(default=0, ge=0)
    clip_fraction: float | None = Field(default=None, gt=0)
    degradation_per_year: float = Field(default=0, ge=0, le=0.2)


class SweepSettings(Settings):
    """How the array is traced. No step of a stepped clock is darker than the minimum."""

    interval_s: float = Field(default=600, ge=1, le=86_400)
    points: int = Field(default=100, ge=3, le=20_000)
    duration_s: float = Field(default=0.5, ge=0, le=600)
    min_irradiance_w_m2: float = Field(default=50, ge=0, le=2000)


class Scenario(Settings):
    """The keys of a scenario file. The default is one healthy module under a cloudless sky."""

    description: str = ""
    seed: int = Field(default=0, ge=0)
    start: datetime = datetime(2025, 5, 1, 10, tzinfo=UTC)
    days: float = Field(default=365, gt=0, le=36_525)
    module: Module = Field(default={}, validate_default=True)
    array: ArraySettings = ArraySettings()
    sweep: SweepSettings = SweepSettings()
    weather: WeatherSettings = WeatherSettings()
    sensors: SensorSettings = SensorSettings()
    faults: tuple[AnyFault, ...] = ()

    @property
    def first_midnight_s(self) -> float:
        """The Unix time from which days count: the last solar midnight before the start."""
        start_s = self.start.timestamp()
        return start_s - (start_s + self.weather.longitude_deg / 360 * DAY_S) % DAY_S

    @field_validator("start")
    @classmethod
    def _in_utc(cls, start: datetime) -> datetime:
        if not 1971 <= start.year <= 2100:
            raise ValueError("should be between 1971 and 2100")
        return start.astimezone(UTC) if start.tzinfo else start.replace(tzinfo=UTC)

    @field_validator("module", mode="before")
    @classmethod
    def _with_typical_cells(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        kind = CELL_TYPES.get(str(table.get("technology")), CELL_TYPES["c-Si"])
        return {"cells_in_series": kind.typical.cells_in_series, **table}

    @field_validator("module")
    @classmethod
    def _buildable(cls, module: Module) -> Module:
        module = complete_datasheet(module)
        cell_from_datasheet(module)
        return module

    @model_validator(mode="after")
    def _check_whole(self) -> Self:
        if self.first_midnight_s + self.days * DAY_S <= self.start.timestamp():
            raise ValueError("days: the scenario would end before it starts")
        for fault in self.faults:
            check_fits(fault, self.module)
        return self


def shipped_scenarios() -> list[str]:
    """The names that `load_scenario` accepts in place of a path."""
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def load_scenario(source: str | Path) -> Scenario:
    """Read a scenario file, or the shipped scenario of that name."""
    from pvedge.files.toml import read_toml

    path = Path(source)
    if str(source) in shipped_scenarios() and not path.is_file():
        path = SHIPPED / f"{source}.toml"
    elif not path.exists():
        names = ", ".join(shipped_scenarios())
        raise InputError(f"{source}: no such file, and not a shipped scenario ({names})")
    return Scenario.checked(read_toml(path), path)
