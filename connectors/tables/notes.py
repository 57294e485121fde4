"""The record of how a table was understood, so that nothing is guessed silently."""

from __future__ import annotations

import re
from collections import Counter
from typing import NamedTuple

STEPS = {
    "table": "encoding separator sheet header-line part rows",
    "columns": "time-column end-column machine-column column machine names add",
    "times": "dates timezone force-timezone stamps interval-minutes gaps",
    "values": "unit kind decimal sign",
    "checks": "totals spikes skip-bad",
}
"""The reader's steps in their order, and the options that override the decisions of each."""

_STEP_OF = {f"--{name}": step for step, names in STEPS.items() for name in names.split()}
_OPTION = re.compile(r"(?<= )--[a-z][a-z-]+")


class Decision(NamedTuple):
    """Something that the reader settled."""

    step: str
    text: str
    option: str | None
    """The option that overrides it."""
    in_doubt: bool


class Notes:
    """Sentences for the user, each kept once."""

    def __init__(self) -> None:
        self.row_word = "line"
        """What the file's rows are counted in."""
        self._decisions: dict[str, Decision] = {}
        self._counts: Counter[str] = Counter()
        self._first_lines: dict[str, int] = {}

    def found(self, text: str, option: str | None = None, step: str = "columns") -> None:
        """Something that the file shows. It has the `step` of its option, if one overrides it."""
        self._decisions[text] = _decision(text, option, step, False)

    def assumed(self, text: str, option: str | None = None) -> None:
        """Something that the file only suggests. The text names the option that overrides it."""
        self._decisions[text] = _decision(text, option, "checks", True)

    def count(self, text: str, lines: int, first_line: int) -> None:
        """Rows that were skipped or repaired."""
        self._counts[text] += lines
        self._first_lines.setdefault(text, first_line)

    def copy(self) -> Notes:
        """Notes for an attempt that may be given up."""
        notes = Notes()
        notes.take(self)
        return notes

    def take(self, other: Notes) -> None:
        """Replace these notes by those of an attempt that succeeded."""
        self.row_word, self._decisions = other.row_word, dict(other._decisions)
        self._counts, self._first_lines = other._counts.copy(), dict(other._first_lines)

    @property
    def decisions(self) -> list[Decision]:
        """Everything, step by step."""
        counted = [
            _decision(
                f"{text} ({count:,}, first on {self.row_word} {self._first_lines[text]})",
                None,
                "checks",
                True,
            )
            for text, count in self._counts.items()
        ]
        order = list(STEPS)
        return sorted([*self._decisions.values(), *counted], key=lambda d: order.index(d.step))

    @property
    def findings(self) -> list[str]:
        """What the file shows."""
        return [each.text for each in self.decisions if not each.in_doubt]

    @property
    def warnings(self) -> list[str]:
        """What was assumed, skipped or repaired."""
        return [each.text for each in self.decisions if each.in_doubt]

    def as_json(self) -> dict[str, object]:
        decisions = [each._asdict() for each in self.decisions]
        return {"notes": self.findings, "warnings": self.warnings, "decisions": decisions}


def _decision(text: str, option: str | None, step: str, in_doubt: bool) -> Decision:
    option = option or next(filter(_STEP_OF.__contains__, _OPTION.findall(text)), None)
    return Decision(_STEP_OF.get(option or "", step), text, option, in_doubt)
