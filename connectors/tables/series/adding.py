"""Adds series into one: a meter's phases, or its day and night registers."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from connectors.tables.cells.words import WORDS, says, words
from connectors.tables.cells.zones import wall_text
from connectors.tables.notes import Notes
from connectors.tables.questions import ReaderQuestion
from connectors.tables.series.base import Series, Spans
from connectors.tables.series.choice import choosing

_PHASES = ({"a", "b", "c"}, {"r", "s", "t"}, {"l1", "l2", "l3"})


class Sum(Series):
    """The power of several series together, wherever at least one has a value."""

    def __init__(self, terms: Sequence[Series], notes: Notes, keeps_totals: bool) -> None:
        if stranger := next((term for term in terms if not term.is_load), None):
            loads = [term.name for term in terms if term.is_load]
            cause = f"{stranger.name!r} is no power or energy; to add the others, choose them"
            raise ReaderQuestion(f"{cause} with {choosing(*loads)}", column=",".join(loads))
        if len({says(term.name, WORDS["export"]) for term in terms}) > 1:
            notes.assumed("the sum seems to count energy fed in as energy drawn; --column chooses")
        name = " + ".join(term.name for term in terms)
        name = name if len(name) <= 100 else f"sum of {len(terms)} series"
        super().__init__(name, terms[0].unit, sum(t.rows for t in terms), terms[0].elapsed)
        self._terms, self._notes, self._keeps_totals = terms, notes, keeps_totals

    def spans(self) -> Iterator[Spans]:
        """The series, all at once."""
        yield self._added

    @cached_property
    def _added(self) -> Spans:
        wholes = [term.whole() for term in self._terms]
        edges = np.unique(np.concatenate([times for each in wholes for times in each[:2]]))
        # An end that was computed may miss the next start by a rounding error.
        edges = edges[np.diff(edges, prepend=-np.inf) > 1e-4]
        middles, seconds = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
        kw, known = np.zeros((2, len(middles)))
        areas = []
        for start_ts, end_ts, value in (each for each in wholes if len(each.value)):
            at = np.searchsorted(start_ts, middles, "right") - 1
            covered = (at >= 0) & (middles < end_ts[at])
            own = np.where(covered, value[at], 0)
            kw, known = kw + own, known + covered
            areas.append(float(own @ seconds))
        self._require_no_total(areas)
        self._note_holes(edges[:-1], known)
        self._describe()
        spans = Spans(edges[:-1][known > 0], edges[1:][known > 0], kw[known > 0])
        if self.kind == "counter" and len(spans.value):
            # As with a single counter, a span of no length marks where the data ends.
            last = (spans.end_ts[-1], spans.end_ts[-1], spans.value[-1])
            spans = Spans(*map(np.append, spans, last))
        return spans

    def _describe(self) -> None:
        kinds = {term.kind for term in self._terms}
        self.kind = kinds.pop() if len(kinds) == 1 else "interval"
        self.step_seconds = min(filter(None, (t.step_seconds for t in self._terms)), default=0)
        self.states_ends = all(term.states_ends for term in self._terms)
        self.known_between = all(term.known_between for term in self._terms)

    def _require_no_total(self, areas: list[float]) -> None:
        total = int(np.argmax(areas)) if len(areas) == len(self._terms) else None
        if total is None or np.count_nonzero(areas) < 3 or self._keeps_totals:
            return
        if np.isclose(2 * areas[total], sum(areas), rtol=0.002):
            name = self._terms[total].name
            cause = f"{name!r} is the sum of the others; read it alone with {choosing(name)}"
            raise ReaderQuestion(f"{cause}, or add it too with --totals keep", column=name)

    def _note_holes(self, start_ts: np.ndarray, known: np.ndarray) -> None:
        usual = np.median(known) if len(known) else 0
        if len(short := start_ts[known < usual]):
            what = "some series have no value" if usual > 1 else "no series has a value"
            where = f"in {len(short):,} intervals, first at {wall_text(short[0])} UTC"
            self._notes.assumed(f"gaps in the sum: {what} {where}")


def shares_of_meters(names: Iterable[str]) -> list[tuple[str, list[str]]]:
    """The names that differ only in a phase or in a tariff's period, and which of those it is."""
    found, listable = [], [name for name in names if "," not in name]
    for what, marks in ((each, WORDS[each]) for each in ("phases", "registers")):
        groups: dict[tuple[str, ...], dict[str, str]] = {}
        for name in listable:
            said = words(name)
            if own := "".join(word for word in said if word in marks):
                rest = tuple(word for word in said if word not in marks)
                groups.setdefault(rest, {})[own] = name
        for group in groups.values():
            if set(group) in _PHASES if what == "phases" else len(group) > 1:
                found.append((what, list(group.values())))
    return found
