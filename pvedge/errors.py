"""Failures that a user can act on. The command line prints them without a traceback."""


class PvedgeError(Exception):
    """Something went wrong, and the message says what. Exit status 1."""


class InputError(PvedgeError, ValueError):
    """A bad file, argument or configuration. Exit status 2."""


class FitError(PvedgeError):
    """The measurements cannot determine a model."""
