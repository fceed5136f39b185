"""`pvedge cleaned`."""

from typing import Annotated

import typer

from pvedge.cli.output import DEFAULT_CONFIG, ArrayOption, ConfigOption, JsonFlag
from pvedge.cli.request import send_request
from pvedge.errors import InputError


def command(
    config: ConfigOption = DEFAULT_CONFIG,
    array: ArrayOption = None,
    time: Annotated[
        str | None,
        typer.Option(
            metavar="TIME",
            help="When, as in 2027-05-01T14:30, in the site's time zone. Default: now.",
        ),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Record that an array was washed, so that its soiling is measured afresh."""
    from datetime import datetime
    from zoneinfo import ZoneInfo

    from pvedge.events import iso_time
    from pvedge.service.config import load_config
    from pvedge.service.requests import choose_array

    settings = load_config(config)
    name = choose_array(settings, config, array)
    zone = ZoneInfo(settings.site.timezone)
    when = now = datetime.now(zone)
    if time is not None:
        try:
            when = datetime.fromisoformat(time)
        except ValueError:
            raise InputError(f"--time: {time!r} is not a time such as 2027-05-01T14:30") from None
        when = when if when.tzinfo else when.replace(tzinfo=zone)
        if when > now or when.year < 1970:
            raise InputError(f"--time: {time} is {'in the future' if when > now else 'too early'}")
    on_device_time = time is None and settings.arrays[name].device_clock
    body = {"time": None if on_device_time else iso_time(when)}
    send_request(settings, name, "cleaned", body, "the wash is recorded", as_json)
