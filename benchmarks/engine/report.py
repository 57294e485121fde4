"""The results as tables."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple


class Result(NamedTuple):
    """The objectives on one instance. None: no plan that keeps every rule and limit."""

    group: str
    name: str
    record: float | None
    first: float | None
    """The engine's first plan, which a peer may start from."""
    engine: float | None
    cpu_seconds: float
    peer: str = ""
    peer_objectives: Mapping[str, float | None] = {}
    """By setting."""
    peer_cpu_seconds: float = 0.0

    @property
    def peer_best(self) -> tuple[float, str]:
        """The peer's best objective, and the setting that gave it."""
        found = [(value, name) for name, value in self.peer_objectives.items() if value is not None]
        return min(found, default=(math.inf, ""))

    @property
    def verdict(self) -> str:
        """Won, tied or lost; or unimproved, where the peer did nothing that a win could be over."""
        ours, theirs = _or_infinity(self.engine), self.peer_best[0]
        if math.isclose(ours, theirs, rel_tol=1e-6):
            return "tied"
        if theirs >= _or_infinity(self.first) - 1e-6:
            return "unimproved"
        return "won" if ours < theirs else "lost"


def _or_infinity(objective: float | None) -> float:
    return math.inf if objective is None else objective


def _cell(objective: float | None) -> str:
    return "" if objective is None else f"{objective:,.6g}"


def row_of(result: Result) -> str:
    """One instance, as a row of a Markdown table."""
    cells = [result.name, *map(_cell, (result.record, result.first, result.engine))]
    objective, setting = result.peer_best
    if not result.peer:
        cells += ["", ""]
    elif result.verdict == "unimproved":
        cells += ["never improved", result.peer]
    else:
        cells += [_cell(objective), f"{result.peer}, {setting}"]
    return f"| {' | '.join(cells)} | {result.cpu_seconds:.0f}, {result.peer_cpu_seconds:.0f} |"


def tables(results: Sequence[Result]) -> str:
    """A table for each set, and lines that sum it up."""
    lines = []
    for name in dict.fromkeys(result.group for result in results):
        group = [result for result in results if result.group == name]
        lines += ["", name, ""]
        lines += [
            "| Instance | Record | First plan | Engine | Peer | Which | CPU seconds of each |"
        ]
        lines += ["|---|--:|--:|--:|--:|---|--:|", *map(row_of, group), ""]
        gaps = [_or_infinity(each.engine) / each.record - 1 for each in group if each.record]
        if gaps:
            lines.append(
                f"Against {len(gaps)} records: mean {fmean(gaps):+.2%}, worst {max(gaps):+.2%}, "
                f"{sum(gap <= 5e-5 for gap in gaps)} matched or beaten."
            )
        if verdicts := [each.verdict for each in group if each.peer]:
            won, tied, lost, idle = map(verdicts.count, ("won", "tied", "lost", "unimproved"))
            lines.append(
                f"Against the peer: {won} won, {tied} tied, {lost} lost; in {idle} more it never "
                "improved on the engine's first plan."
            )
    return "\n".join(lines)
