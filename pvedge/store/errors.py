"""Failures of the store."""

from pvedge.errors import PvedgeError


class StoreError(PvedgeError):
    """The store cannot be opened, read or written; the message says why."""


class NoStoreError(StoreError):
    """Nothing has been stored in this directory yet."""


class StoreLockedError(StoreError):
    """A daemon already uses this directory."""
