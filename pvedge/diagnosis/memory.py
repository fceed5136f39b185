"""All that the monitor knows of an array, in parts that change at different rates."""

import functools
import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any, Self

from pydantic import TypeAdapter

from pvedge.diagnosis.alerts import Alerts
from pvedge.diagnosis.day import Day
from pvedge.diagnosis.gate import Gate
from pvedge.diagnosis.learning import Shortfall
from pvedge.diagnosis.level import LevelProfile
from pvedge.diagnosis.links import Links
from pvedge.diagnosis.output import OutputFaults
from pvedge.diagnosis.pool import Pool
from pvedge.diagnosis.reading import Reason
from pvedge.diagnosis.shape import ShapeFaults
from pvedge.diagnosis.soiling import Soiling
from pvedge.events import Json

FORMAT_VERSION = 1

log = logging.getLogger(__name__)


@dataclass
class Latest:
    """The last reading, for the status."""

    time: datetime
    measured_w: float | None
    expected_w: float | None
    irradiance_w_m2: float | None
    temperature_c: float | None
    reason: Reason | None


@dataclass
class Live:
    """What changes with every reading."""

    curve_gate: Gate = field(default_factory=Gate)
    point_gate: Gate = field(default_factory=Gate)
    shape: ShapeFaults = field(default_factory=ShapeFaults)
    output: OutputFaults = field(default_factory=OutputFaults)
    links: Links = field(default_factory=Links)
    alerts: Alerts = field(default_factory=Alerts)
    day: Day | None = None
    latest: Latest | None = None
    last_sweep_time: datetime | None = None
    # The daylight that operating points have seen since the last curve, and the curves in a row
    # that came without a long wait.
    since_curve_s: float = 0.0
    regular_curves: int = 0


@dataclass
class Site:
    """What changes once a day."""

    profile: LevelProfile = field(default_factory=LevelProfile)
    soiling: Soiling = field(default_factory=Soiling)
    soiled: tuple[float, Json] | None = None
    usual_expected_wh: float = 0.0


@dataclass
class Baseline:
    """What changes on purpose. `given` is the last model that came from the configuration."""

    wiring: str = ""
    model: Json | None = None
    version: int = 0
    given: Json | None = None
    learned: bool = False
    shortfall: Shortfall = field(default_factory=Shortfall)


@dataclass
class Memory:
    """The parts. Each is saved as JSON under its name here."""

    live: Live = field(default_factory=Live)
    site: Site = field(default_factory=Site)
    baseline: Baseline = field(default_factory=Baseline)
    pool: Pool = field(default_factory=Pool)

    def __post_init__(self) -> None:
        self._saved_pool: tuple[list[Any], bytes] | None = None

    @classmethod
    def load(cls, state: Mapping[str, bytes], array: str) -> Self:
        """From `dump`. A part that cannot be read starts afresh, and the log says so."""
        memory = cls()
        for part in fields(cls):
            if part.name not in state:
                continue
            try:
                document = json.loads(state[part.name])
                if document["version"] != FORMAT_VERSION:
                    raise ValueError(f"format {document['version']}")
                kind: Any = type(getattr(memory, part.name))
                setattr(memory, part.name, _adapter(kind).validate_python(document["content"]))
            except (ValueError, KeyError, TypeError):
                log.warning(
                    "%s: the saved %s state is unreadable; starting it anew", array, part.name
                )
        return memory

    def dump(self) -> dict[str, bytes]:
        """The parts as bytes. The pool is large and seldom changes, so its bytes are kept."""
        contents = [self.pool.waited_s, *self.pool.specimens]
        if self._saved_pool is None or self._saved_pool[0] != contents:
            self._saved_pool = contents, _encode(self.pool)
        return {
            "live": _encode(self.live),
            "site": _encode(self.site),
            "baseline": _encode(self.baseline),
            "pool": self._saved_pool[1],
        }


@functools.cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _encode(part: Any) -> bytes:
    kind: Any = type(part)
    return b'{"version":%d,"content":%s}' % (FORMAT_VERSION, _adapter(kind).dump_json(part))
