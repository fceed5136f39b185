"""Logging that suits journald and does not repeat one error all night."""

import logging
import os
import re
import sys
import threading
import time
from dataclasses import dataclass

FIRST_REMINDER_S = 3600.0
LONGEST_REMINDER_S = 86_400.0
MOST_MESSAGES = 1000
SYSLOG_PRIORITY = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}
# Waits and readings change between repeats of one problem; a digit inside a name does not.
QUANTITY = re.compile(r"-?\d+(\.\d+)? ?(s|ms|min|W|V|A|MB|bytes|records)\b")


@dataclass
class _Repeats:
    logged_s: float
    quiet_s: float
    count: int = 0


class RepeatFilter(logging.Filter):
    """Lets a warning through once, then after 1, 4 and 16 hours, then daily, with a count."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: dict[str, _Repeats] = {}
        self._lock = threading.Lock()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING or getattr(record, "always", False):
            return True
        message = record.getMessage()
        key = QUANTITY.sub("", message)
        now_s = time.monotonic()
        with self._lock:
            seen = self._seen.get(key)
            if seen and now_s - seen.logged_s < seen.quiet_s:
                seen.count += 1
                return False
            quiet_s = FIRST_REMINDER_S
            if seen and seen.count:
                record.msg, record.args = f"{message} (repeated {seen.count} times)", ()
                quiet_s = min(4 * seen.quiet_s, LONGEST_REMINDER_S)
            self._seen[key] = _Repeats(now_s, quiet_s)
            if len(self._seen) > MOST_MESSAGES:
                del self._seen[next(iter(self._seen))]
        return True


class _JournalFormatter(logging.Formatter):
    """journald adds the time itself, and reads each line's priority from a `<N>` prefix."""

    def format(self, record: logging.LogRecord) -> str:
        priority = SYSLOG_PRIORITY.get(record.levelno, 7)
        return "\n".join(f"<{priority}>{line}" for line in super().format(record).splitlines())


def _stderr_is_journal() -> bool:
    stream = os.fstat(sys.stderr.fileno())
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


def set_up_logging(level: int = logging.INFO) -> None:
    """Send pvedge's log to standard error."""
    handler = logging.StreamHandler()
    if _stderr_is_journal():
        handler.setFormatter(_JournalFormatter())
    else:
        handler.setFormatter(
            logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%d %H:%M:%S")
        )
    handler.addFilter(RepeatFilter())
    logging.basicConfig(level=logging.ERROR, handlers=[handler], force=True)
    logging.getLogger("pvedge").setLevel(level)
    # The drivers report each failure once, with the device's name.
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
