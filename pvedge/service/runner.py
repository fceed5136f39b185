"""The life of the process: signals, reloads and systemd's watchdog."""

import logging
import queue
import signal
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from pvedge.errors import InputError, PvedgeError
from pvedge.events import AlertEvent, Event, ModelEvent
from pvedge.service.config import Config, check_secrets, load_config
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


def run_daemon(path: Path, on_event: Callable[[Event], None]) -> None:
    """Run until SIGTERM or SIGINT. SIGHUP reloads, and keeps the old configuration on failure."""
    signals = catch_signals(signal.SIGTERM, signal.SIGINT, signal.SIGHUP)

    def report(event: Event) -> None:
        _log_event(event)
        on_event(event)

    def build(config: Config, needs_page: bool) -> Daemon:
        return Daemon(config, path, on_event=report, needs_page=needs_page)

    with ExitStack() as running:
        daemon = running.enter_context(build(_read(path), False))
        try:
            while _supervise(daemon, signals) == signal.SIGHUP:
                notify(RELOADING=1, MONOTONIC_USEC=time.monotonic_ns() // 1000)
                daemon = _reload(daemon, path, build, running)
        except (InputError, OSError) as error:
            # These could exit with status 2, after which systemd would not start it again.
            raise PvedgeError(str(error)) from None
        notify(STOPPING=1)
    log.info("stopped")


def _read(path: Path) -> Config:
    config = load_config(path)
    check_secrets(config)
    return config


def _reload(
    old: Daemon, path: Path, build: Callable[[Config, bool], Daemon], running: ExitStack
) -> Daemon:
    """The daemon that runs afterwards. The old one makes way only once the new one is checked."""
    try:
        successor = build(_read(path), old.page_error is None)
        old.recorder.flush()
        if unsaved := old.store.health()["last_error"]:
            raise PvedgeError(f"it would lose the records that wait in memory ({unsaved})")
    except PvedgeError as error:
        log.error("reload refused, the old configuration stays: %s", error, extra=ALWAYS)
        return old
    running.close()
    try:
        running.enter_context(successor)
    except PvedgeError as error:
        log.error("reload failed, the old configuration stays: %s", error, extra=ALWAYS)
        return running.enter_context(build(old.config, False))
    log.info("reloaded %s", path)
    return successor


def _next_signal(signals: Signals, timeout_s: float) -> int | None:
    """None after `timeout_s`. Reloads that wait count as one, and a stop goes before them."""
    caught = None
    with suppress(queue.Empty):
        caught = signals.get(timeout=timeout_s)
        while caught == signal.SIGHUP:
            caught = signals.get_nowait()
    return caught


def _announce(daemon: Daemon) -> None:
    page = f"; the page is at {daemon.url}" if daemon.url else ""
    log.info("watching %s%s", ", ".join(daemon.config.arrays), page)
    notify(READY=1)


def _supervise(daemon: Daemon, signals: Signals) -> int:
    """Report ready, then feed the watchdog while every part makes progress, until a signal."""
    _announce(daemon)
    interval_s = min(SUPERVISE_INTERVAL_S, (watchdog_timeout_s() or 60) / 4)
    while (caught := _next_signal(signals, interval_s)) is None:
        if stalled := daemon.supervise():
            log.error(
                "no progress in %s; the watchdog is no longer fed, so systemd will restart "
                "the service",
                ", ".join(stalled),
            )
        else:
            notify(WATCHDOG=1, STATUS=_status_line(daemon))
    return caught


def _status_line(daemon: Daemon) -> str:
    """What `systemctl status` shows, which works on a full disk when the log may not."""
    counts = Counter(state.status for state in daemon.recorder.states.values())
    summary = ", ".join(f"{count} {status}" for status, count in sorted(counts.items()))
    unsaved = daemon.store.health()["last_error"]
    return f"arrays: {summary}" + (f"; nothing can be saved: {unsaved}" if unsaved else "")


def _log_event(event: Event) -> None:
    match event:
        case AlertEvent(state="raised"):
            change = "revised" if event.revision else "raised"
            log.warning(
                "%s: %s %s: %s", event.array, event.kind, change, event.advice, extra=ALWAYS
            )
        case AlertEvent():
            log.info("%s: %s cleared", event.array, event.kind)
        case ModelEvent():
            log.info("%s: model %d %s", event.array, event.version, event.origin)
