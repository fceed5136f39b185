"""The `[store]` table."""

from pathlib import Path

from pydantic import Field

from pvedge.settings import ConfigPath, Settings

DATABASE_NAME = "pvedge.sqlite"


class StoreSettings(Settings):
    """Where history is kept, how large it may grow and how often it is written."""

    directory: ConfigPath = Path("/var/lib/pvedge")
    max_size_mb: float = Field(default=1000, ge=1)
    commit_interval_s: float = Field(default=60, gt=0, le=3600)

    @property
    def database_path(self) -> Path:
        """The SQLite file."""
        return self.directory / DATABASE_NAME
