"""Requests that other processes leave for the daemon, whether or not it is running."""

import json
import sqlite3
from contextlib import closing
from dataclasses import dataclass

from pvedge.events import Json
from pvedge.store.database import explain, give_to_folder_owner, open_writer, to_text
from pvedge.store.settings import StoreSettings


@dataclass(frozen=True)
class InboxEntry:
    """One request. It stays in the inbox until the commit that holds its effect."""

    id: int
    array: str
    kind: str
    body: Json


def post(settings: StoreSettings, array: str, kind: str, body: Json) -> int:
    """Leave a request, durably, and return its id."""
    path = settings.database_path
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with closing(open_writer(path)) as connection:
            statement = "INSERT INTO inbox VALUES (NULL, ?, ?, ?)"
            entry_id = connection.execute(statement, (array, kind, to_text(body))).lastrowid
        give_to_folder_owner(path)
    except (sqlite3.Error, OSError) as error:
        raise explain(path, error) from None
    return entry_id or 0


def read_inbox(connection: sqlite3.Connection) -> list[InboxEntry]:
    """The requests that have not yet taken effect, oldest first."""
    rows = connection.execute("SELECT * FROM inbox WHERE json_valid(body) ORDER BY id")
    return [InboxEntry(row[0], row[1], row[2], json.loads(row[3])) for row in rows]
