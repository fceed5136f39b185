"""A consistent copy of the store, taken while the daemon runs."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from pvedge.errors import InputError
from pvedge.store.database import connect_read_only, explain, require_store
from pvedge.store.errors import StoreError
from pvedge.store.schema import APPLICATION_ID

_APPLICATION_ID_BYTES = slice(68, 72)


def back_up(path: Path, out: Path) -> None:
    """Write one self-contained SQLite file. It replaces an earlier backup and nothing else."""
    require_store(path)
    if out.resolve().parent == path.resolve().parent:
        raise InputError(f"{out}: put the backup outside the store's own folder")
    if out.exists() and not _is_store(out):
        raise InputError(f"{out}: exists and is not a pvedge backup; choose another name")
    with replacing(out) as partial:
        try:
            with closing(connect_read_only(path)) as connection:
                connection.execute("VACUUM INTO CAST(? AS TEXT)", (os.fsencode(partial),))
        except sqlite3.Error as error:
            raise StoreError(f"no backup was written to {out}: {explain(path, error)}") from None


@contextmanager
def replacing(out: Path) -> Iterator[Path]:
    """An empty file that becomes `out` only once the block has filled it and it is on the disk."""
    target = out.resolve()
    partial = target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(b"")
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}") from None
    try:
        yield partial
        with partial.open("rb") as file:
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _is_store(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(100)[_APPLICATION_ID_BYTES] == APPLICATION_ID.to_bytes(4)
