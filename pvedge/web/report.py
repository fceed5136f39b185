"""One self-contained HTML file about a period, for an installer to hand to the owner."""

import logging
import sqlite3
from datetime import date
from pathlib import Path
from zoneinfo import ZoneInfo

from tornado.template import Loader

from pvedge.errors import InputError
from pvedge.store.database import open_reader
from pvedge.store.history import FIRST_DAY, LAST_DAY, ArrayHistory
from pvedge.store.reader import Status, read_arrays, read_status
from pvedge.version import __version__
from pvedge.web import figures, prose, wording
from pvedge.web.period import ArrayPeriod, by_month, read_period, totals

TEMPLATES = Path(__file__).parent / "templates"


def write_report(
    database_path: Path,
    out: Path,
    *,
    start: date | None = None,
    end: date | None = None,
    array: str | None = None,
) -> None:
    """Write the report on the site's days from `start` to `end`, both included.

    By default it covers all that is stored, and every array.
    """
    if out.is_file() and out.stat().st_size and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: exists and is not an .html file; it was left as it is")
    first, last = max(start or FIRST_DAY, FIRST_DAY), min(end or LAST_DAY, LAST_DAY)
    if start and end and start > end:
        raise InputError(f"the period starts on {start}, after its end on {end}")
    with open_reader(database_path) as connection:
        status = read_status(connection)
        arrays = _read_arrays(connection, status, array, first, last) if first <= last else []
    if not any(each.days for each in arrays):
        raise InputError("there are no readings in that period to report on")
    page = _render(status, arrays)
    try:
        out.write_bytes(page)
    except OSError as error:
        raise InputError(f"{out}: cannot write the report: {error.strerror}") from None


def _read_arrays(
    connection: sqlite3.Connection, status: Status, wanted: str | None, first: date, last: date
) -> list[ArrayPeriod]:
    """The configured arrays, and any since removed that has readings in the period."""
    names = list(dict.fromkeys([*status.states, *read_arrays(connection)]))
    if wanted is not None and wanted not in names:
        raise InputError(f"no array {wanted!r} is stored; there are {', '.join(map(repr, names))}")
    zone = ZoneInfo(status.timezone)
    periods = (
        read_period(ArrayHistory(connection, name, zone), status.states.get(name), first, last)
        for name in (names if wanted is None else [wanted])
    )
    return [each for each in periods if each.days or each.name in status.states]


def _render(status: Status, arrays: list[ArrayPeriod]) -> bytes:
    # The fonts named in the charts are the reader's: this machine need not have them.
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    days = sorted((day for each in arrays for day in each.days), key=lambda day: day["date"])
    level, headline = _headline(arrays)
    return (
        Loader(str(TEMPLATES))
        .load("report.html")
        .generate(
            site=status.site or "Solar array",
            zone=ZoneInfo(status.timezone),
            period=f"{wording.day(days[0]['date'])} to {wording.day(days[-1]['date'])}",
            last_date=days[-1]["date"],
            level=level,
            headline=headline,
            arrays=arrays,
            site_days=days,
            totals=totals,
            by_month=by_month,
            figures=figures,
            prose=prose,
            words=wording,
            version=__version__,
        )
    )


def _headline(arrays: list[ArrayPeriod]) -> tuple[str, str]:
    levels = [each.verdict[0] for each in arrays]
    if problems := sum(len(each.open_alerts) for each in arrays):
        verb = "needs" if problems == 1 else "need"
        level = "critical" if "critical" in levels else "warning"
        return level, f"{wording.count(problems, 'problem')} {verb} attention"
    if "ok" not in levels:
        return "learning", "Too early to judge: there is no baseline to compare with yet"
    if unknown := len(levels) - levels.count("ok"):
        return "learning", f"No open problems, but {wording.count(unknown, 'array')} not judged"
    return "ok", "No open problems"
