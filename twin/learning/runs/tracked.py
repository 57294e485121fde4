"""Runs that the controller followed. They take the place of what events or power alone show."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twin.learning.readings import Held
from twin.learning.records import typed_kw, work_of
from twin.learning.runs.events import Found
from twin.learning.runs.order import Key, TypedOrder, plausible
from twin.learning.states import spans
from twin.model.arrays import Floats
from twin.telemetry import TrackedRun

_OPENING_RATIO = 1.4
_TOGETHER_SECONDS = 60
"""Jobs that start and end within this of each other were one load."""


class Followed(NamedTuple):
    """A tracked run, with what it was of."""

    start_ts: float
    end_ts: float
    key: Key
    order: TypedOrder

    def replaces(self, other: Followed) -> bool:
        """Whether it is the same run, handed over again."""
        shared = min(self.end_ts, other.end_ts) - max(self.start_ts, other.start_ts)
        return shared > 0.5 * min(self.end_ts - self.start_ts, other.end_ts - other.start_ts)


def followed(runs: Sequence[TrackedRun]) -> list[Followed]:
    """One machine's runs as they were handed over. The jobs of one load are one run."""
    found: list[Followed] = []
    for run in runs:
        if not run.end_ts - run.start_ts >= 1:
            continue
        mode = run.mode
        key = Key(*work_of(mode, run.product, run.operation))
        source = "tracked" if run.confirmed else "presumed"
        order = TypedOrder(
            run.job, plausible(run.quantity), mode.run_minutes, typed_kw(mode) or None, source
        )
        new = Followed(run.start_ts, run.end_ts, key, order)
        load = next((each for each in found if _are_one_load(each, new)), None)
        if load:
            new = load._replace(order=load.order.with_job(run.job, order.quantity))
        found = [*(each for each in found if not new.replaces(each)), new]
    return found


def snapped(run: Followed, work: Floats, reach_seconds: float) -> Followed:
    """With each edge moved to that of a burst of `work`, if one is near."""
    reach_seconds = min(reach_seconds, 0.2 * (run.end_ts - run.start_ts))
    edges = []
    for ts, times in zip(run[:2], work.T, strict=True):
        near = times[np.abs(times - ts).argmin()] if len(times) else ts
        edges.append(float(near) if abs(near - ts) <= reach_seconds else ts)
    return run._replace(start_ts=edges[0], end_ts=edges[1])


def before_the_next(run: Followed, held: Held, reach_seconds: float) -> Followed:
    """Without the opening of the next run: a rise that goes on past its end."""
    reach_seconds = min(reach_seconds, 0.2 * (run.end_ts - run.start_ts))
    since_ts, until_ts = run.end_ts - reach_seconds, run.end_ts + _TOGETHER_SECONDS
    if until_ts > held.edges[-1]:
        return run
    usual_kw = held.means(np.array([since_ts - 3 * reach_seconds, since_ts]))[0]
    near = held.between(since_ts, until_ts)
    usual = np.flatnonzero(near.kw <= _OPENING_RATIO * usual_kw)
    rose_ts = float(near.edges[usual[-1] + 1]) if len(usual) else run.end_ts
    return run._replace(end_ts=min(run.end_ts, rose_ts))


def not_followed(found: list[Found], tracked: Sequence[Followed]) -> list[Found]:
    """The runs of `found` that the controller knew nothing of."""
    if not tracked or not found:
        return found
    taken = spans.spans_of(run[:2] for run in tracked)
    edges = np.array([run[:2] for run in found])
    shared = spans.seconds_within(taken, edges)
    jobs, first_ts = {run.order.job for run in tracked}, taken[0, 0]
    jobs |= {part.job for run in tracked for part in run.order.load}
    return [
        run
        for run, seconds in zip(found, shared.tolist(), strict=True)
        if run.end_ts < first_ts
        or (run.job not in jobs and seconds < 0.25 * (run.end_ts - run.start_ts))
    ]


def _are_one_load(one: Followed, other: Followed) -> bool:
    apart = max(abs(one.start_ts - other.start_ts), abs(one.end_ts - other.end_ts))
    jobs = [one.order.job, *(part.job for part in one.order.load)]
    return other.order.job not in jobs and apart <= _TOGETHER_SECONDS
