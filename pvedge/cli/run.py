"""`pvedge run`."""

import logging
import os
import signal
import sys
from pathlib import Path

from pvedge.cli.output import DEFAULT_CONFIG, ConfigOption, JsonFlag, print_json
from pvedge.events import Event

log = logging.getLogger(__name__)


def command(config: ConfigOption = DEFAULT_CONFIG, as_json: JsonFlag = False) -> None:
    """Run the daemon: sweep, fit, predict, alert and record.

    It logs to standard error, stops on SIGTERM or Ctrl-C, and reloads its configuration on
    SIGHUP. With --json it also prints every event.
    """
    # The imports take seconds on a Pi. A reload meanwhile is needless, and would end the process.
    signal.signal(signal.SIGHUP, signal.SIG_IGN)

    from pvedge.service.logs import set_up_logging
    from pvedge.service.runner import run_daemon

    set_up_logging()
    run_daemon(config, _print_event if as_json else lambda _: None)


def _print_event(event: Event) -> None:
    try:
        print_json(event.to_json())
    except OSError as error:
        log.error("standard output: %s; events are stored, but no longer printed", error.strerror)
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
