"""What both destinations need to connect: TLS, and failures in plain words."""

import socket
import ssl

from pvedge.errors import InputError, PvedgeError
from pvedge.outputs.settings import ServerSettings


class DeliveryError(PvedgeError):
    """A destination cannot take records now. They are kept, and tried again after a pause."""

    def __init__(self, message: str, *, wait_s: float = 0.0) -> None:
        super().__init__(message)
        self.wait_s = wait_s


def tls_context(settings: ServerSettings) -> ssl.SSLContext | None:
    """Verifies the server against `ca_file`, or else the system's authorities."""
    if not settings.uses_tls:
        return None
    key, path = "ca_file", settings.ca_file
    try:
        context = ssl.create_default_context(cafile=path)
        if settings.cert_file:
            key, path = "cert_file (with its key_file)", settings.cert_file
            # Without a password, OpenSSL would prompt on the terminal for an encrypted key.
            context.load_cert_chain(path, settings.key_file, password="")
    except OSError as error:
        cause = (
            "not usable as unencrypted PEM" if isinstance(error, ssl.SSLError) else error.strerror
        )
        raise InputError(f"{settings.table}.{key}: {path}: {cause}") from None
    return context


def network_cause(error: BaseException) -> str:
    """The cause at the bottom of a library's exception."""
    while not isinstance(error, OSError) and (inner := _inner(error)):
        error = inner
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"the server's certificate is not trusted ({error.verify_message}); "
            "check ca_file, the host name and this machine's clock"
        )
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason or error}); is this the server's TLS port?"
    if isinstance(error, socket.gaierror):
        return "the host name was not found"
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, ConnectionRefusedError):
        return "connection refused; is the server running, and on this port?"
    if isinstance(error, OSError):
        return error.strerror or str(error)
    return f"an answer that makes no sense ({type(error).__name__}); is this the right port?"


def _inner(error: BaseException) -> BaseException | None:
    return error.__cause__ or error.__context__
