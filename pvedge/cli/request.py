"""Sending a request to the daemon and saying what became of it."""

from typing import TYPE_CHECKING

from pvedge.cli.output import print_json
from pvedge.events import Json

if TYPE_CHECKING:
    from pvedge.service.config import Config
    from pvedge.service.requests import RequestKind


def send_request(
    config: "Config", array: str, kind: "RequestKind", body: Json, outcome: str, as_json: bool
) -> None:
    """Print `outcome` once the daemon has acted, or say that the request is waiting."""
    from pvedge.service.requests import ask_daemon

    done = ask_daemon(config, array, kind, body)
    if as_json:
        print_json({"array": array, "request": kind, "done": done})
    elif done:
        print(f"{array}: {outcome}.")
    else:
        print(f"{array}: saved; the daemon did not answer, and will act on it when it next runs.")
