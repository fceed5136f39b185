"""`pvedge check`."""

from collections import Counter

import typer

from pvedge.cli.findings import print_finding
from pvedge.cli.output import DEFAULT_CONFIG, ConfigOption, JsonFlag, print_json


def command(config: ConfigOption = DEFAULT_CONFIG, as_json: JsonFlag = False) -> None:
    """Test the devices, sensors, clock, store, page, broker and database, and say what to fix.

    Devices are only read. While the daemon runs, its own latest readings are checked instead.
    The exit status is 1 if a check fails.
    """
    from pvedge.commissioning.checks import check_site
    from pvedge.service.config import load_config

    counts: Counter[str] = Counter()
    for finding in check_site(load_config(config), config):
        counts[finding.status] += 1
        if as_json:
            print_json(vars(finding))
        else:
            print_finding(finding)
    if not as_json:
        print(f"\n{counts['ok']} ok, {counts['warning']} to look at, {counts['failed']} failed.")
    if counts["failed"]:
        raise typer.Exit(1)
