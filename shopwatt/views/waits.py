"""What an order waits for, between now and its expected finish."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import cache, cached_property
from typing import Literal

import numpy as np

from twin.control.estimate.progress import OrderState
from twin.control.orders import Key, operation_name
from twin.control.predict.dispatcher import Placement
from twin.control.predict.headroom import Crews
from twin.control.predict.prediction import Prediction
from twin.control.words import span_words
from twin.model.arrays import Floats
from twin.model.jobs import Need

Cause = Literal["release", "predecessor", "machine", "crew", "power", "plan"]
_Wait = tuple[Cause, str, float]
"""A cause, what exactly, and for how many seconds."""

_WORDS: dict[Cause, str] = {
    "release": "It may not start before {what}. Let it start sooner, or promise it later.",
    "predecessor": "It waits {span} for {what}. Give that one a higher priority.",
    "machine": "It waits {span} for {what}. A higher priority lets it go before other work.",
    "crew": "It waits {span} for {what}. More of them, or a higher priority, would help.",
    "power": "It waits {span} for power. A higher priority lets it go before other work.",
    "plan": "It waits {span} because {what}.",
}


class WaitCauses:
    """Gives all the working time in which an operation could start, and does not, a cause."""

    def __init__(self, prediction: Prediction) -> None:
        self._prediction, self._state, self._ts = prediction, prediction.state, prediction.grid.ts
        self._worked = cache(self._worked_steps)

    def longest(self, order: OrderState) -> tuple[Cause, str] | None:
        """What holds an order up longest, and that in words with what to do about it."""
        by_cause, by_name = Counter[Cause](), Counter[tuple[Cause, str]]()
        for cause, what, seconds in self._of_order(order):
            if (minutes := round(seconds / 60)) > 0:
                by_cause[cause] += minutes
                by_name[cause, what] += minutes
        if not by_cause:
            return None
        cause, minutes = by_cause.most_common(1)[0]
        names = [what for (own, what), _ in by_name.most_common() if own == cause]
        what = names[0] + ", among others" * (len(names) > 1 and cause != "plan")
        return cause, _WORDS[cause].format(span=span_words(minutes), what=what)

    def _of_order(self, order: OrderState) -> Iterator[_Wait]:
        prediction, state = self._prediction, self._state
        if not order.stages:
            yield "release", state.clock(order.release_ts), order.release_ts - state.now_ts
            others = (name for name in order.job.after if name in state.orders)
            if ends := [(prediction.finish_ts(name) or 0.0, name) for name in others]:
                end_ts, name = max(ends)
                yield "predecessor", f"order {name}", end_ts - max(order.release_ts, state.now_ts)
        for key in ((order.job.id, number) for number in order.ahead):
            if (run := prediction.of.get(key)) and run.start > run.there:
                yield from self._of_run(key, run)

    def _of_run(self, key: Key, run: Placement) -> Iterator[_Wait]:
        model, step_seconds = self._state.model, self._prediction.grid.seconds
        left = model.open_seconds(run.machine, self._ts(run.there), self._ts(run.start))
        if outage := self._state.machines[run.machine].outage:
            down = min(left, max(0.0, outage.expected_end_ts - self._ts(run.there)))
            yield "machine", f"machine {run.machine}, which is down", down
            left -= down
        since, until = np.interp([run.there, run.start], *self._worked(run.machine))
        busy = min(left, float(until - since) * step_seconds)
        yield "machine", f"machine {run.machine}", busy
        left -= busy
        for crew in run.waits.keys() & model.resource_calendars.keys():
            short = min(left, run.waits[crew] * step_seconds)
            yield "crew", crew, short
            left -= short
        yield *self._why_idle(key, run), left

    def _worked_steps(self, machine: str) -> tuple[Floats, Floats]:
        """The edges of a machine's runs and changeovers, and the steps worked up to each."""
        runs = self._prediction.queues[machine]
        spans = [(run.start - run.setup, run.start) for run in runs if run.setup]
        edges = np.array(sorted([*spans, *(span for run in runs for span in run.spans)]), float)
        after = (edges[:, 1] - edges[:, 0]).cumsum()
        return edges.ravel(), np.column_stack([after - np.diff(edges)[:, 0], after]).ravel()

    def _needs(self, run: Placement) -> list[Need]:
        job, number = run.keys[0]
        return self._state.orders[job].job.operations[number - 1].modes[run.modes[0]].needs

    @cached_property
    def _crews(self) -> Crews:
        crews = Crews(self._prediction.ahead)
        for run in self._prediction.placements:
            if run.keys and run.start < self._prediction.steps:
                crews.book(self._needs(run), run.spans)
        return crews

    def _why_idle(self, key: Key, run: Placement) -> tuple[Cause, str]:
        prediction, entry = self._prediction, self._prediction.entries.get(key)
        if key in self._state.pins:
            name = operation_name(self._state.orders[key[0]].job, key[1])
            return "plan", f"{name} is pinned. Free it on the schedule"
        if self._state.model.unavailable_until_ts(run.machine, self._ts(run.start - 1)):
            return "machine", f"machine {run.machine}, which is unavailable"
        first = min(max(run.there, run.free), run.start - 1)
        span = first, min(run.start, first + run.end - run.start)
        if first < prediction.steps and (short := self._crews.shortage(self._needs(run), [span])):
            return "crew", short[1]
        fits = prediction.headroom.next_try(run.machine, first, run.load, 1.0) == first
        if (
            "power" in run.waits
            or (entry and entry.held and entry.held.cause == "power")
            or not fits
        ):
            return "power", "power"
        return "plan", "the plan starts it later than it could. Raise its priority, or plan again"
