"""Plays the line out in order of time, with every run as long as expected and holds included."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count
from typing import NamedTuple

import numpy as np

from twin.control.estimate.plant_state import MachineState, handed_ts, predecessors, released_ts
from twin.control.estimate.progress import OrderState
from twin.control.orders import Key
from twin.control.parameters import FRESH_RUNS_A_STEP
from twin.control.plan.timetable import Entry, OffSpan
from twin.control.plant_model import ExpectedRun
from twin.control.predict.headroom import Crews, Headroom, StepLoad
from twin.control.predict.hours import ClosedSteps, MachineHours, Steps
from twin.control.predict.limits import SupplyAhead
from twin.model.changeovers import Changeover, Setup

_LET_GO, _CANNOT_WAIT, _PLANNED, _UNPLANNED = range(4)
_NEVER = 2**40


@dataclass(slots=True, eq=False)
class Placement:
    """Where and when a run is expected, in steps."""

    machine: str
    keys: tuple[Key, ...]
    """Empty for work that is in no order."""
    modes: tuple[int, ...]
    start: int
    end: int
    spans: Sequence[Steps]
    """In which it works."""
    load: StepLoad
    minutes_spread: float
    kw_spread: float
    running: bool = False
    setup: int = 0
    there: int = 0
    """When its parts are there."""
    permitted: int = 0
    free: int = 0
    """When its machine is free for it."""
    waits: dict[str, int] = field(default_factory=dict)
    """The steps that it then waits for `power`, for `hours`, or for a named resource."""
    changeover: tuple[Setup, Setup, Changeover] | None = None
    """From what and to what its machine is set up in the `setup` steps before it."""


class _Ready(NamedTuple):
    """A run that wants its machine. Tuples of these sort as the line would take them."""

    tier: int
    rank: float
    number: int
    machine: str
    keys: tuple[Key, ...]
    modes: tuple[int, ...]
    there: int
    permitted: int


@dataclass(slots=True, eq=False)
class _Station:
    state: MachineState
    hours: MachineHours
    setups: list[Setup | None]
    free: int = 0
    off_until: int = 0
    queue: list[_Ready] = field(default_factory=list)
    backlog: int = 0


class Dispatcher:
    """A free machine takes the first on its list that is due and there, as soon as it has room."""

    def __init__(
        self,
        ahead: SupplyAhead,
        entries: Mapping[Key, Entry],
        *,
        holds: bool = True,
        exact: bool = False,
        unplanned: bool = True,
    ) -> None:
        """Without `unplanned`, such work is left out.

        `exact` is for a search: it works every run out afresh, and no pinned one waits for power.
        """
        self._ahead, self._entries, self._grid = ahead, entries, ahead.grid
        self._state, self._model = ahead.state, ahead.state.model
        self._holds, self._unplanned = holds, unplanned
        self._unheld = ahead.state.pins if exact else {}
        self._fresh_left = math.inf if exact else FRESH_RUNS_A_STEP
        self.headroom, self._crews = Headroom(ahead), Crews(ahead)
        shared: dict[int, ClosedSteps] = {}
        self._stations = {
            name: _Station(each, MachineHours(self._model, name, self._grid, shared), [each.setup])
            for name, each in ahead.state.machines.items()
        }
        self.placements: list[Placement] = []
        self._events: list[tuple[int, int, float, int, str, _Ready | None]] = []
        self._numbers = count()
        self._ends: dict[Key, int] = {}
        self._handovers: dict[Key, int] = {}
        self._followers: dict[Key, list[OrderState]] = defaultdict(list)
        self._gathering: dict[Key, list[tuple[Key, int]]] = {}

    def run(self, offs: Sequence[OffSpan]) -> list[Placement]:
        """`offs` lower the resting load."""
        for station in self._stations.values():
            self._rest(station)
        for off in offs:
            self._count_off(off)
        self.headroom.open_for_runs()
        for station in self._stations.values():
            self._go_on(station)
        for key, pin in self._state.pins.items():
            if entry := self._entries.get(key):
                length = self._steps(key, self._expected(key, entry.planned.mode))
                self._stations[pin.machine].hours.keep_for_pin(self._permitted(entry), length)
        for order in self._state.with_work_ahead:
            self._offer(order, order.ahead[0])
        while self._events or self._gathering:
            if not self._events:  # A member cannot come before the others are done.
                self._queue(self._gathering.pop(min(self._gathering)))
            step, _, _, _, name, ready = heapq.heappop(self._events)
            station = self._stations[name]
            if ready and (station.free > step or station.queue):
                heapq.heappush(station.queue, ready)
                if len(station.queue) > 1:
                    continue
            else:
                self._start(station, ready or heapq.heappop(station.queue), step)
            if station.queue:
                heapq.heappush(self._events, (station.free, *station.queue[0][:3], name, None))
        return self.placements

    def _rest(self, station: _Station) -> None:
        machine, up = station.state, self._grid.up
        self.headroom.rest(machine.id, 0, _NEVER, machine.resting_kw)
        for ts, kw in machine.resting_changes:
            self.headroom.rest(machine.id, up(ts), _NEVER, kw)
        if machine.off_ts is not None:
            station.off_until = _NEVER if machine.warm_ts == math.inf else up(machine.warm_ts)
        usable_ts = max(machine.soonest_ts, machine.outage.expected_end_ts if machine.outage else 0)
        station.free = up(usable_ts) if usable_ts > self._state.now_ts else 0

    def _count_off(self, off: OffSpan) -> None:
        machine, grid = self._model.machines[off.machine], self._grid
        since, until = grid.up(off.off_ts), grid.down(off.ready_ts) if off.ready_ts else _NEVER
        restart = max(1, grid.steps(self._model.restart_seconds(off.machine) / 60))
        saved_kw = self._state.machines[off.machine].idle_kw - machine.off_kw
        restart_kw = (
            machine.turn_off.kwh * 3600 / (restart * grid.seconds) if machine.turn_off else 0
        )
        self.headroom.rest(off.machine, since, until, -saved_kw)
        self.headroom.rest(off.machine, until - restart, until, restart_kw - machine.off_kw)

    def _go_on(self, station: _Station) -> None:
        """Place what is left of a machine's run."""
        machine, grid = station.state, self._grid
        if (run := machine.run) is None or (rest := machine.remainder) is None:
            return
        start = station.free if machine.outage else 0
        late_minutes = 0.0 if start else (self._state.now_ts - grid.origin_ts) / 60
        steps = max(1, round((rest.minutes + late_minutes) * 60 / grid.seconds))
        minutes = steps * grid.seconds / 60
        added_kw = rest.likely_kw - machine.idle_kw
        load = StepLoad.of(added_kw, minutes / len(added_kw), minutes, grid.seconds / 60)
        spans = station.hours.working(start, len(load.kw))
        stages = [self._state.orders[job].stages[number - 1] for job, number in run.keys]
        modes = tuple(stage.mode for stage in stages)
        spreads = (rest.minutes_spread, rest.kw_spread)
        if rest.expected and rest.expected.mode.needs:
            self._crews.book(rest.expected.mode.needs_after(rest.worked_minutes), spans)
        placed = Placement(
            machine.id, run.keys, modes, start, spans[-1][1], spans, load, *spreads, True
        )
        self._book(station, placed)

    def _book(self, station: _Station, placed: Placement) -> None:
        if placed.start < self._ahead.steps:
            load = placed.load.paused(placed.spans, self._ahead.steps - placed.start)
            self.headroom.book(placed.machine, placed.start, load)
        if placed.start < station.off_until:
            saved_kw = station.state.idle_kw - self._model.machines[placed.machine].off_kw
            self.headroom.rest(placed.machine, placed.start, station.off_until, saved_kw)
            station.off_until = 0
        station.free = placed.end
        self.placements.append(placed)
        for key in placed.keys:
            self._ends[key] = placed.end

    def _offer(self, order: OrderState, number: int) -> None:
        """Queue an operation once it is known when the work before it ends."""
        grid, model = self._grid, self._model
        end_ts = released_ts(model, self._state.orders, order, number)
        for other, before in predecessors(self._state.orders, order, number):
            key, stage = (other.job.id, before), other.stage(before)
            if stage and stage.passed_ts is not None:
                passed_ts = min(stage.passed_ts, grid.origin_ts if stage.end_ts else math.inf)
            elif key in self._ends:
                passed_ts = grid.ts(self._handovers.get(key, self._ends[key]))
            else:
                self._followers[key].append(order)
                return
            end_ts = max(end_ts, handed_ts(model, other, order, passed_ts))
        key, entry = (order.job.id, number), self._entries.get((order.job.id, number))
        arrival_ts = self._model.arrival_ts(order.job, number, end_ts)
        there = grid.up(arrival_ts) if arrival_ts > self._state.now_ts else 0
        if entry and len(entry.mates) > 1:
            mates = [mate for mate in entry.mates if self._is_member(mate, entry)]
            if key in mates:
                gathered = self._gathering.setdefault(mates[0], [])
                gathered.append((key, there))
                if len(gathered) == sum(mate not in self._ends for mate in mates):
                    self._queue(self._gathering.pop(mates[0]))
                return
        if entry or self._unplanned:
            self._queue([(key, there)])

    def _is_member(self, key: Key, of: Entry) -> bool:
        entry = self._entries.get(key)
        return (
            entry is not None and entry.planned.ts == of.planned.ts and self._state.is_waiting(key)
        )

    def _permitted(self, entry: Entry) -> int:
        ts = entry.permitted_ts
        return self._grid.up(ts) if ts > self._state.now_ts else 0

    def _queue(self, members: list[tuple[Key, int]]) -> None:
        (key, there), keys = members[0], tuple(each for each, _ in members)
        order, entry = self._state.orders[key[0]], self._entries.get(key)
        if len(members) > 1:
            there = max(step for _, step in members)
        modes: tuple[int, ...]
        if entry is None:
            rank, permitted = order.due_ts or math.inf, 0
            tier, modes = _UNPLANNED, (self._least_busy_mode(key, there),)
        else:
            modes = tuple(self._entries[each].planned.mode for each in keys)
            tier = _LET_GO if entry.admitted else _PLANNED
            rank = entry.published.ts if entry.admitted else entry.planned.ts
            permitted = self._permitted(entry)
        if tier != _LET_GO and (order.cannot_wait(key[1]) or (entry and entry.pin)):
            tier = _CANNOT_WAIT
        machine = order.job.operations[key[1] - 1].modes[modes[0]].machine
        there = self._paced(order, key[1], modes[0], there)
        ready = _Ready(tier, rank, next(self._numbers), machine, keys, modes, there, permitted)
        heapq.heappush(self._events, (max(there, permitted), *ready[:4], ready))

    def _paced(self, order: OrderState, number: int, mode: int, there: int) -> int:
        """The first start from which a run does not overtake the transfer batches that feed it."""
        job, operation = order.job, order.job.operations[number - 1]
        pieces = self._model.routes.transfer_quantity(job, number)
        if not pieces or (supplied := self._ends.get((job.id, number - 1))) is None:
            return there
        run = self._expected((job.id, number), mode)
        supplied += self._grid.steps(operation.min_wait_minutes)
        hours, length = self._stations[run.machine].hours, self._steps((job.id, number), run)
        tail = min(length, max(1, self._grid.steps(run.mode.minutes_of(pieces))))
        before = sum(
            min(b, supplied) - a
            for a, b in hours.working(there, max(0, supplied - there))
            if a < supplied
        )
        if (early := before - (length - tail)) <= 0:
            return there
        return hours.working(there, early + 1)[-1][1] - 1

    def _least_busy_mode(self, key: Key, there: int) -> int:
        ends: list[tuple[int, int, _Station, int]] = []
        for mode in self._state.orders[key[0]].job.operations[key[1] - 1].modes:
            station, steps = self._stations[mode.machine], self._grid.steps(mode.run_minutes)
            start = station.hours.first_start(max(there, station.free + station.backlog), 0, 1)
            ends.append((start + steps, len(ends), station, steps))
        _, choice, station, steps = min(ends, key=lambda each: each[:2])
        station.backlog += steps
        return choice

    def _expected(self, key: Key, mode: int) -> ExpectedRun:
        job = self._state.orders[key[0]].job
        run = self._model.remembered(job, key[1], mode)
        if run.learnt is self._model.learnt or self._fresh_left <= 0:
            return run
        self._fresh_left -= 1
        return self._model.expected(job, key[1], mode)

    def _steps(self, key: Key, run: ExpectedRun) -> int:
        room = self._model.room_minutes(run.machine, self._state.orders[key[0]].job)
        return max(1, self._grid.steps(min(run.minutes, room)))

    def _start(self, station: _Station, ready: _Ready, step: int) -> None:
        """Place a run at the first step from `step` at which it has all that it needs."""
        key, name, grid, orders = ready.keys[0], ready.machine, self._grid, self._state.orders
        run, order = self._expected(key, ready.modes[0]), orders[key[0]]
        length, rule, setup, last_setups = self._steps(key, run), None, 0, station.setups
        changeover = None
        if self._model.machines[name].changeovers:
            setups = [
                Setup.of(orders[j].job, orders[j].job.operations[n - 1]) for j, n in ready.keys
            ]
            pairs = ((a, b) for a in station.setups if a for b in setups)
            rules = ((a, b, r) for a, b in pairs if (r := self._model.changeover(name, a, b)))
            changeover = max(rules, key=lambda each: each[2].minutes, default=None)
            rule = changeover[2] if changeover else None
            station.setups, setup = list(setups), grid.steps(rule.minutes) if rule else 0
        start = max(step, station.free + setup)
        free, waits, load = station.free + setup, dict[str, int](), _NO_LOAD
        if start < self._ahead.steps:
            load = step_load(run, length, grid.seconds, station.state.idle_kw)
        let_go = ready.tier == _LET_GO and start == ready.permitted
        goes = let_go or order.cannot_wait(key[1]) or key in self._unheld
        held = self._holds and not goes and load is not _NO_LOAD
        share = self.headroom.fitting_share(name, load) if held else 1.0
        while True:
            later, cause = start, "hours"
            if not let_go or station.hours.first_start(start, 0, 1, True) > start:
                later = station.hours.first_start(start, setup, length, key in self._state.pins)
            spans = station.hours.working(later, length)
            if later == start and start < self._ahead.steps:
                short = self._crews.shortage(run.mode.needs, spans) if run.mode.needs else None
                if not short and rule and rule.needs:
                    short = self._crews.shortage(rule.needs, [(start - setup, start)])
                if short:
                    later, cause = start + short[0], short[1]
                elif held:
                    paused = load.paused(spans, self._ahead.steps - start)
                    later, cause = self.headroom.next_try(name, start, paused, share), "power"
            if later == start:
                break
            waits[cause], start, let_go = waits.get(cause, 0) + later - start, later, False
        if key not in self._state.pins and station.hours.has_pin_between(step, start):
            station.setups = last_setups  # The pinned run has the machine first.
            heapq.heappush(self._events, (start, *ready[:4], ready))
            return
        if ready.tier == _UNPLANNED:
            station.backlog -= grid.steps(run.typed.run_minutes)
        if start < self._ahead.steps:
            self._crews.book(run.mode.needs, spans)
            self._crews.book(rule.needs if rule else (), [(start - setup, start)])
        end, spreads = spans[-1][1], (run.minutes_spread, run.kw_spread)
        placed = Placement(name, ready.keys, ready.modes, start, end, spans, load, *spreads)
        placed.there, placed.permitted = ready.there, ready.permitted
        placed.setup, placed.free, placed.waits = setup, free, waits
        placed.changeover = changeover if setup else None
        self._book(station, placed)
        if (minutes := self._model.handover_minutes(order.job, key[1], run)) is not None:
            head = station.hours.working(start, min(length, grid.steps(minutes)))
            self._handovers[key] = head[-1][1]
        for each in ready.keys:
            if following := orders[each[0]].following(each[1]):
                self._offer(orders[each[0]], following)
            for follower in self._followers.pop(each, ()):
                self._offer(follower, follower.ahead[0])


def step_load(run: ExpectedRun, steps: int, step_seconds: int, idle_kw: float) -> StepLoad:
    """An expected run on a grid. It is remembered with the run."""
    key = steps, step_seconds, round(idle_kw, 1)
    if run.on_grid is None or run.on_grid[0] != key:
        load = StepLoad.of(run.kw - idle_kw, 1.0, run.minutes, step_seconds / 60)
        run.on_grid = key, StepLoad(load.kw[:steps])
    return run.on_grid[1]


_NO_LOAD = StepLoad.of(np.zeros(1), 1.0, 1.0, 1.0)
"""Of a run that begins beyond the steps for which the load is predicted."""
