"""The `[web]` table."""

from typing import Annotated

from pydantic import AfterValidator, Field

from pvedge.secrets import Secret
from pvedge.settings import Settings


def _check_host(name: str) -> str:
    bare = name.isascii() and all(letter.isalnum() or letter in "._-:%" for letter in name)
    # One colon would be a port; an IPv6 address has at least two.
    if not name or not bare or name.count(":") == 1:
        raise ValueError("should be a host name or an address, without scheme, port or path")
    return name


Host = Annotated[str, AfterValidator(_check_host)]


class WebSettings(Settings):
    """Where the page is served and who may read it. Port 0 takes any free port."""

    enabled: bool = True
    host: Host = "127.0.0.1"
    port: int = Field(default=8765, ge=0, le=65_535)
    password: Secret | None = None
    allowed_hosts: tuple[Host, ...] = ()
