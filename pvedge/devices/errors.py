"""What can go wrong with a device."""

from pvedge.errors import PvedgeError


class DeviceError(PvedgeError):
    """A device could not do what was asked, and the message says why."""


class LinkError(DeviceError):
    """The port or connection cannot be opened, or was lost."""


class NoReplyError(DeviceError):
    """Nothing usable came back in time."""


class RefusedError(DeviceError):
    """The device answered with a refusal, such as a Modbus exception."""

    def __init__(self, message: str, *, busy: bool = False) -> None:
        super().__init__(message)
        self.busy = busy


class LimitError(DeviceError):
    """A sweep was refused or stopped because the array exceeds a limit of the device."""
