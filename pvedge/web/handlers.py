"""Requests: the guards that each one passes, the page's files and the API's answers."""

import json
import logging
from pathlib import Path
from types import TracebackType
from typing import Any

from tornado.web import Application, HTTPError, RequestHandler

from pvedge.errors import InputError
from pvedge.events import Json, plain
from pvedge.store.errors import NoStoreError, StoreError
from pvedge.web.access import Access
from pvedge.web.api import NotFoundError, answer
from pvedge.web.assets import Asset, load_assets

log = logging.getLogger(__name__)

HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cache-Control": "private, no-cache",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Server": "pvedge",
}


class _Handler(RequestHandler):
    """Admits only reading, by a known host name, with the password."""

    SUPPORTED_METHODS = ("GET", "HEAD")

    def set_default_headers(self) -> None:
        for name, value in HEADERS.items():
            self.set_header(name, value)

    def prepare(self) -> None:
        access: Access = self.settings["access"]
        if not access.knows_host(self.request.host_name):
            self.refuse(403, "unknown host name; add it to web.allowed_hosts")
        elif not access.admits(self.request.headers.get("Authorization", "")):
            self.set_header("WWW-Authenticate", 'Basic realm="pvedge", charset="UTF-8"')
            self.refuse(401, "the password is needed, with any user name")

    def send_json(self, body: Json) -> None:
        self.set_header("Content-Type", "application/json")
        self.finish(json.dumps(plain(body), allow_nan=False, separators=(",", ":")))

    def refuse(self, status: int, cause: str) -> None:
        self.set_status(status)
        self.send_json({"error": cause})

    def write_error(self, status_code: int, **_: Any) -> None:
        causes = {400: "the request is malformed", 405: "pvedge's page and API are read-only"}
        if status_code == 405:
            self.set_header("Allow", "GET, HEAD")
        self.refuse(status_code, causes.get(status_code, "pvedge failed; its log says why"))

    def log_exception(
        self,
        typ: type[BaseException] | None,
        value: BaseException | None,
        tb: TracebackType | None,
    ) -> None:
        # Not Tornado's own message: that quotes the request, and comes back at every refresh.
        if not isinstance(value, HTTPError) and typ not in self.settings["logged_failures"]:
            self.settings["logged_failures"].add(typ)
            log.error("the web page could not answer a request", exc_info=value)


class _AssetHandler(_Handler):
    def get(self, name: str) -> None:
        asset: Asset | None = self.settings["assets"].get(name)
        if asset is None:
            self.refuse(404, "no such page")
        else:
            self.set_header("Content-Type", asset.content_type)
            self.finish(asset.body)

    head = get


class _ApiHandler(_Handler):
    def get(self, endpoint: str) -> None:
        # Answering on the loop's own thread bounds all clients together to one query at a time.
        query = {
            name: self.decode_argument(values[-1])
            for name, values in self.request.query_arguments.items()
        }
        try:
            body = answer(self.settings["database_path"], endpoint, query)
        except NotFoundError as error:
            self.refuse(404, str(error))
        except InputError as error:
            self.refuse(400, str(error))
        except NoStoreError:
            self.refuse(503, "nothing is stored yet")
        except StoreError:
            self.refuse(503, "the stored history cannot be read")
        else:
            self.send_json(body)

    head = get


def build_application(database_path: Path, access: Access) -> Application:
    """The routes of the page and of the API."""
    return Application(
        [(r"/api/v1/(.*)", _ApiHandler), (r"/(.*)", _AssetHandler)],
        access=access,
        assets=load_assets(),
        database_path=database_path,
        logged_failures=set(),
        log_function=lambda _handler: None,
    )
