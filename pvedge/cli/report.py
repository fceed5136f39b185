"""`pvedge report`."""

from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from pvedge.cli.output import DEFAULT_CONFIG, ConfigOption, JsonFlag, print_json
from pvedge.errors import InputError


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="FILE", help="The file to write.")
    ] = Path("report.html"),
    start: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="DATE", help="First day, as in 2027-05-01. Default: the oldest."
        ),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option("--to", metavar="DATE", help="Last day, included. Default: the newest."),
    ] = None,
    array: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this array. Default: all.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a report on a period for the array's owner: one HTML file to mail or print."""
    from pvedge.service.config import load_config
    from pvedge.web.report import write_report

    first, last = _day("--from", start), _day("--to", end)
    write_report(load_config(config).store.database_path, out, start=first, end=last, array=array)
    if as_json:
        print_json({"report": str(out)})
    else:
        print(f"Wrote {out}")


def _day(flag: str, text: str | None) -> date | None:
    try:
        return None if text is None else date.fromisoformat(text)
    except ValueError:
        raise InputError(f"{flag}: {text!r} is not a date such as 2027-05-01") from None
