"""The runs of one kind that are remembered: few in full, more in brief, the rest as counts."""

from __future__ import annotations

import base64
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from twin.learning.prediction.phases import RunTrace
from twin.learning.readings import Held, minute_edges
from twin.learning.records import Sample
from twin.learning.runs.form import Form, form_of, means
from twin.learning.runs.order import Key, TypedOrder
from twin.model.arrays import Floats
from twin.model.base import LARGEST_NUMBER

TRACED_RUNS = 30
"""A profile is drawn from at most this many of the latest runs, so that it follows drift."""
BASELINE_DAYS = 90
"""How far back "it used to" reaches."""
USED = "used"

_BRIEF_RUNS = 100


class MeasuredRun(NamedTuple):
    """One measured run."""

    start_ts: float
    end_ts: float
    kwh: float
    set_aside: str | None = None
    """A fault in its events or readings. Outliers are judged afresh as more runs come."""
    trace: str = ""
    """Its power in even cells, packed; empty once it is old."""
    order: TypedOrder = TypedOrder()
    form: Form | None = None
    breaks: tuple[tuple[float, float], ...] = ()
    """It paused in these. They are no part of its length or its energy."""

    @property
    def minutes(self) -> float:
        paused = sum(until - since for since, until in self.breaks) if self.breaks else 0
        return (self.end_ts - self.start_ts - paused) / 60

    @property
    def sample(self) -> Sample:
        """It as evidence for the next run."""
        order, form = self.order, self.form or Form()
        return Sample(
            round(self.end_ts, 3),
            round(self.minutes, 4),
            min(max(1e-6, round(self.kwh * 60 / self.minutes, 6)), LARGEST_NUMBER),
            order.typed_minutes,
            order.typed_kw,
            order.quantity,
            form.lead_minutes,
            form.lead_ratio,
            order.source == "presumed",
        )

    def traced(self, held: Held) -> MeasuredRun:
        """With its power. Short runs get three cells a minute, so that they can be aligned."""
        own, cells = held.between(self.start_ts, self.end_ts), self._cell_edges()
        own = own.closed_up(self.breaks) if self.breaks else own
        form, level_kw = form_of(own, self.start_ts, cells)
        if form.beat:
            form = form._replace(level_trace=_packed(level_kw))
        return self._replace(trace=_packed(means(own, self.start_ts + 60 * cells)), form=form)

    def power(self, *, level: bool = False) -> RunTrace:
        """Its power as it was read or, with `level`, without its cycles."""
        packed = (level and self.form and self.form.level_trace) or self.trace
        kw = np.frombuffer(base64.b64decode(packed), "<f4").astype(float)
        return RunTrace(self._cell_edges(), kw)

    def _cell_edges(self) -> Floats:
        per_minute = 3 if self.minutes <= 40 else 1
        return minute_edges(self.minutes * per_minute) / per_minute


class Ledger(BaseModel):
    """The runs of one key, in order of time."""

    key: Key
    runs: list[MeasuredRun] = []
    forgotten: dict[str, int] = {}
    """How many older runs there were, by verdict."""
    forgotten_span: tuple[float, float] | None = None
    """The first and last end among them."""
    has_risen: bool = False
    """Whether drift was reported when it was last summed up."""

    @property
    def is_unnamed(self) -> bool:
        """Whether nothing says what its runs were of, so that they may be of several kinds."""
        return self.key.product is None and self.key.variant is None

    def replace(self, since_ts: float, runs: Sequence[MeasuredRun], held: Held) -> bool:
        """Take these in place of the runs that ended after `since_ts`. True if that changes any."""
        if self.forgotten_span and since_ts < self.forgotten_span[0]:
            self.forgotten, self.forgotten_span = {}, None
        elif self.forgotten_span:  # Those that were counted must not be counted again.
            since_ts = max(since_ts, self.forgotten_span[1])
        merged = [run for run in self.runs if run.end_ts <= since_ts]
        old = len(merged)
        merged += [run for run in runs if run.end_ts > since_ts]
        known = {run[:3]: run for run in self.runs[old:] if run.form}
        traces_left = {True: TRACED_RUNS * (3 if self.is_unnamed else 1), False: 3}
        for index in reversed(range(len(merged))):
            run = merged[index]
            whole = run.set_aside is None
            traces_left[whole] -= 1
            if traces_left[whole] < 0 and run.trace:
                merged[index] = run._replace(trace="", form=None)
            elif traces_left[whole] >= 0 and index >= old and run.kwh > 0:
                same = known.get(run[:3])
                merged[index] = (
                    run._replace(trace=same.trace, form=same.form) if same else run.traced(held)
                )
        changed, self.runs = merged != self.runs, merged
        return changed

    @property
    def is_crowded(self) -> bool:
        return len(self.runs) > 2 * _BRIEF_RUNS + BASELINE_DAYS

    def forget(self, verdicts: Sequence[str]) -> None:
        """Keep the latest runs, and of older ones a few a week as the baseline for drift."""
        old, latest = self.runs[:-_BRIEF_RUNS], self.runs[-_BRIEF_RUNS:]
        oldest_ts = latest[-1].end_ts - BASELINE_DAYS * 86_400
        counts, kept, weeks = Counter(self.forgotten), [], Counter[float]()
        for run, verdict in zip(old, verdicts, strict=False):
            week = run.end_ts // (7 * 86_400)
            if verdict == USED and run.end_ts >= oldest_ts and weeks[week] < 6:
                weeks[week] += 1
                kept.append(run)
            else:
                counts[verdict] += 1
        first_ts = self.forgotten_span[0] if self.forgotten_span else old[0].end_ts
        self.forgotten, self.forgotten_span = dict(counts), (first_ts, old[-1].end_ts)
        self.runs = kept + latest


def _packed(kw: Floats) -> str:
    return base64.b64encode(kw.astype("<f4").tobytes()).decode()
