"""Users' names inside topics and tags: changed as little as possible, and never two into one."""

import re
from functools import lru_cache
from urllib.parse import quote

_LOOKS_ESCAPED = re.compile("%(?=[0-9A-Fa-f]{2})")


@lru_cache(maxsize=1024)
def percent_encoded(name: str, special: str) -> str:
    """`name` with `special` and unprintable characters as in a URL; `unquote` gives it back."""
    return "".join(
        quote(character, safe="", errors="surrogatepass")
        if character in special or not character.isprintable()
        else character
        for character in _LOOKS_ESCAPED.sub("%25", name)
    )
