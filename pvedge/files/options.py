"""What a user can say about a table that the table does not say itself."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal, get_args

from pvedge.errors import InputError

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


def _python_warning(message: str) -> None:
    warnings.warn(message, UserWarning, stacklevel=2)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """`columns` maps a quantity to a column's name or number, with an optional `:UNIT`.

    `timezone` is that of times without an offset. `warn` hears of everything that the reader
    assumed or left out.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    timezone: tzinfo | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    sheet: str | None = None
    warn: Callable[[str], None] = _python_warning

    def __post_init__(self) -> None:
        for name, choices in (("date_order", DateOrder), ("decimal", DecimalMark)):
            if getattr(self, name) not in (None, *get_args(choices)):
                raise InputError(f"{name} should be one of {', '.join(get_args(choices))}")


DEFAULT_OPTIONS = ReadOptions()
