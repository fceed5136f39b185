"""Module and configuration files."""

import re
import tomllib
from pathlib import Path
from typing import Any

from pvedge.errors import InputError
from pvedge.files.encoding import LEGACY_BYTES, detect_encoding
from pvedge.module import Module

MAX_TOML_BYTES = 1_000_000

_STRING_OR_COMMENT = re.compile(r"""("(?:[^"\\]|\\.)*"|'[^']*')|#.*""")
# Bytes that are not UTF-8, on a line with three in a row that are not ASCII.
_FOREIGN_BYTES = re.compile("(?=.*[\udc80-\udcff]).*[^\x00-\x7f]{3}")
# An error never quotes the line, which may hold a password.
_HINTS = (
    (r"=\s*(#|$)", "the value is missing"),
    (r"[“”„‘’]", 'use straight quotes (")'),
    (r"=\s*[-+]?\d+,\d+\s*(#|$)", "write decimals with a point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*[-+]?\.\d", "write a 0 before the decimal point"),
    (r"=\s*[−–]\d", "write the minus sign as a hyphen (-)"),
    (r"=\s*[-+]?[\d.]+\s*[^\d\s.#]", "write a number without its unit, and text in quotes"),
    (r'=\s*"[^"]*\\', "put text with a backslash in single quotes"),
    (r"=\s*[^\s\"'\[{\d+-]", "put text in quotes"),
    (r"^\s*[\w.-]+\s*:", "write key = value"),
    (r"^\s*(;|//)", "a comment starts with #"),
    (r"^\s*\[[^\"']*\w \w", 'put a name with spaces in quotes, as in [arrays."south roof"]'),
)


def read_toml(path: Path | str) -> dict[str, Any]:
    """The tables of a TOML file in any usual encoding, or InputError naming the line."""
    try:
        with Path(path).open("rb") as stream:
            content = stream.read(MAX_TOML_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from None
    if len(content) > MAX_TOML_BYTES:
        raise InputError(f"{path}: over the limit of {MAX_TOML_BYTES:,} bytes for a TOML file")
    text = content.decode(detect_encoding(content), errors=LEGACY_BYTES)
    lines = re.split(r"\r*\n|\r", text.lstrip("\ufeff").rstrip("\x1a"))
    if detect_encoding(content) == "utf-8-sig":
        _check_code_page(content, path)
    lines = [_as_typed(line) for line in lines]
    try:
        return tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}{_explain(str(error), lines)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is too long or nested too deeply") from None


def _check_code_page(content: bytes, path: Path | str) -> None:
    """Western text has an accent here and there. A run of stray bytes is another code page."""
    for number, line in enumerate(content.splitlines(), 1):
        text = _STRING_OR_COMMENT.sub(
            lambda found: found[1] or "", line.decode(errors="surrogateescape")
        )
        if _FOREIGN_BYTES.match(text):
            raise InputError(f"{path}, line {number}: its encoding is unknown; save it as UTF-8")


def _as_typed(line: str) -> str:
    """Undo what copying from a web page adds: a code fence, no-break spaces around a key."""
    if re.fullmatch(r"```\w*\s*", line):
        return ""
    return re.sub(r"^[\w.\s-]*(=\s*)?", lambda start: start[0].replace("\u00a0", " "), line)


def _explain(message: str, lines: list[str]) -> str:
    cause, _, place = message.partition(" (at ")
    number = int(match[1]) if (match := re.match(r"line (\d+)", place)) else len(lines)
    if cause.startswith("Cannot overwrite"):
        return f", line {number}: this key is set twice"
    hints = (hint for pattern, hint in _HINTS if re.search(pattern, lines[number - 1]))
    return f", line {number}: not valid TOML: {next(hints, cause[:1].lower() + cause[1:])}"


def read_module(path: Path | str) -> Module:
    """The module and wiring that a `module.toml` describes."""
    return Module.checked(read_toml(path), path)
