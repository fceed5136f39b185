"""The files that the page is made of, by the path they are served at."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from pvedge.errors import PvedgeError

STATIC = Path(__file__).parent / "static"
_CONTENT_TYPES = {
    ".css": "text/css; charset=utf-8",
    ".html": "text/html; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}


@dataclass(frozen=True)
class Asset:
    """A file held in memory, so that no request ever names a path on disk."""

    content_type: str
    body: bytes


def load_assets() -> dict[str, Asset]:
    """Read the page's own files and the chart library."""
    paths = {f"static/{path.name}": path for path in STATIC.iterdir()}
    paths[""] = paths.pop("static/index.html")
    library = _chart_library_folder()
    paths["static/uplot.js"] = library / "uplot.iife.min.js"
    paths["static/uplot.css"] = library / "uplot.min.css"
    return {
        name: Asset(_CONTENT_TYPES[path.suffix], path.read_bytes())
        for name, path in paths.items()
        if path.suffix in _CONTENT_TYPES
    }


def _chart_library_folder() -> Path:
    # youplot is a dependency only for its copy of uPlot: it is located, never imported.
    spec = find_spec("youplot")
    if spec is None or spec.origin is None:
        raise PvedgeError("the web page needs the package youplot; install pvedge again")
    return Path(spec.origin).parent / "vendor"
