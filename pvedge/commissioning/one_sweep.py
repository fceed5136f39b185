"""One sweep for a person to look at: a new one, or the running daemon's latest."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from pvedge.commissioning.equipment import (
    STOP_ADVICE,
    Equipment,
    end_cleanly_on_signals,
    take_sweep,
)
from pvedge.commissioning.stored import latest_sweep, read_array
from pvedge.errors import PvedgeError
from pvedge.measurement import Sweep
from pvedge.service.config import Config
from pvedge.store.guarded import daemon_is_running


def obtain_sweep(
    config: Config, path: Path, array: str, warn: Callable[[str], None]
) -> tuple[Sweep, bool]:
    """A sweep with its channels corrected, and whether it came from the store."""
    stored = read_array(config, array)
    if daemon_is_running(config.store.directory):
        owner = "the daemon is running and owns the devices"
        if (sweep := latest_sweep(config, array, stored)) is None:
            raise PvedgeError(f"{owner}, and has stored no sweep of {array} yet; {STOP_ADVICE}")
        warn(f"{owner}, so this is its latest sweep; for a new one, {STOP_ADVICE}")
        return sweep, True
    end_cleanly_on_signals()
    with Equipment(config, path) as equipment:
        sweep, failures = take_sweep(equipment.ready(array))
    for failure in failures:
        warn(failure)
    if not (sweep.time and config.arrays[array].device_clock):
        sweep = replace(sweep, time=datetime.now(UTC).replace(microsecond=0))
    return stored.channels.apply(sweep), False
