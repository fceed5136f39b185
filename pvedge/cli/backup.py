"""`pvedge backup`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from pvedge.cli.output import DEFAULT_CONFIG, ConfigOption, JsonFlag, print_json


def command(
    out: Annotated[
        Path, typer.Argument(help="The file to write, or a folder for a file named by the time.")
    ],
    config: ConfigOption = DEFAULT_CONFIG,
    as_json: JsonFlag = False,
) -> None:
    """Copy the history, models and calibrations to one file. Safe while the daemon runs.

    To restore: stop the daemon, empty its store folder, and put the file there as pvedge.sqlite.
    """
    from pvedge.service.config import load_config
    from pvedge.store.backup import back_up

    if out.is_dir():
        out /= f"pvedge-{datetime.now(UTC):%Y%m%d-%H%M%S}.sqlite"
    back_up(load_config(config).store.database_path, out)
    size_mb = out.stat().st_size / 1e6
    if as_json:
        print_json({"backup": str(out), "size_mb": size_mb})
    else:
        print(f"Wrote {out} ({size_mb:.1f} MB)")
