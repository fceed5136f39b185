"""The HTTP server: one thread with its own event loop, which shares nothing with the daemon."""

import asyncio
import errno
import ipaddress
import logging
import socket
import threading
from collections import Counter
from pathlib import Path
from typing import Any

from tornado.httpserver import HTTPServer
from tornado.iostream import IOStream
from tornado.netutil import bind_sockets
from tornado.web import Application

from pvedge.errors import PvedgeError
from pvedge.web.access import Access
from pvedge.web.handlers import build_application
from pvedge.web.settings import WebSettings

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 64
REQUEST_TIMEOUT_S = 30.0
MAX_REQUEST_BYTES = 32 * 1024


class _BoundedServer(HTTPServer):
    """Keeps few connections, so that clients cannot use up the daemon's files or memory."""

    def initialize(self, *args: Any, **options: Any) -> None:
        super().initialize(*args, **options)
        self._clients: dict[IOStream, str] = {}

    def handle_stream(self, stream: IOStream, address: tuple[Any, ...]) -> None:
        self._clients = {held: peer for held, peer in self._clients.items() if not held.closed()}
        if len(self._clients) >= MAX_CONNECTIONS:
            # Refusing the newcomer would let one client lock the rest out: drop the oldest
            # connection of whoever holds most.
            [(greediest, _)] = Counter(self._clients.values()).most_common(1)
            next(held for held, peer in self._clients.items() if peer == greediest).close()
        self._clients[stream] = address[0]
        super().handle_stream(stream, address)


class WebServer:
    """Serves the page and its API from the store's file."""

    def __init__(self, settings: WebSettings, database_path: Path) -> None:
        self._settings = settings
        self._database_path = database_path
        self._port = settings.port
        self._thread: threading.Thread | None = None
        self._loop: asyncio.AbstractEventLoop | None = None
        self._stopping = asyncio.Event()

    @property
    def url(self) -> str:
        """Where a browser on this machine finds the page; final once started."""
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self._settings.host, self._settings.host)
        return f"http://{f'[{host}]' if ':' in host else host}:{self._port}/"

    def start(self) -> None:
        """Listen, or raise PvedgeError that says why not."""
        secret = self._settings.password
        password = secret.reveal("web.password") if secret else None
        access = Access([self._settings.host, *self._settings.allowed_hosts], password)
        application = build_application(self._database_path, access)
        sockets = self._bind()
        address, self._port = sockets[0].getsockname()[:2]
        if password is None and not ipaddress.ip_address(address).is_loopback:
            log.warning("the web page has no password: anyone on the network can read it")
        # Tornado logs each malformed request, which would let a client fill the journal.
        logging.getLogger("tornado.general").setLevel(logging.ERROR)
        self._stopping = asyncio.Event()
        self._loop = loop = asyncio.new_event_loop()
        self._thread = threading.Thread(
            target=self._run, args=(loop, application, sockets), name="web", daemon=True
        )
        self._thread.start()

    def stop(self) -> None:
        """Close the port and every connection."""
        if self._loop and self._thread and self._thread.is_alive():
            self._loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join(timeout=5.0)
        self._loop = None

    def alive(self) -> bool:
        """Whether the server's thread runs."""
        return self._thread is not None and self._thread.is_alive()

    def _bind(self) -> list[socket.socket]:
        host, port = self._settings.host, self._settings.port
        try:
            return bind_sockets(port, host)
        except (OSError, UnicodeError) as error:
            cause = {
                errno.EADDRINUSE: "the port is in use; stop what uses it, or set another web.port",
                errno.EACCES: "this user may not use the port; set web.port above 1023",
            }.get(getattr(error, "errno", 0), "web.host is not an address of this machine")
            raise PvedgeError(f"cannot serve the web page on {host}:{port}: {cause}") from None

    def _run(
        self,
        loop: asyncio.AbstractEventLoop,
        application: Application,
        sockets: list[socket.socket],
    ) -> None:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(self._serve(application, sockets))

    async def _serve(self, application: Application, sockets: list[socket.socket]) -> None:
        server = _BoundedServer(
            application,
            idle_connection_timeout=REQUEST_TIMEOUT_S,
            body_timeout=REQUEST_TIMEOUT_S,
            max_header_size=MAX_REQUEST_BYTES,
            max_body_size=MAX_REQUEST_BYTES,
            max_buffer_size=4 * MAX_REQUEST_BYTES,
        )
        server.add_sockets(sockets)
        await self._stopping.wait()
        server.stop()
        await server.close_all_connections()
