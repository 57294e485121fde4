"""The record of how a table was understood, so that nothing is guessed silently."""

from __future__ import annotations

import re
from copy import deepcopy
from typing import Any, NamedTuple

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


class ReaderDecision(NamedTuple):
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
        self._decisions: dict[str, ReaderDecision] = {}
        self._counts: dict[str, tuple[int, int]] = {}

    def found(self, text: str, option: str | None = None, step: str = "columns") -> None:
        """Something that the file shows. It has the `step` of its option, if one overrides it."""
        self._decisions[text] = _decision(text, option, step, False)

    def assumed(self, text: str, option: str | None = None) -> None:
        """Something that the file only suggests. The text names the option that overrides it."""
        self._decisions[text] = _decision(text, option)

    def count(self, text: str, lines: int, first_line: int) -> None:
        """Rows that were skipped or repaired."""
        count, line = self._counts.get(text, (0, first_line))
        self._counts[text] = count + lines, line

    def copy(self) -> Notes:
        """Notes for an attempt that may be given up."""
        return deepcopy(self)

    def take(self, other: Notes) -> None:
        """Replace these notes by those of an attempt that succeeded."""
        vars(self).update(vars(other.copy()))

    @property
    def decisions(self) -> list[ReaderDecision]:
        """Everything, step by step."""
        found = list(self._decisions.values())
        for text, (count, line) in self._counts.items():
            found.append(_decision(f"{text} ({count:,}, first on {self.row_word} {line})"))
        return sorted(found, key=lambda decision: list(STEPS).index(decision.step))

    @property
    def findings(self) -> list[str]:
        """What the file shows."""
        return [each.text for each in self.decisions if not each.in_doubt]

    @property
    def warnings(self) -> list[str]:
        """What was assumed, skipped or repaired."""
        return [each.text for each in self.decisions if each.in_doubt]

    def as_json(self) -> dict[str, Any]:
        decisions = [each._asdict() for each in self.decisions]
        return {"notes": self.findings, "warnings": self.warnings, "decisions": decisions}


def _decision(
    text: str, option: str | None = None, step: str = "", in_doubt: bool = True
) -> ReaderDecision:
    option = option or next(filter(_STEP_OF.__contains__, _OPTION.findall(text)), None)
    return ReaderDecision(_STEP_OF.get(option or "", step or "checks"), text, option, in_doubt)
