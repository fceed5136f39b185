"""One array's readings and requests, passed through its monitor into the store."""

import logging
from dataclasses import replace
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from pvedge.diagnosis.gate import DARK_W_M2
from pvedge.errors import InputError
from pvedge.events import Event
from pvedge.fitting.model import ArrayModel
from pvedge.measurement import OperatingPoint, Sweep
from pvedge.monitor import Monitor
from pvedge.service.acquisition import Attempt
from pvedge.service.channels import ChannelCalibration
from pvedge.service.config import ArraySettings
from pvedge.store.inbox import InboxEntry
from pvedge.store.store import Store

log = logging.getLogger(__name__)

IDLE_W = 1.0
NIGHT_INTERVAL = timedelta(minutes=10)


class ArrayRecord:
    """An array's monitor and calibration. For one thread only."""

    def __init__(
        self,
        name: str,
        array: ArraySettings,
        zone: ZoneInfo,
        store: Store,
        model: ArrayModel | None,
    ) -> None:
        self.name, self.array = name, array
        self._store = store
        self.monitor = Monitor(
            array.module,
            array=name,
            settings=array.monitor,
            model=model,
            state=store.monitor_state(name),
            timezone=zone,
        )
        stored = store.calibration(name)
        self._channels = ChannelCalibration.checked(stored, store.path) if stored else None
        self._failing: set[str] = set()
        self._idle_time: datetime | None = None
        self._point_time: datetime | None = None

    def take(self, attempt: Attempt, time: datetime) -> list[Event]:
        """Record a visit that took place at `time`."""
        events: list[Event] = []
        if attempt.raw is not None and self._worth_keeping(attempt.raw, time):
            raw = replace(attempt.raw, time=time)
            reading = self._channels.apply(raw) if self._channels else raw
            found = self.monitor.process(reading)
            self._store.record(self.name, found, reading, raw if self._channels else None)
            events += found
        for device, cause in attempt.failures.items():
            events += self._note_link(device, cause, time)
        return events

    def obey(self, request: InboxEntry, time: datetime) -> list[Event]:
        """Carry out a command's request, or raise InputError."""
        events: list[Event] = []
        match request.kind:
            case "cleaned":
                when = request.body.get("time")
                events = self.monitor.cleaned(datetime.fromisoformat(when) if when else time)
            case "relearn":
                events = self.monitor.relearn(time)
            case "adopt":
                events = self.monitor.adopt(ArrayModel.from_json(request.body, "the model"), time)
            case "channels":
                self._channels = ChannelCalibration.checked(request.body, "the calibration")
                self._store.add_calibration(self.name, time, self._channels.model_dump())
            case _:
                raise InputError("this release does not know it")
        self._store.record(self.name, events)
        return events

    def _note_link(self, device: str, cause: str | None, time: datetime) -> list[Event]:
        if cause:
            if device not in self._failing:
                log.warning("%s: %s", device, cause)
            self._failing.add(device)
            events = self.monitor.link_failed(time, device, cause)
        else:
            self._failing.discard(device)
            events = self.monitor.link_ok(time, device)
        self._store.record(self.name, events)
        return events

    def _worth_keeping(self, raw: Sweep | OperatingPoint, time: datetime) -> bool:
        """Spare the SD card repeated readings, and most of those taken at night."""
        if isinstance(raw, Sweep):
            return True
        if time == self._point_time:
            return False
        self._point_time = time
        if (raw.irradiance_w_m2 or 0.0) >= DARK_W_M2 or raw.voltage_v * raw.current_a >= IDLE_W:
            self._idle_time = None
            return True
        if self._idle_time and abs(time - self._idle_time) < NIGHT_INTERVAL:
            return False
        self._idle_time = time
        return True
