"""The one prediction. The verdict, the chart, the alerts, the orders and the plan all read it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from twin.control.estimate.plant_state import PlantState, predecessors
from twin.control.estimate.progress import OrderState
from twin.control.orders import Key
from twin.control.plan.timetable import Entry, OffSpan, Planned, Slot
from twin.control.predict.dispatcher import Dispatcher, Placement
from twin.control.predict.limits import SupplyAhead
from twin.control.predict.load_samples import normal_values, stretches
from twin.control.supply import feeder_key
from twin.model.arrays import Floats


class Track(NamedTuple):
    """The expected power under one limit, in cells between `edges_ts`."""

    what: str
    feeder: str | None
    edges_ts: Floats
    kw: Floats
    limit_kw: Floats


class Spread(NamedTuple):
    """The same dispatch with lengths and powers that stray."""

    load_kw: Floats
    """[the site and then each feeder, sample, step]"""
    end_ts: dict[Key, Floats]


class Prediction:
    """What the line will do with this timetable, from this state. Any thread may read it."""

    def __init__(
        self,
        state: PlantState,
        entries: Mapping[Key, Entry],
        offs: Sequence[OffSpan],
        *,
        holds: bool = True,
        exact: bool = False,
        unplanned: bool = True,
    ) -> None:
        """`offs` are those that will be carried out. Without `holds`, no start waits for power."""
        self.state, self.entries, self.wanted_offs = state, entries, offs
        self.ahead = SupplyAhead(state)
        self.grid, self.steps = self.ahead.grid, self.ahead.steps
        wanted = [off for off in offs if self._may_come(off)]
        dispatcher = Dispatcher(self.ahead, entries, holds=holds, exact=exact, unplanned=unplanned)
        self.placements = dispatcher.run(wanted)
        self.of: dict[Key, Placement] = {key: run for run in self.placements for key in run.keys}
        self.offs = self.fitted(wanted)
        self.headroom = dispatcher.headroom
        self.load_kw = self.headroom.load_kw.clip(0)
        """[the site and then each feeder, step]"""

    def _may_come(self, off: OffSpan) -> bool:
        machine, now_ts = self.state.machines.get(off.machine), self.state.now_ts
        if machine is None or (off.ready_ts or math.inf) <= now_ts:
            return False
        return machine.off_ts is None or off.off_ts >= machine.warm_ts

    @cached_property
    def queues(self) -> dict[str, list[Placement]]:
        """Each machine's runs in order of time."""
        queues: dict[str, list[Placement]] = {name: [] for name in self.state.machines}
        for run in self.placements:
            queues[run.machine].append(run)
        return queues

    def fitted(self, offs: Sequence[OffSpan]) -> list[OffSpan]:
        """Each turn-off that is still to come, cut to the gap that holds most of it."""
        found, ts = [], self.grid.ts
        for off in filter(self._may_come, offs):
            queue, rule = self.queues[off.machine], self.state.model.machines[off.machine].turn_off
            opens = [self.grid.origin_ts, *(ts(run.end) for run in queue)]
            closes = [*(ts(run.start - run.setup) for run in queue), math.inf]
            gaps = (
                (max(since_ts, off.off_ts), min(until_ts, off.ready_ts or math.inf))
                for since_ts, until_ts in zip(opens, closes, strict=True)
            )
            off_ts, ready_ts = max(gaps, key=lambda gap: gap[1] - gap[0])
            if rule and ready_ts - off_ts >= max(1.0, 60 * rule.min_gap_minutes, 60 * rule.minutes):
                found.append(
                    OffSpan(off.machine, off_ts, None if ready_ts == math.inf else ready_ts)
                )
        return found

    @cached_property
    def tracks(self) -> list[Track]:
        """The demand, the site's load, and each feeder's, less what levers give for a limit."""
        ahead, origin_ts = self.ahead, self.grid.origin_ts
        limit_kw = ahead.demand_limits(ahead.series("demand_limit_kw"))
        edges_ts = origin_ts + ahead.interval_edges * 60
        levers, edges = self.state.levers, (edges_ts - self.state.now_ts) / 60
        kw = ahead.demand_kw(self.load_kw[0]) - levers.shifted_kw(edges)
        kw = np.clip(limit_kw, kw - levers.demand_kw(edges), kw)
        tracks = [Track("demand", None, edges_ts, kw, limit_kw)]
        feeders = [None, *(feeder.id for feeder in self.state.model.scenario.feeders)]
        for feeder, kw in zip(feeders, self.load_kw, strict=True):
            limit = ahead.series(feeder_key("limit_kw", feeder) if feeder else "limit_kw")
            what, edges_ts = "feeder" if feeder else "load", origin_ts + ahead.step_edges * 60
            limit_kw = limit.lowest(ahead.step_edges)
            if feeder is None:
                kw = np.clip(limit_kw, kw - levers.load_kw(ahead.step_edges), kw)
            tracks.append(Track(what, feeder, edges_ts, kw, limit_kw))
        return tracks

    def resting_kw(self, feeder: str | None, ts: float) -> float:
        """What the site or a feeder draws at a time, if no work runs."""
        row = [None, *self.state.feeder_kw].index(feeder)
        return float(self.headroom.resting_kw[row, min(max(0, self.grid.up(ts)), self.steps - 1)])

    def pauses(self, run: Placement | None) -> tuple[tuple[float, float], ...]:
        """The breaks in which a run stands still."""
        if run is None or len(run.spans) == 1:
            return ()
        return tuple((self.grid.ts(a[1]), self.grid.ts(b[0])) for a, b in pairwise(run.spans))

    def finish_ts(self, job: str) -> float | None:
        """When an order will be done, and back from outside. None if some has been left out."""
        order = self.state.orders[job]
        end_ts = self.end_ts(order, order.last) if order.last else order.release_ts
        if end_ts is None or order.cancelled:
            return end_ts
        return self.state.model.routes.back_ts(order.job, order.last, end_ts)

    def end_ts(self, order: OrderState, number: int) -> float | None:
        """When an operation on a machine ends, or has ended."""
        run, stage = self.of.get((order.job.id, number)), order.stage(number)
        return self.grid.ts(run.end) if run else stage.end_ts if stage else None

    def trips(self, order: OrderState) -> list[tuple[int, float, float]]:
        """An order's outside steps that are not over: their positions, leavings and returns."""
        job, found = order.job, []
        for after in () if order.cancelled else (len(order.stages), *order.ahead):
            if after < len(job.operations) and job.operations[after].is_away:
                parts = () if after else (o for o in job.after if o in self.state.orders)
                ends = [self.end_ts(order, after) if after else order.release_ts]
                if None not in (ends := [*ends, *map(self.finish_ts, parts)]):
                    found += self.state.model.routes.trips(job, after, max(filter(None, ends)))
        return [trip for trip in found if trip[2] > self.state.now_ts]

    def working_between(
        self, since_ts: float, until_ts: float, feeder: str | None
    ) -> list[tuple[float, Placement]]:
        """The runs in a span, each with the mean power that it adds to it, the heaviest first."""
        since, until, found = max(0, self.grid.down(since_ts)), self.grid.up(until_ts), []
        fed = [each.machines for each in self.state.model.scenario.feeders if each.id == feeder]
        for run in self.placements:
            if run.start < until and run.end > since and (not fed or run.machine in fed[0]):
                kw = run.load.paused(run.spans, until - run.start).kw
                part_kw = kw[max(0, since - run.start) : until - run.start]
                found.append((float(part_kw.sum()) / max(1, until - since), run))
        return sorted((each for each in found if each[0] > 0), key=lambda each: -each[0])

    def as_plan(self) -> dict[Key, Planned]:
        """Starts for the work that has none."""
        return {
            key: Planned(Slot(self.grid.ts(run.start), run.modes[0]))
            for key, run in self.of.items()
            if not run.running and key not in self.entries
        }

    @cached_property
    def spread(self) -> Spread:
        """Each run keeps its place and any hold, and otherwise follows the work before it."""
        state, steps, samples = self.state, self.steps, len(stretches(0.0, 0))
        feeders = [set(feeder.machines) for feeder in state.model.scenario.feeders]
        load_kw = self.headroom.load_kw[:, None, :].repeat(samples, axis=1)
        free: dict[str, Floats] = {}
        ends: dict[Key, Floats] = {}
        for column, run in enumerate(self.placements):
            first = run.start if run.waits or run.running else run.permitted
            start = np.maximum(
                first, free.get(run.machine, run.free - run.setup) + run.setup + np.zeros(samples)
            )
            before = [
                (other.job.id, number)
                for job, own in (() if run.running else run.keys)
                for other, number in predecessors(state.orders, state.orders[job], own)
                if (other.job.id, number) in ends
            ]
            wait = run.there - max((self.of[key].end for key in before), default=0)
            start = np.max([start, *(ends[key] + wait for key in before)], axis=0)
            start = start if before else np.maximum(start, run.there)
            working = sum(until - since for since, until in run.spans)
            span = run.end - run.start + working * (stretches(run.minutes_spread, column) - 1)
            free[run.machine] = end = start + span
            ends.update(dict.fromkeys(run.keys, end))
            if run.start < steps:
                gain = np.maximum(0, 1 + run.kw_spread * normal_values(7 * column + 3))
                since, kw = _stray(run, start, span, gain, steps)
                for row in (0, *(n for n, fed in enumerate(feeders, 1) if run.machine in fed)):
                    load_kw[row, :, since : since + kw.shape[1]] += kw
        load_kw[0] += normal_values(1)[:, None] * state.site.sd_kw(self.ahead.step_edges)
        seconds, origin_ts = self.grid.seconds, self.grid.origin_ts
        return Spread(
            load_kw.clip(0), {key: origin_ts + end * seconds for key, end in ends.items()}
        )


def _stray(
    run: Placement, start: Floats, span: Floats, gain: Floats, steps: int
) -> tuple[int, Floats]:
    """From which step, and by how much, a run's samples differ from its expected load."""
    kw = run.load.paused(run.spans, 2 * steps).kw
    totals, edges = np.concatenate(([0], kw.cumsum())), np.arange(len(kw) + 1.0)
    since = min(run.start, int(start.min()))
    cells = np.arange(since, min(steps, max(run.end, math.ceil((start + span).max()))) + 1.0)
    stretch = (span / (run.end - run.start))[:, None]
    sampled = np.diff(np.interp((cells - start[:, None]) / stretch, edges, totals)) * stretch
    return since, sampled * gain[:, None] - np.diff(np.interp(cells - run.start, edges, totals))
