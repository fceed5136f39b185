"""The daemon's store: everything is written here first, a batch at a time."""

import logging
import sqlite3
import threading
import time
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping
from datetime import datetime
from itertools import groupby
from typing import Self

from pvedge.events import ArrayState, Event, Json, SampleEvent, plain
from pvedge.measurement import Measurement
from pvedge.module import Module
from pvedge.store.batch import Batch, Digests, digests, last_record_id
from pvedge.store.database import read_meta, to_ms, to_text, write_meta
from pvedge.store.errors import StoreError
from pvedge.store.guarded import GuardedFile
from pvedge.store.inbox import InboxEntry, read_inbox
from pvedge.store.outbox import Outbox
from pvedge.store.reader import read_arrays, read_calibrations
from pvedge.store.rows import EventRow, event_row, sample_row
from pvedge.store.salvage import write_spare
from pvedge.store.settings import StoreSettings
from pvedge.store.summaries import summarise
from pvedge.store.thinning import Thinning, room_bytes, used_bytes

log = logging.getLogger(__name__)

States = Mapping[str, tuple[ArrayState, Mapping[str, bytes]]]

# Thinning starts short of the cap, and makes room for a good while.
THIN_ABOVE, THIN_TO = 0.95, 0.85
SPARE_INTERVAL_S = 86_400
VERIFY_INTERVAL_S = 7 * 86_400
FIRST_VERIFY_S = 600


class Store:
    """History, models, monitor state, outbox and inbox in one SQLite file. Thread-safe.

    Opening it takes the single-daemon lock, upgrades an older format and sets a damaged file
    aside. Every failure is a StoreError.
    """

    def __init__(self, settings: StoreSettings) -> None:
        self.settings = settings
        self.path = settings.database_path
        self._file = GuardedFile(self.path)
        # Recording takes only this lock, so that a slow card never delays a sweep.
        self._batch_lock = threading.Lock()
        self._batch = Batch()
        self._outboxes: dict[str, Outbox] = {}
        self._digests: dict[str, Digests] = {}
        self._latest: tuple[dict[str, Json], Json | None] = ({}, None)
        self._last_error: str | None = None
        self._set_aside: Json | None = None
        self._used_bytes = self._recoveries = 0
        self._spare_due_s = 0.0
        self._verify_due_s = time.monotonic() + FIRST_VERIFY_S
        try:
            self._dropped = Counter[str](self._file.read(lambda db: read_meta(db, "dropped", {})))
            self._file.read(self._refresh)
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def register(self, site: str, timezone: str, arrays: Mapping[str, Module]) -> None:
        """Name the site and its arrays, so that readers need only the file. Awaits a commit."""
        keys = set(Module.model_fields)
        with self._batch_lock:
            self._batch.meta["site"] = {"name": site, "timezone": timezone}
            self._batch.modules = {
                name: to_text(module.model_dump(include=keys, exclude_none=True))
                for name, module in arrays.items()
            }

    def record(
        self,
        array: str,
        events: Iterable[Event],
        measurement: Measurement | None = None,
        raw: Measurement | None = None,
    ) -> None:
        """Hold events for the next commit, with the measurement that caused them.

        `raw` is that measurement before channel calibration; it is kept where it differs.
        """
        rows = [
            sample_row(array, event, measurement, raw)
            if isinstance(event, SampleEvent)
            else event_row(array, event, measurement)
            for event in events
        ]
        with self._batch_lock:
            self._batch.rows += rows

    def record_by_array(
        self,
        array: str,
        events: Iterable[Event],
        measurement: Measurement | None = None,
        raw: Measurement | None = None,
    ) -> None:
        """`record` each event under its own array. The measurement is that of `array`."""
        for name, own in groupby(events, key=lambda event: event.array):
            self.record(name, own, *((measurement, raw) if name == array else ()))

    def add_calibration(self, array: str, time: datetime, calibration: Json) -> None:
        """Hold a new version of an array's channel calibration for the next commit."""
        with self._batch_lock:
            self._batch.calibrations.append((array, to_ms(time), to_text(calibration)))

    def calibration(self, array: str) -> Json | None:
        """The array's latest committed channel calibration."""
        versions = self._file.read(lambda connection: read_calibrations(connection, array))
        return versions[-1][1] if versions else None

    def inbox(self) -> list[InboxEntry]:
        """Requests from other processes that have not been marked done."""
        with self._file.lock:
            entries = self._file.read(read_inbox)
            with self._batch_lock:
                return [entry for entry in entries if entry.id not in self._batch.finished_ids]

    def mark_done(self, entry: InboxEntry) -> None:
        """Remove a request with the next commit, the one that holds its effect."""
        with self._batch_lock:
            self._batch.finished_ids.add(entry.id)

    def commit(self, states: States | None = None, health: Json | None = None) -> None:
        """Write all that is held, the arrays' states and the health, in one transaction.

        If that fails, it is all held for the next commit, within a bound on memory.
        """
        with self._file.lock:
            with self._batch_lock:
                batch, self._batch = self._batch, Batch()
            current = {name: state.to_json() for name, (state, _) in (states or {}).items()}
            batch.states |= {name: to_text(state) for name, state in current.items()}
            batch.monitor_states |= {name: parts for name, (_, parts) in (states or {}).items()}
            try:
                self._write(batch, health)
            except StoreError as error:
                self._hold(batch, error)
                raise
            finally:
                # Even when the disk is full, MQTT can say how things stand, and that it is full.
                health = plain({**health, "store": self.health()}) if health else self._latest[1]
                self._latest = (self._latest[0] | current, health)
                for outbox in self._outboxes.values():
                    outbox.wake.set()

    def latest(self) -> tuple[dict[str, Json], Json | None]:
        """Each array's state and the daemon's health, as last given to `commit`."""
        return self._latest

    def arrays(self) -> list[str]:
        """Every array that has been committed, whether or not it is still configured."""
        return self._file.read(read_arrays)

    def monitor_state(self, array: str) -> dict[str, bytes] | None:
        """The parts of the array's monitor state as last committed."""
        query = "SELECT part, data FROM monitor_state JOIN arrays ON id = array_id WHERE name = ?"
        with self._file.lock:
            parts = {}
            for name, data in self._file.read(lambda db: db.execute(query, (array,)).fetchall()):
                try:
                    parts[name] = zlib.decompress(data)
                except (zlib.error, TypeError):
                    self._file.recover(f"the monitor state of {array!r} is garbled")
                    return self.monitor_state(array)
            self._digests[array] = digests(parts)
        return parts or None

    def outbox(self, destination: str, *, with_history: bool, alerts_only: bool = False) -> Outbox:
        """The destination's queue. A new one starts at the oldest record, or else from now."""
        with self._file.lock:
            if destination not in self._outboxes:
                start_id = 0 if with_history else self._file.read(last_record_id)
                self._outboxes = self._outboxes | {
                    destination: Outbox(self._file, destination, start_id, alerts_only=alerts_only)
                }
            return self._outboxes[destination]

    def maintain(self) -> None:
        """Stay under the cap, renew the spare copy and look for damage, each when it is due.

        It costs nothing when nothing is due, and may otherwise take a minute, during which other
        threads can record and commit.
        """
        cap_bytes = min(self.settings.max_size_mb * 1e6, room_bytes(self.path))
        if self._used_bytes > THIN_ABOVE * cap_bytes:
            self._thin(cap_bytes)
        if time.monotonic() >= self._verify_due_s:
            self._verify_due_s = time.monotonic() + VERIFY_INTERVAL_S
            self._file.verify()
        if time.monotonic() >= self._spare_due_s:
            self._spare_due_s = time.monotonic() + SPARE_INTERVAL_S
            self._file.read(lambda connection: write_spare(connection, self.path))

    def health(self) -> Json:
        """Size, outbox depths, and whatever was rejected, dropped or set aside. Never blocks."""
        outboxes = self._outboxes
        return {
            "size_mb": round(self._used_bytes / 1e6, 1),
            "max_size_mb": self.settings.max_size_mb,
            "outbox": {name: outbox.depth for name, outbox in outboxes.items()},
            "rejected": {
                name: {"records": outbox.rejected, "last_cause": outbox.last_rejection}
                for name, outbox in outboxes.items()
                if outbox.rejected
            },
            "dropped": dict(self._dropped),
            "set_aside": self._set_aside,
            "last_error": self._last_error,
        }

    def close(self) -> None:
        """Save the outbox positions and the day's summary, and let go. Commit first."""
        with self._file.lock:
            if self._file.closed:
                return
            try:
                self._file.write(self._finish)
            except StoreError as error:
                log.warning("%s; some records may be sent twice", error)
            finally:
                self._file.close()

    def _finish(self, connection: sqlite3.Connection) -> None:
        summarise(connection)
        for outbox in self._outboxes.values():
            outbox.save(connection)

    def _write(self, batch: Batch, health: Json | None) -> None:
        def work(connection: sqlite3.Connection) -> dict[str, Digests]:
            if self._recoveries != self._file.recoveries:
                self._refresh(connection)
            written = batch.write(connection, self._digests)
            summarise(connection, only_if_due=True)
            for outbox in self._outboxes.values():
                outbox.save(connection)
            write_meta(connection, "dropped", self._dropped)
            write_meta(connection, "committed_ms", time.time_ns() // 1_000_000)
            self._used_bytes = used_bytes(connection)
            if health:
                own = self.health() | {"last_error": None}
                write_meta(connection, "health", {**health, "store": own})
            return written

        self._digests |= self._file.write(work)
        # Not before, or other threads would see a sound store during each attempt that fails.
        self._last_error = None
        events = Counter(row.event for row in batch.rows if isinstance(row, EventRow))
        for outbox in self._outboxes.values():
            outbox.saved(len(batch.rows), events["alert"])
            if batch.modules is not None:  # Alerts of removed arrays may have been ended.
                outbox.recount()
        if batch.calibrations or events["model"] or events["alert"]:
            self._spare_due_s = 0.0

    def _hold(self, batch: Batch, error: StoreError) -> None:
        self._last_error = str(error)
        self._dropped = self._dropped + batch.shed()
        with self._batch_lock:
            batch.extend(self._batch)
            self._batch = batch

    def _refresh(self, connection: sqlite3.Connection) -> None:
        """Forget what was known of the file: it is newly opened, or replaced after damage."""
        last_record_id(connection)
        self._digests = {}
        self._used_bytes = used_bytes(connection)
        self._set_aside = read_meta(connection, "set_aside")
        self._recoveries = self._file.recoveries
        for outbox in self._outboxes.values():
            outbox.recount()

    def _thin(self, cap_bytes: float) -> None:
        self._file.write(summarise)
        positions = (each.sent_id for each in self._outboxes.values() if not each.alerts_only)
        sent_id = min(positions, default=2**62)
        thinning, dropped = Thinning(THIN_TO * cap_bytes, sent_id), Counter[str]()

        def step(connection: sqlite3.Connection) -> Counter[str] | None:
            if counts := thinning.step(connection):
                write_meta(connection, "dropped", self._dropped + counts)
            return counts

        while True:
            with self._file.lock:
                if (counts := self._file.write(step)) is None:
                    break
                self._dropped, dropped = self._dropped + counts, dropped + counts
            time.sleep(0.0001)  # Python's locks are not fair: let a waiting commit in.
        self._file.read(self._after_thinning)
        if dropped:
            at_cap = cap_bytes == self.settings.max_size_mb * 1e6
            log.warning(
                "%s; dropped, oldest first: %s",
                "the store reached max_size_mb" if at_cap else "the disk is nearly full",
                ", ".join(f"{count} {kind}" for kind, count in dropped.items()),
            )

    def _after_thinning(self, connection: sqlite3.Connection) -> None:
        # Free pages are soon used again; moving them is worth its writes only above the cap.
        query = "SELECT page_count * page_size FROM pragma_page_count, pragma_page_size"
        if connection.execute(query).fetchone()[0] > self.settings.max_size_mb * 1e6:
            connection.executescript("PRAGMA incremental_vacuum; PRAGMA wal_checkpoint(PASSIVE)")
        self._used_bytes = used_bytes(connection)
        for outbox in self._outboxes.values():
            outbox.recount()
