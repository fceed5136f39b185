"""A file's text in pieces, whatever its compression, encoding and line ends."""

import gzip
import io
import os
import stat
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, cast

from pvedge.files.encoding import LEGACY_BYTES, detect_encoding
from pvedge.files.table import limits
from pvedge.files.table.notes import Notes

PIECE_CHARACTERS = 1 << 18

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old (xls) or password-protected workbook; save it as xlsx or CSV",
    b"BZh91": "packed with bzip2; unpack it, or pack it with gzip",
    b"\xfd7zXZ": "packed with xz; unpack it, or pack it with gzip",
    b"\x28\xb5\x2f\xfd": "packed with zstd; unpack it, or pack it with gzip",
    b"%PDF": "a PDF; export the measurements as CSV or xlsx",
}


def open_bytes(path: Path, stack: ExitStack, notes: Notes) -> IO[bytes]:
    """The file's content, unpacked and seekable. Its first bytes decide, not its name."""
    try:
        stream: IO[bytes] = stack.enter_context(path.open("rb"))
    except OSError as error:
        raise notes.error(error.strerror or str(error)) from None
    if not stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
        stream = _copy_of_pipe(stream, stack, notes)
    _check_size(stream.seek(0, os.SEEK_END), notes)
    if first_bytes(stream).startswith(b"\x1f\x8b"):
        packed, stream = stream, cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream)))
        _check_gzip(stream, packed, notes)
    return stream


def first_bytes(stream: IO[bytes]) -> bytes:
    """The start of the stream, which is left there."""
    stream.seek(0)
    start = stream.read(1024)
    stream.seek(0)
    return start


def _check_size(size: int, notes: Notes) -> None:
    if size > limits.MAX_TEXT_BYTES:
        limit = f"{limits.MAX_TEXT_BYTES / 1e9:g} GB"
        raise notes.error(f"holds more than the limit of {limit}; split it into several files")


def _copy_of_pipe(pipe: IO[bytes], stack: ExitStack, notes: Notes) -> IO[bytes]:
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    while piece := pipe.read(1 << 20):
        if not piece.strip(b"\0") and not copy.tell():
            raise notes.error("not a text file or an xlsx workbook")
        copy.write(piece)
        _check_size(copy.tell(), notes)
    return copy


def _check_gzip(stream: IO[bytes], packed: IO[bytes], notes: Notes) -> None:
    """Unpack it once for its size alone, which is much faster than parsing up to the limit."""
    size = 0
    try:
        while piece := stream.read(1 << 20):
            size += len(piece)
            _check_size(size, notes)
            if size > max(limits.GZIP_RATIO_FROM_BYTES, limits.MAX_GZIP_RATIO * packed.tell()):
                raise notes.error(
                    f"expands past the limit of {limits.MAX_GZIP_RATIO} times its packed size; "
                    "if it does hold measurements, unpack it first"
                )
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise notes.error(
            f"the gzip data is damaged or cut short after about {size:,} bytes; "
            "`zcat` recovers what comes before"
        ) from None


def text_pieces(stream: IO[bytes], notes: Notes) -> Iterator[str]:
    """Runs of whole lines, each without its last line end."""
    start = first_bytes(stream)
    for mark, kind in _UNREADABLE.items():
        if start.startswith(mark):
            raise notes.error(f"this file is {kind}")
    encoding = detect_encoding(start)
    controls = sum(letter < "\t" for letter in start.decode(encoding, errors="ignore"))
    if controls > len(start) / 100:
        raise notes.error("not a text file or an xlsx workbook")
    with io.TextIOWrapper(stream, encoding, errors=LEGACY_BYTES) as text:
        yield from _whole_lines(text, notes)


def _whole_lines(text: IO[str], notes: Notes) -> Iterator[str]:
    rest, lines_read = "", 0
    while piece := text.read(PIECE_CHARACTERS):
        # Files joined with `cat` keep their byte-order and end-of-file marks.
        piece = piece.replace("\ufeff", "").replace("\x1a", "")
        whole, line_end, rest = (rest + piece).rpartition("\n")
        if line_end:
            lines_read += whole.count("\n") + 1
            yield whole
        if len(rest) > limits.MAX_LINE_CHARACTERS:
            limit = f"{limits.MAX_LINE_CHARACTERS:,} characters"
            raise notes.error(f"longer than the limit of {limit}", lines_read + 1)
    if rest:
        yield rest
