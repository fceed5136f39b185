"""Who may read the page: the Host header and the password."""

import base64
import hashlib
import hmac
import ipaddress
import socket
from collections.abc import Iterable


class Access:
    """The checks that every request passes."""

    def __init__(self, hosts: Iterable[str], password: str | None) -> None:
        machine = socket.gethostname()
        names = ["localhost", machine, f"{machine.partition('.')[0]}.local", *hosts]
        self._hosts = {_canonical(name) for name in names}
        self._password_digest = None if password is None else _digest(password.encode())

    def knows_host(self, host_name: str) -> bool:
        """Whether a request for `host_name` is meant for this machine.

        A hostile site can point its own name at us (DNS rebinding), but not a bare address.
        """
        try:
            ipaddress.ip_address(host_name.removeprefix("[").removesuffix("]"))
        except ValueError:
            return _canonical(host_name) in self._hosts
        return True

    def admits(self, authorization: str) -> bool:
        """Whether an Authorization header holds the password, under any user name."""
        if self._password_digest is None:
            return True
        scheme, _, credentials = authorization.partition(" ")
        try:
            offered = base64.b64decode(credentials.strip(), validate=True).partition(b":")[2]
        except ValueError:
            return False
        return scheme.lower() == "basic" and hmac.compare_digest(
            _digest(offered), self._password_digest
        )


def _canonical(name: str) -> str:
    return name.lower().removesuffix(".")


def _digest(password: bytes) -> bytes:
    # Digests are of one length, so comparing them tells nothing of the password's.
    return hashlib.sha256(password).digest()
