"""Periodic jobs on APScheduler, one worker thread for each link, safe against clock steps."""

import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from apscheduler.executors.pool import ThreadPoolExecutor
from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.base import BaseTrigger
from apscheduler.triggers.date import DateTrigger

# A stepped sweep of an electronic load is the slowest job: a few minutes at most.
LONGEST_JOB_S = 600.0


class _MonotonicInterval(BaseTrigger):  # type: ignore[misc]
    """Fires at a steady interval of the monotonic clock.

    APScheduler's own interval trigger lists every missed run, which after a step from 1970 is
    millions of them.
    """

    def __init__(self, interval_s: float, first_s: float) -> None:
        self._interval_s = interval_s
        self._due_s = time.monotonic() + first_s

    def get_next_fire_time(self, previous_fire_time: datetime | None, now: datetime) -> datetime:
        now_s = time.monotonic()
        if previous_fire_time is not None and self._due_s <= now_s + self._interval_s / 2:
            missed = max(0.0, (now_s - self._due_s) // self._interval_s)
            self._due_s += (missed + 1) * self._interval_s
        return now + timedelta(seconds=max(self._due_s - now_s, 1e-6))


class Schedule:
    """Runs each job at its interval. Jobs of one link take turns; links do not wait for others."""

    def __init__(self) -> None:
        self._scheduler = BackgroundScheduler(
            timezone=UTC,
            job_defaults={"coalesce": True, "max_instances": 1, "misfire_grace_time": None},
        )
        self._stopping = threading.Event()
        self._shortest_interval_s: dict[str, float] = {}
        self._finished_s: dict[str, float] = {}

    def add(self, job: Callable[[], None], *, link: str, interval_s: float, first_s: float) -> None:
        """Run `job` on the worker of `link`, first after `first_s`."""
        shortest_s = self._shortest_interval_s.get(link, interval_s)
        self._shortest_interval_s[link] = min(shortest_s, interval_s)
        self._add(job, link, _MonotonicInterval(interval_s, first_s))

    def add_unwatched(self, job: Callable[[], None], *, interval_s: float, first_s: float) -> None:
        """As `add`, on a worker apart from the links, for a job that may take any time."""
        self._add(job, "(unwatched)", _MonotonicInterval(interval_s, first_s))

    def add_once(self, job: Callable[[], None], *, link: str) -> None:
        """Run `job` on the worker of `link` as soon as the schedule starts."""
        self._add(job, link, DateTrigger(datetime.fromtimestamp(0, UTC)))

    def _add(self, job: Callable[[], None], link: str, trigger: BaseTrigger) -> None:
        if link not in self._finished_s:
            self._scheduler.add_executor(ThreadPoolExecutor(1), f"link {link}")
        self._finished_s[link] = time.monotonic()

        def run() -> None:
            if not self._stopping.is_set():
                job()
                self._finished_s[link] = time.monotonic()

        self._scheduler.add_job(run, trigger, executor=f"link {link}")

    def start(self) -> None:
        """Start the scheduler's thread."""
        self._scheduler.start()

    def follow_clock_step(self) -> None:
        """Work out every job's wall-clock time anew; after a step back they would all wait."""
        for job in self._scheduler.get_jobs():
            job.reschedule(job.trigger)

    def alive(self) -> bool:
        """Whether the scheduler's thread runs."""
        return bool(self._scheduler._thread.is_alive())

    def stalled_links(self) -> list[str]:
        """Links on which no job has come to its end for too long. A failed read is an end."""
        now_s = time.monotonic()
        return [
            link
            for link, interval_s in self._shortest_interval_s.items()
            if now_s - self._finished_s[link] > interval_s + LONGEST_JOB_S
        ]

    def refuse_jobs(self) -> None:
        """Let no further job begin."""
        self._stopping.set()

    def stop(self) -> None:
        """Wait for the jobs under way."""
        self.refuse_jobs()
        if self._scheduler.running:
            self._scheduler.shutdown()
