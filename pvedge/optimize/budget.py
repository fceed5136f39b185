"""One allowance of evaluations and seconds, shared by every stage of a fit."""

import math
import sys
import time

from pvedge.errors import InputError


class Budget:
    """Counts evaluations, and seconds from its creation. None means no limit.

    `exhausted` turns true once a limit has cut some work short.
    """

    def __init__(self, max_evaluations: int | None = None, max_seconds: float | None = None):
        if max_evaluations is not None and not 1 <= max_evaluations < math.inf:
            raise InputError(f"max_evaluations must be a number from 1, not {max_evaluations}")
        if max_seconds is not None and not max_seconds > 0:
            raise InputError(f"max_seconds must be above 0, not {max_seconds}")
        self.max_evaluations = sys.maxsize if max_evaluations is None else int(max_evaluations)
        self.max_seconds = math.inf if max_seconds is None else max_seconds
        self.is_limited = max_evaluations is not None or self.max_seconds < math.inf
        self.evaluations = 0
        self.exhausted = False
        self._started_s = time.perf_counter()

    @property
    def seconds(self) -> float:
        """The time used so far."""
        return time.perf_counter() - self._started_s

    @property
    def has_room(self) -> bool:
        """Whether another evaluation would be granted."""
        return self.evaluations < self.max_evaluations and self.seconds < self.max_seconds

    def take(self, count: int = 1, share: float = 1.0, lasting_s: float = 0.0) -> int:
        """Spend up to `count` evaluations within `share` of the limits; return how many.

        None is granted if `lasting_s` would not fit. The very first always is, so that there is
        a result to return.
        """
        left = int(self.max_evaluations * share) - self.evaluations
        if self.max_seconds < math.inf and self.seconds + lasting_s >= self.max_seconds * share:
            left = 0
        if left < count:
            self.exhausted = True
            count = max(left, 0 if self.evaluations else 1)
        self.evaluations += count
        return count
