"""Simulated time."""

import time


class Clock:
    """Runs `speed` times as fast as real time. At speed 0 it moves only when it is set."""

    def __init__(self, start_s: float, speed: float) -> None:
        self.speed = speed
        self.set(start_s)

    def set(self, time_s: float) -> None:
        """Jump to that Unix time."""
        self._set_to_s = time_s
        self._set_at_s = time.monotonic()

    def now_s(self) -> float:
        """The simulated Unix time."""
        return self._set_to_s + self.speed * (time.monotonic() - self._set_at_s)
