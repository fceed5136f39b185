"""The sd_notify protocol. Without systemd every call does nothing."""

import logging
import os
import socket

log = logging.getLogger(__name__)


def notify(**fields: object) -> None:
    """Send `NAME=value` lines to the service manager."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    if address.startswith("@"):
        address = "\0" + address[1:]
    message = "\n".join(f"{name}={value}".replace("\n", " ") for name, value in fields.items())
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.sendto(message.encode(), socket.MSG_DONTWAIT, address)
    except OSError as error:
        log.warning("cannot notify systemd: %s", error)


def watchdog_timeout_s() -> float | None:
    """The unit's WatchdogSec, if it has one."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return int(microseconds) / 1e6 if microseconds.isdigit() and int(microseconds) else None
