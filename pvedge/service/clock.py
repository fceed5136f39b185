"""The wall clock of a computer without a clock battery."""

import time
from datetime import UTC, datetime

# pvedge did not exist before this, so an earlier clock has not been set.
EARLIEST_TRUE_TIME = datetime(2026, 1, 1, tzinfo=UTC)
SMALLEST_STEP_S = 2.0


def system_time() -> datetime | None:
    """The time, or None while the clock has not been set."""
    now = datetime.now(UTC)
    return now if now >= EARLIEST_TRUE_TIME else None


class StepDetector:
    """Notices when the wall clock is set, by comparing it with the monotonic one."""

    def __init__(self) -> None:
        self._offset_s = time.time() - time.monotonic()

    def step_s(self) -> float:
        """The size of the step since the last call, or 0."""
        offset_s = time.time() - time.monotonic()
        step_s, self._offset_s = offset_s - self._offset_s, offset_s
        return step_s if abs(step_s) >= SMALLEST_STEP_S else 0.0
