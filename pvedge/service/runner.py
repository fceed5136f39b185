"""The life of the process: signals, reloads and systemd's watchdog."""

import logging
import queue
import signal
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from pvedge.errors import PvedgeError
from pvedge.events import AlertEvent, Event, ModelEvent
from pvedge.service.config import Config, load_config
from pvedge.service.daemon import Daemon
from pvedge.service.systemd import notify, watchdog_timeout_s

log = logging.getLogger(__name__)

SUPERVISE_INTERVAL_S = 1.0
# A person waits for the answer to a reload, so the log must not hide it as a repeat.
ALWAYS = {"always": True}

Signals = queue.SimpleQueue[int]


def catch_signals(*numbers: int) -> Signals:
    """Queue the signals instead of acting on them, so that none interrupts a clean-up."""
    caught: Signals = queue.SimpleQueue()
    for number in numbers:
        signal.signal(number, lambda number, _: caught.put(number))
    return caught


def next_signal(signals: Signals, timeout_s: float) -> int | None:
    """The next signal, or None after `timeout_s`."""
    with suppress(queue.Empty):
        return signals.get(timeout=timeout_s)
    return None


def run_daemon(path: Path, on_event: Callable[[Event], None]) -> None:
    """Run until SIGTERM or SIGINT. SIGHUP reloads, and keeps the old configuration on failure."""
    signals = catch_signals(signal.SIGTERM, signal.SIGINT, signal.SIGHUP)

    def report(event: Event) -> None:
        _log_event(event)
        on_event(event)

    def build(config: Config) -> Daemon:
        return Daemon(config, path, on_event=report)

    with ExitStack() as running:
        daemon = running.enter_context(build(load_config(path)))
        while True:
            _announce(daemon)
            if _supervise(daemon, signals) != signal.SIGHUP:
                break
            notify(RELOADING=1, MONOTONIC_USEC=time.monotonic_ns() // 1000)
            try:
                successor = build(load_config(path))
            except PvedgeError as error:
                log.error("reload refused, the old configuration stays: %s", error, extra=ALWAYS)
                continue
            running.close()
            try:
                daemon = running.enter_context(successor)
                log.info("reloaded %s", path)
            except PvedgeError as error:
                log.error("reload failed, the old configuration stays: %s", error, extra=ALWAYS)
                daemon = running.enter_context(build(daemon.config))
        notify(STOPPING=1)
    log.info("stopped")


def _announce(daemon: Daemon) -> None:
    page = f"; the page is at {daemon.url}" if daemon.url else ""
    log.info("watching %s%s", ", ".join(daemon.config.arrays), page)
    notify(READY=1)


def _supervise(daemon: Daemon, signals: Signals) -> int:
    """Feed the watchdog while every part makes progress, until a signal comes."""
    interval_s = min(SUPERVISE_INTERVAL_S, (watchdog_timeout_s() or 60) / 4)
    while (caught := next_signal(signals, interval_s)) is None:
        if stalled := daemon.supervise():
            log.error("no progress in %s; the watchdog is no longer fed", ", ".join(stalled))
        else:
            counts = Counter(state.status for state in daemon.recorder.states.values())
            summary = ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))
            notify(WATCHDOG=1, STATUS=f"arrays: {summary}")
    return caught


def _log_event(event: Event) -> None:
    match event:
        case AlertEvent(state="raised"):
            log.warning("%s: %s raised: %s", event.array, event.kind, event.advice, extra=ALWAYS)
        case AlertEvent():
            log.info("%s: %s cleared", event.array, event.kind)
        case ModelEvent():
            log.info("%s: model %d %s", event.array, event.version, event.origin)
