"""The ways in which a line divides into cells."""

import csv
import re
from dataclasses import dataclass

_WORD = re.compile(r'"[^"]*"|[^ \t]+')
_CLOCK = re.compile(r"\d\d?:\d\d")
_AFTER_CLOCK = re.compile(r"[AP]M|UTC|Z|[+-]\d\d:\d\d", re.IGNORECASE)


@dataclass(frozen=True)
class Separator:
    """A separating character, or None for runs of blanks.

    Between blanks, a date and a clock time may stand under one heading: `joins_clock`.
    """

    character: str | None
    joins_clock: bool = False

    def split(self, line: str) -> list[str]:
        """The line's cells without quotes or padding."""
        if self.character is None:
            return self._words(line)
        if '"' not in line:
            return [cell.strip() for cell in line.split(self.character)]
        try:
            cells = next(csv.reader([line], delimiter=self.character, skipinitialspace=True))
        except csv.Error:
            return [line]
        return [cell.strip() for cell in cells]

    def split_header(self, line: str) -> list[str]:
        """As `split`, for names: they may follow a comment mark and hold single spaces."""
        line = re.sub(r"^\s*(#+|%|//) *(?=[^\W\d]|\")", "", line)
        if self.character is not None:
            return self.split(line)
        names: list[str] = []
        for word in self._words(line):
            if names and word.startswith(("(", "[", "/")) and names[-1][:1] not in "([":
                names[-1] += " " + word
            else:
                names.append(word)
        spaced = re.split(r"\s{2,}|\t", line.strip())
        return spaced if 2 <= len(spaced) < len(names) and '"' not in line else names

    def _words(self, line: str) -> list[str]:
        words: list[str] = []
        for word in _WORD.findall(line):
            follows_clock = words and ":" in words[-1] and _AFTER_CLOCK.fullmatch(word)
            if follows_clock or (words and self.joins_clock and _CLOCK.match(word)):
                words[-1] += " " + word
            else:
                words.append(word.strip('"'))
        return words


TAB = Separator("\t")
# A comma may also be a decimal mark and a blank may be padding, so they are tried last.
SEPARATORS = (
    Separator(";"),
    TAB,
    Separator("|"),
    Separator(","),
    Separator(None),
    Separator(None, joins_clock=True),
)
