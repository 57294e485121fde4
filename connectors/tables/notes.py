"""The record of how a table was understood, so that nothing is guessed silently."""

from __future__ import annotations

from collections import Counter


class Notes:
    """Sentences for the user, each kept once."""

    def __init__(self) -> None:
        self._in_doubt: dict[str, bool] = {}
        self._counts: Counter[str] = Counter()
        self._first_lines: dict[str, int] = {}

    def found(self, text: str) -> None:
        """Something that the file shows."""
        self._in_doubt[text] = False

    def assumed(self, text: str) -> None:
        """Something that the file only suggests. The text names the option that overrides it."""
        self._in_doubt[text] = True

    def count(self, text: str, lines: int, first_line: int) -> None:
        """Rows that were skipped or repaired."""
        self._counts[text] += lines
        self._first_lines.setdefault(text, first_line)

    @property
    def findings(self) -> list[str]:
        """What the file shows."""
        return [text for text, in_doubt in self._in_doubt.items() if not in_doubt]

    @property
    def warnings(self) -> list[str]:
        """What was assumed, skipped or repaired."""
        return [text for text, in_doubt in self._in_doubt.items() if in_doubt] + [
            f"{text} ({count:,}, first on line {self._first_lines[text]})"
            for text, count in self._counts.items()
        ]
