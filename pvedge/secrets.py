"""Passwords and tokens, which a configuration gives as text or says where to find."""

import os
from pathlib import Path
from typing import Any, Self

from pydantic import Field, SecretStr, model_validator

from pvedge.errors import InputError
from pvedge.settings import ConfigPath, Settings

# Where `LoadCredential=NAME` looks, so that commands run outside the service find it too.
CREDENTIAL_STORE = Path("/etc/credstore")
MAX_SECRET_BYTES = 65_536


class Secret(Settings):
    """`"text"`, `{file = "PATH"}`, `{env = "VARIABLE"}` or `{credential = "NAME"}` in TOML.

    It is read only when needed, so that `pvedge status` works for a user who may not read it.
    """

    text: SecretStr | None = None
    file: ConfigPath | None = None
    env: str | None = Field(default=None, min_length=1)
    credential: str | None = Field(default=None, pattern=r"^[^/\x00]+$")

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: Any) -> Any:
        if isinstance(value, str):
            return {"text": value}
        if not isinstance(value, dict | Secret):
            raise ValueError('should be text in quotes, or a table such as {file = "PATH"}')
        return value

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        sources = (self.text, self.file, self.env, self.credential)
        if sum(source is not None for source in sources) != 1:
            raise ValueError("give exactly one of file, env and credential")
        return self

    def reveal(self, key: str) -> str:
        """The secret itself. `key` names the setting in the InputError if it cannot be had."""
        if self.text is not None:
            value, source = self.text.get_secret_value(), "it"
        elif self.env is not None:
            if self.env not in os.environ:
                raise InputError(f"{key}: the environment variable {self.env} is not set")
            value, source = os.environ[self.env], f"the environment variable {self.env}"
        else:
            folder = Path(os.environ.get("CREDENTIALS_DIRECTORY", CREDENTIAL_STORE))
            path = self.file or folder / str(self.credential)
            value, source = _read(path, key), str(path)
        if not value:
            raise InputError(f"{key}: {source} is empty")
        # An HTTP library would quote such a value in its error message.
        if not value.isprintable():
            raise InputError(f"{key}: {source} should be one line of printable text")
        return value


def _read(path: Path, key: str) -> str:
    try:
        with path.open("rb") as file:
            return file.read(MAX_SECRET_BYTES).decode("utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"{key}: cannot read {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{key}: {path} is not UTF-8 text") from None
