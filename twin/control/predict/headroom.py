"""What a predicted run must find room in: the supply, and the crews."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from twin.control.predict.hours import Steps
from twin.control.predict.limits import SupplyAhead
from twin.control.supply import capacity_key, feeder_key
from twin.model.arrays import Floats
from twin.model.scenario import Need

_TOLERANCE = 1e-3


class StepLoad:
    """What a run adds to its machine at rest, in each step."""

    def __init__(self, kw: Floats) -> None:
        self.kw = kw

    @classmethod
    def of(
        cls, parts_kw: Floats, part_minutes: float, minutes: float, step_minutes: float
    ) -> StepLoad:
        """From equal parts. A last step that is only begun keeps its energy."""
        if part_minutes == step_minutes and minutes == len(parts_kw) * part_minutes:
            return cls(parts_kw)
        edges = np.minimum(np.arange(len(parts_kw) + 1) * part_minutes, minutes)
        energy = np.concatenate(([0], (parts_kw * np.diff(edges)).cumsum()))
        steps = np.arange(max(1, math.ceil(minutes / step_minutes - 1e-7)) + 1) * step_minutes
        return cls(np.diff(np.interp(steps, edges, energy)) / step_minutes)

    def paused(self, spans: Sequence[Steps], most_steps: int) -> StepLoad:
        """With nothing in the steps between the spans in which it works."""
        if len(spans) == 1:
            return self
        first, done = spans[0][0], 0
        kw = np.zeros(min(spans[-1][1] - first, max(1, most_steps)))
        for since, until in spans:
            part = kw[since - first : until - first]
            part[:] = self.kw[done : done + len(part)]
            done += until - since
        return StepLoad(kw)

    @cached_property
    def totals(self) -> list[float]:
        """Its kW·steps so far, at each edge."""
        return [0.0, *self.kw.clip(0).cumsum().tolist()]

    @cached_property
    def peak_kw(self) -> float:
        return float(self.kw.max())

    def least_interval_energy(self, interval_steps: int) -> float:
        """The kW·steps of its heaviest metering interval, when it starts at the best time."""
        edges = np.arange(-interval_steps, len(self.kw) + interval_steps, interval_steps)
        leads = np.arange(0, interval_steps, max(1, interval_steps // 30))
        totals = np.array(self.totals)[(edges + leads[:, None]).clip(0, len(self.kw))]
        return float(np.diff(totals, axis=1).max(axis=1).min())


class Headroom:
    """The load so far, of the site and then of each feeder, and what the limits leave above it."""

    def __init__(self, ahead: SupplyAhead) -> None:
        state, edges, self._steps = ahead.state, ahead.step_edges, ahead.steps
        feeders, machines = state.model.scenario.feeders, state.machines
        groups = [list(machines), *(feeder.machines for feeder in feeders)]
        bases = [ahead.other_kw, *(ahead.feeder_base_kw(feeder.id) for feeder in feeders)]
        keys = ["limit_kw", *(feeder_key("limit_kw", feeder.id) for feeder in feeders)]
        idle_kw = [sum(machines[name].idle_kw for name in group) for group in groups]
        self._rows: dict[str, list[int]] = {name: [] for name in machines}
        for row, group in enumerate(groups):
            for name in group:
                self._rows[name].append(row)
        self.load_kw = np.array([base.mean(edges) for base in bases])
        self._most_kw: list[float] = []
        self._caps: dict[int, Floats] = {}
        for row, (key, base, kw) in enumerate(zip(keys, bases, idle_kw, strict=True)):
            kept = ahead.kept(key, base, kw)
            self._most_kw.append(float(kept.values.max() - self.load_kw[row].max()) - kw)
            if np.isfinite(kept_kw := kept.lowest(edges)).any():
                self._caps[row] = kept_kw
        kept = ahead.kept("demand_limit_kw", bases[0], idle_kw[0])
        self._length = max(1, round(ahead.interval_minutes * 60 / ahead.grid.seconds))
        self._lead = round(-ahead.interval_edges[0] * 60 / ahead.grid.seconds)
        self._most_demand_kw = float(kept.values.max() - self.load_kw[0].max()) - idle_kw[0]
        self._ahead, self._kept_demand_kw = ahead, kept.at(ahead.interval_edges[:-1].clip(0))
        self._left: list[float] = []
        """Per metering interval, in kW·steps. It is empty with no demand limit."""

    @cached_property
    def least_room_kw(self) -> float:
        """A run that adds no more than this fits a resting plant, wherever it is."""
        return min(*self._most_kw, self._most_demand_kw)

    def rest(self, machine: str, since: int, until: int, kw: float) -> None:
        """Add to what a machine draws apart from its runs."""
        for row in self._rows[machine]:
            self.load_kw[row, max(0, since) : max(0, until)] += kw

    def open_for_runs(self) -> None:
        """Call once the resting load is in."""
        self.resting_kw = self.load_kw.copy()
        if np.isfinite(self._kept_demand_kw).any():
            left_kw = self._kept_demand_kw - self._ahead.demand_kw(self.load_kw[0])
            self._left = (left_kw * self._length).tolist()

    def fitting_share(self, machine: str, load: StepLoad) -> float:
        """How much of a run a resting plant has room for.

        No start is right for one that is too large. It is planned as if it just filled that room,
        so that it gets the plant to itself and is not put off for ever.
        """
        share, room_kw = 1.0, min(self._most_kw[row] for row in self._rows[machine])
        if 0 < room_kw < load.peak_kw:
            share = 0.99 * room_kw / load.peak_kw
        if 0 < self._most_demand_kw < load.peak_kw:
            demand_kw = load.least_interval_energy(self._length) / self._length
            if demand_kw > self._most_demand_kw:
                share = min(share, 0.99 * self._most_demand_kw / demand_kw)
        return share

    def next_try(self, machine: str, start: int, load: StepLoad, share: float) -> int:
        """`start` if a run fits then, and otherwise the next step at which it might."""
        if start >= self._steps:
            return start
        later, left, length = start, self._left, self._length
        if left:
            totals, interval = load.totals, (start + self._lead) // length
            done, count = 0, len(totals) - 1
            while done < count and interval < len(left):
                closes = (interval + 1) * length - self._lead
                until = min(closes - start, count)
                room = max(0.0, left[interval]) / share + _TOLERANCE
                if totals[until] - totals[done] > room:
                    later = max(later + 1, closes - bisect_right(totals, room) + 1)
                done, interval = until, interval + 1
        for row in self._rows[machine] if self._caps else ():
            if row in self._caps:
                kw = load.kw[: self._steps - start] * share
                steps = slice(start, start + len(load.kw))
                room_kw = (
                    np.maximum(self._caps[row][steps] - self.load_kw[row, steps], 0) + _TOLERANCE
                )
                if len(over := np.flatnonzero(kw > room_kw)):
                    later = max(
                        later, start + 1 + int(over[-1] - (kw > room_kw[over[-1]]).argmax())
                    )
        return later

    def book(self, machine: str, start: int, load: StepLoad) -> None:
        if start >= self._steps:
            return
        kw = load.kw[: self._steps - start]
        for row in self._rows[machine]:
            self.load_kw[row, start : start + len(kw)] += kw
        interval, done = (start + self._lead) // self._length, 0
        while done < len(kw) and interval < len(self._left):
            until = min((interval + 1) * self._length - self._lead - start, len(kw))
            self._left[interval] -= load.totals[until] - load.totals[done]
            done, interval = until, interval + 1


class Crews:
    """What is left of each resource in each step."""

    def __init__(self, ahead: SupplyAhead) -> None:
        model, grid, self._left = ahead.state.model, ahead.grid, {}
        self._steps_of = grid.steps
        for resource in model.scenario.resources:
            left = ahead.series(capacity_key(resource.id)).lowest(ahead.step_edges)
            calendar = model.resource_calendars[resource.id]
            for since_ts, until_ts in calendar.closed(grid.ts(0), grid.ts(ahead.steps)):
                left[max(0, grid.down(since_ts)) : grid.up(until_ts)] = 0
            self._left[resource.id] = left

    def _uses(self, need: Need, spans: Sequence[Steps]) -> list[Steps]:
        if need.minutes is None:
            return list(spans)
        uses, steps = [], self._steps_of(need.minutes)
        for since, until in spans:
            if steps > 0:
                uses.append((since, min(until, since + steps)))
            steps -= until - since
        return uses

    def shortage(self, needs: Sequence[Need], spans: Sequence[Steps]) -> tuple[int, str] | None:
        """How many steps work in these spans must wait at least, and for which resource."""
        for need in needs:
            left = self._left[need.resource]
            for since, until in self._uses(need, spans):
                if len(short := np.flatnonzero(left[since:until] < need.amount - _TOLERANCE)):
                    enough = left[since + short[-1] :] >= need.amount - _TOLERANCE
                    wait = int(enough.argmax()) if enough.any() else len(enough)
                    return wait + (int(short[-1]) if since == spans[0][0] else 0), need.resource
        return None

    def book(self, needs: Sequence[Need], spans: Sequence[Steps]) -> None:
        for need in needs:
            for since, until in self._uses(need, spans):
                self._left[need.resource][max(0, since) : until] -= need.amount
