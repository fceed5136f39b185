"""A quick way to make the frozen dataclasses of which a replay makes one for every row."""

from typing import Any, TypeVar

Frozen = TypeVar("Frozen")


def frozen_from(kind: type[Frozen], values: dict[str, Any]) -> Frozen:
    """An instance that keeps `values`, which must hold every field, in their order.

    The class's own constructor sets its fields one by one, and takes over twice as long.
    """
    instance = object.__new__(kind)
    object.__setattr__(instance, "__dict__", values)
    return instance
