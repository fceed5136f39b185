"""Checked settings, with errors that name the file, the key and the cause."""

import difflib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from pvedge.errors import InputError


def beside_source(path: Path, info: ValidationInfo) -> Path:
    """Resolve a relative path against the folder of the file that names it."""
    source = info.context
    return (source.parent / path).absolute() if isinstance(source, Path) else path


ConfigPath = Annotated[Path, AfterValidator(beside_source)]


class Settings(BaseModel):
    """Base of every table that a user writes: immutable, finite and without unknown keys."""

    # Inputs are hidden from errors because some of them are secrets.
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_slips(cls, table: Any) -> Any:
        """Catch a mistyped key, and `true` where a number belongs (pydantic would read 1)."""
        if not isinstance(table, Mapping):
            return table
        fields = {field.alias or name: field for name, field in cls.model_fields.items()}
        for key, value in table.items():
            if key not in fields:
                close = difflib.get_close_matches(str(key).lower(), fields, n=1)
                hint = f"did you mean {close[0]}?" if close else "the keys are " + ", ".join(fields)
                raise _key_error(key, f"unknown key; {hint}")
            kinds = {fields[key].annotation, *get_args(fields[key].annotation)}
            if isinstance(value, bool) and bool not in kinds and kinds & {int, float}:
                raise _key_error(key, "should be a number")
        return table

    @classmethod
    def checked(cls, table: Mapping[str, Any], source: object) -> Self:
        """Build the settings from `table`, or raise InputError naming `source` and each key."""
        try:
            return cls.model_validate(table, context=source)
        except ValidationError as error:
            lines = (f"{source}: {_describe(problem)}" for problem in error.errors())
            raise InputError("\n".join(lines)) from None


def _key_error(key: object, cause: str) -> PydanticCustomError:
    return PydanticCustomError("key", "{cause}", {"key": str(key), "cause": cause})


def _describe(problem: ErrorDetails) -> str:
    place = [str(part) for part in problem["loc"] if part != "[key]"]
    if problem["type"] == "key":
        place.append(problem["ctx"]["key"])
    if problem["type"] == "missing":
        cause = "this key is required"
    else:
        cause = problem["msg"].removeprefix("Value error, ").removeprefix("Input ")
    return f"{'.'.join(place)}: {cause}" if place else cause
