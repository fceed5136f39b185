"""The one thread that runs the monitors and commits to the store, so sweeps wait for neither."""

import logging
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial

from pvedge.errors import InputError
from pvedge.events import AlertEvent, ArrayState, Event, Json, ModelEvent
from pvedge.service.acquisition import Attempt
from pvedge.service.array_record import ArrayRecord
from pvedge.service.clock import system_time
from pvedge.store.errors import StoreError
from pvedge.store.store import Store

log = logging.getLogger(__name__)

POLL_S = 1.0
LONGEST_QUEUE = 128
# About 10 MB of sweeps, kept while the clock has not been set.
MOST_HELD = 5000
CLOCK_MESSAGE = "The system clock is not set; readings are held, and dated once it is."

Visit = tuple[ArrayRecord, Attempt]
Task = Callable[[], None]


class Recorder:
    """Dates each visit, passes it to its array, and commits in batches or at once on news."""

    def __init__(
        self,
        store: Store,
        arrays: Mapping[str, ArrayRecord],
        *,
        health: Callable[[], Json],
        on_event: Callable[[Event], None],
    ) -> None:
        self._arrays = arrays
        self.states: dict[str, ArrayState] = {}
        self.progress_s = time.monotonic()
        self._store, self._health, self._on_event = store, health, on_event
        self._queue: queue.Queue[Task | None] = queue.Queue(LONGEST_QUEUE)
        self._held: deque[Visit] = deque(maxlen=MOST_HELD)
        self._undated_drops = 0
        self._device_times: dict[str, tuple[datetime, float]] = {}
        self._commit_due_s = self._poll_due_s = 0.0
        # The gap starts short and doubles, since whoever starts the daemon looks at once.
        self._commit_gap_s = POLL_S
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)

    def start(self) -> None:
        """Commit the starting state, then work in the background."""
        self._commit()
        self._thread.start()

    def alive(self) -> bool:
        """Whether the thread runs."""
        return self._thread.is_alive()

    def submit(self, array: str, attempt: Attempt) -> None:
        """Queue a visit that has just ended. Waits while the queue is full."""
        self._put(partial(self._take, (self._arrays[array], attempt), self._time_of(attempt)))

    def flush(self) -> None:
        """Return once all that has been submitted is committed."""
        done = threading.Event()
        self._put(self._commit)
        self._put(done.set)
        while self.alive() and not done.wait(POLL_S):
            pass

    def stop(self) -> None:
        """Work off the queue and commit for the last time."""
        self._put(None)
        self._thread.join()
        if self._held:
            log.warning("%d readings are lost because the clock was never set", len(self._held))
        self._commit(running=False)

    def _put(self, task: Task | None) -> None:
        while self.alive():
            with suppress(queue.Full):
                self._queue.put(task, timeout=POLL_S)
                return

    def _run(self) -> None:
        while True:
            self.progress_s = time.monotonic()
            if self.progress_s >= self._poll_due_s:
                self._poll_due_s = self.progress_s + POLL_S
                self._obey_requests()
            if self.progress_s >= self._commit_due_s:
                self._commit()
            wait_s = min(self._poll_due_s, self._commit_due_s) - time.monotonic()
            try:
                task = self._queue.get(timeout=max(wait_s, 0.0))
            except queue.Empty:
                continue
            finally:
                self._release_held()
            if task is None:
                return
            task()

    def _time_of(self, attempt: Attempt) -> datetime | None:
        now = system_time()
        age_s = time.monotonic() - attempt.monotonic_s
        return now - timedelta(seconds=age_s) if now else None

    def _take(self, visit: Visit, when: datetime | None) -> None:
        record, attempt = visit
        if record.array.device_clock:
            if attempt.raw and attempt.raw.time:
                self._device_times[record.name] = (attempt.raw.time, time.monotonic())
            elif attempt.raw and not any(attempt.failures.values()):
                log.warning("%s: device_clock is set, but the device sent no time", record.name)
            when = self._now(record)
        if when is None:
            log.warning(CLOCK_MESSAGE)
            self._undated_drops += len(self._held) == MOST_HELD
            self._held.append(visit)
        else:
            self._announce(record.take(attempt, when))

    def _release_held(self) -> None:
        while self._held and (when := self._time_of(self._held[0][1])):
            record, attempt = self._held.popleft()
            self._announce(record.take(attempt, when))

    def _now(self, record: ArrayRecord) -> datetime | None:
        if record.name not in self._device_times:
            return system_time()
        latest, seen_s = self._device_times[record.name]
        return latest + timedelta(seconds=int(time.monotonic() - seen_s))

    def _obey_requests(self) -> None:
        try:
            requests = self._store.inbox()
        except StoreError as error:
            log.error("%s", error)
            return
        for request in requests:
            record = self._arrays.get(request.array)
            if record is None or (now := self._now(record)) is None:
                continue
            try:
                self._announce(record.obey(request, now))
                log.info("%s: request carried out: %s", request.array, request.kind)
            except InputError as error:
                log.error("%s: request %s refused: %s", request.array, request.kind, error)
            except Exception:
                # Left in the inbox, it would end the daemon at every start.
                log.exception("%s: request %s failed", request.array, request.kind)
            self._store.mark_done(request)
            self._commit_due_s = 0.0

    def _announce(self, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, AlertEvent | ModelEvent):
                self._commit_due_s = 0.0
            self._on_event(event)

    def _status(self, record: ArrayRecord) -> ArrayState:
        if now := self._now(record):
            return record.status(now)
        return replace(record.status(datetime.now(UTC)), status="waiting", message=CLOCK_MESSAGE)

    def _commit(self, *, running: bool = True) -> None:
        self._commit_gap_s = min(2 * self._commit_gap_s, self._store.settings.commit_interval_s)
        self._commit_due_s = time.monotonic() + self._commit_gap_s
        self.states = {name: self._status(record) for name, record in self._arrays.items()}
        health = self._health()
        health |= {
            "time": max(state.time for state in self.states.values()),
            "running": running,
            "clock": {
                "set": system_time() is not None,
                "held": len(self._held),
                "dropped": self._undated_drops,
            },
        }
        for name, state in self.states.items():
            health["arrays"][name]["last_sweep_time"] = state.last_sweep_time
        try:
            states = {
                name: (state, self._arrays[name].monitor_state())
                for name, state in self.states.items()
            }
            self._store.commit(states, health)
        except StoreError as error:
            if running:
                log.error("%s; new records are held in memory meanwhile", error)
            else:
                log.error("%s; the records since the last commit are lost", error)
