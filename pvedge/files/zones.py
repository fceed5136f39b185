"""Time zones as people write them: `Europe/Berlin`, `UTC`, `+05:30`, `UTC-7`, `local`."""

import difflib
import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, available_timezones

from pvedge.errors import InputError

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)


def fixed_offset(text: str) -> tzinfo | None:
    """The zone of `Z`, `UTC`, `+02:00` and the like; None for any other text."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return UTC
    match = _OFFSET.fullmatch(text)
    if not match or int(match[2]) > 14:
        return None
    offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(-offset if match[1] == "-" else offset)


def parse_timezone(name: str) -> tzinfo:
    """The zone called `name`, or InputError with the nearest name that exists."""
    name = name.strip()
    if zone := fixed_offset(name):
        return zone
    if name.lower() == "local":
        from tzlocal import get_localzone

        return get_localzone()
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = {key.lower(): key for key in available_timezones()}
    if name.lower() in known:
        return ZoneInfo(known[name.lower()])
    close = [key for key in known if key.endswith("/" + name.lower().replace(" ", "_"))]
    close += difflib.get_close_matches(name.lower(), known, n=1)
    hint = f"did you mean {known[close[0]]}?" if close else "write it as Europe/Berlin or +01:00"
    raise InputError(f"unknown time zone {name!r}; {hint}")
