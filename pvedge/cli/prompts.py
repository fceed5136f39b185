"""Questions for a person. They go to standard error, so that results stay apart."""

import os
import select
import sys
from collections.abc import Callable
from typing import TypeVar

from pvedge.errors import InputError

Answer = TypeVar("Answer")

_POLL_S = 0.05


def on_terminal() -> bool:
    """Whether somebody is there to answer."""
    return sys.stdin is not None and sys.stdin.isatty()


def say(text: str) -> None:
    """Guidance that is no part of the result."""
    print(text, file=sys.stderr, flush=True)


def ask(
    question: str,
    convert: Callable[[str], Answer],
    default: str = "",
    meanwhile: Callable[[], None] | None = None,
) -> Answer:
    """Ask until `convert` raises no InputError. `meanwhile` is called over and over until then."""
    while True:
        print(f"{question}{f' [{default}]' * bool(default)}: ", end="", file=sys.stderr, flush=True)
        answer = _read_line(meanwhile).strip() or default
        try:
            return convert(answer)
        except InputError as error:
            if not on_terminal():
                raise
            say(f"  {error}")


def confirm(question: str, *, default: bool) -> bool:
    """Ask for yes or no."""

    def convert(answer: str) -> bool:
        if answer.lower() not in ("y", "yes", "n", "no"):
            raise InputError("answer yes or no")
        return answer.lower().startswith("y")

    return ask(question, convert, "yes" if default else "no")


def _read_line(meanwhile: Callable[[], None] | None) -> str:
    # Unbuffered, because select cannot see what a buffer has already taken.
    line = b""
    while not line.endswith(b"\n"):
        while meanwhile and not select.select([0], [], [], _POLL_S)[0]:
            meanwhile()
        if not (byte := os.read(0, 1)):
            if line:
                break
            say("")
            raise InputError("the input ended before the questions did; nothing was changed")
        line += byte
    if not on_terminal():
        say("")
    return line.decode(errors="replace")
