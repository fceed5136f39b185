"""A replay's report, made from a store that lasts only as long as the command."""

import tempfile
from contextlib import ExitStack
from datetime import timedelta, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

from pvedge.events import ArrayState, Event
from pvedge.measurement import Measurement
from pvedge.module import Module
from pvedge.store.settings import StoreSettings
from pvedge.store.store import Store

_RECORDS_IN_COMMIT = 500


class ReportMaker:
    """Keeps a replay's events on disk until `stack` closes."""

    def __init__(self, array: str, module: Module, zone: tzinfo, stack: ExitStack) -> None:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="pvedge-replay-"))
        self._open = stack.enter_context(ExitStack())
        self._store = self._open.enter_context(Store(StoreSettings(directory=Path(folder))))
        self._store.register("", _zone_name(zone), {array: module})
        self._array, self._records = array, 0

    def record(self, events: list[Event], measurement: Measurement | None = None) -> None:
        """Keep the events that one measurement caused."""
        self._store.record(self._array, events, measurement)
        self._records += 1
        if self._records % _RECORDS_IN_COMMIT == 0:
            self._store.commit()

    def write(self, state: ArrayState, out: Path) -> None:
        """Write the report on all that was recorded."""
        from pvedge.web.report import write_report

        self._store.commit({self._array: (state, {})})
        self._open.close()  # which sums up the last day
        write_report(self._store.path, out)


def _zone_name(zone: tzinfo) -> str:
    if isinstance(zone, ZoneInfo):
        return zone.key or "UTC"
    # The database names only whole hours, with the sign reversed.
    hours = round((zone.utcoffset(None) or timedelta()) / timedelta(hours=1))
    return f"Etc/GMT{-hours:+d}" if hours and hours >= -12 else "UTC"
