"""Rolls a timetable forward: what happens if every operation takes as long as expected."""

from __future__ import annotations

import heapq
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise, product

import numpy as np

from twin.accounting.layout import lay_out
from twin.accounting.rules import stays_off_first
from twin.control.planning.rooms import CrewRoom, SupplyRoom
from twin.model.arrays import NEVER, Blocked, Flags, Ints
from twin.model.problem import Problem, require_steps
from twin.model.rule_arrays import AVOID, PAUSE
from twin.model.schedule import Off, Schedule


def requested_steps(problem: Problem) -> Ints:
    """Each operation's planned start: negative when it is overdue, and 0 when it has none."""
    minutes = np.nan_to_num(problem.operations.planned_minute)
    return np.rint(minutes / problem.step_minutes).astype(np.int64)


def project(
    problem: Problem,
    requested: Ints,
    offs: Sequence[Off] = (),
    only: Flags | None = None,
    supply: Callable[[], SupplyRoom] | None = None,
) -> Schedule:
    """Start each operation when requested, or as soon after as it can; keep the `offs` that fit.

    A free machine takes the earliest requested of the operations that are due and whose job is
    free, as a line does. Operations with no planned start come last. With `only`, the others are
    ignored and their starts mean nothing. With a `supply`, starts also wait for power.
    """
    mode = problem.operations.planned_mode
    horizon = max(problem.cover_steps, int(requested.max(initial=0))) + problem.grid.up(1440)
    while True:
        require_steps(horizon, "shifts")
        dispatch = _Dispatch(problem, requested, only, horizon, supply() if supply else None)
        start = dispatch.run()
        if max(dispatch.end, default=0) <= horizon:
            break
        horizon *= 4
    schedule = Schedule(start, mode)
    if only is None and (offs or problem.machines.off_now.any()):
        return schedule._replace(turn_offs=tuple(fit_offs(problem, schedule, offs)))
    return schedule


_CANNOT_WAIT, _PLANNED, _UNPLANNED = range(3)


class _Dispatch:
    """Plays the line out in order of time. The members of a load wait for each other."""

    def __init__(
        self,
        problem: Problem,
        requested: Ints,
        only: Flags | None,
        horizon: int,
        supply: SupplyRoom | None,
    ) -> None:
        operations, mode = problem.operations, problem.operations.planned_mode
        self.problem, self.only, self.horizon, self.supply = problem, only, horizon, supply
        self.crews = CrewRoom(problem, horizon) if len(problem.needs.resource) else None
        self.job, self.mode, self.wanted = (
            operations.job.tolist(),
            mode.tolist(),
            requested.tolist(),
        )
        self.machine, self.steps = (
            problem.modes.machine[mode].tolist(),
            problem.modes.steps[mode].tolist(),
        )
        self.pins, self.first = (
            operations.pinned_start.tolist(),
            problem.jobs.first_operation.tolist(),
        )
        self.product = operations.family.tolist()
        self.free = problem.machines.first_ready.tolist()
        self.at_shift_end = problem.at_shift_end.tolist()
        self.last_products = [[each] for each in problem.machines.last_family.tolist()]
        self.closed, self.unavailable = _spans(problem.closed(horizon)), _spans(problem.unavailable)
        urgent = problem.waits.max_steps < NEVER
        urgent[problem.jobs.first_operation[:-1]] = problem.waits.start_by < NEVER
        tier = np.where(np.isnan(operations.planned_minute), _UNPLANNED, _PLANNED)
        self.tier = np.where(urgent, _CANNOT_WAIT, tier).tolist()
        self.start, self.end, self.tries = ([0] * problem.size for _ in range(3))
        self.due: list[tuple[bool, int, int, int, list[int]]] = []
        self.load_of = self._loads()
        self.gathering: dict[int, list[tuple[int, int]]] = {}
        self.awaited = np.diff(problem.waits.first_after).tolist()
        self.job_free = problem.jobs.release.tolist()
        self.followers: dict[int, list[int]] = defaultdict(list)
        for job in np.flatnonzero(self.awaited).tolist():
            for other in problem.waits.after[slice(*problem.waits.first_after[job : job + 2])]:
                self.followers[int(other)].append(job)

    def _loads(self) -> dict[int, list[int]]:
        """The members of each operation's load: one recipe, one requested start, and room."""
        batches, load_of = self.problem.batches, {}
        filling: dict[tuple[int, int], list[int]] = {}
        for operation in np.flatnonzero(batches.recipe[self.mode]).tolist():
            unplanned = np.isnan(self.problem.operations.planned_minute[operation])
            if self.pins[operation] < 0 and not unplanned and self._counts(operation):
                key = int(batches.recipe[self.mode[operation]]), self.wanted[operation]
                size = batches.size[
                    [self.job[each] for each in [*filling.get(key, []), operation]]
                ].sum()
                if key not in filling or size > batches.capacity[self.machine[operation]] + 1e-6:
                    filling[key] = []
                filling[key].append(operation)
                load_of[operation] = filling[key]
        return load_of

    def _counts(self, operation: int) -> bool:
        return self.only is None or bool(self.only[operation])

    def run(self) -> Ints:
        pinned = sorted((at, each) for each, at in enumerate(self.pins) if at >= 0)
        booked = set()
        for at, operation in pinned:
            load = self.machine[operation], at
            self._place([operation], at, draws=load not in booked)
            booked.add(load)
        for job, operation in enumerate(self.first[:-1]):
            if self.pins[operation] < 0 and not self.awaited[job]:
                self._offer(operation, self.job_free[job])
        for _, operation in pinned:
            self._pass_on(operation)
        while self.due or self.gathering:
            if not self.due:  # A member cannot come before the others are done.
                self._queue(self.gathering.pop(min(self.gathering)))
            unplanned, at, tier, rank, members = heapq.heappop(self.due)
            later = self._first_fit(members, at, tier)
            if later > at:
                heapq.heappush(self.due, (unplanned, later, tier, rank, members))
                continue
            self._place(members, at, draws=True)
            for operation in members:
                self._pass_on(operation)
        return np.array(self.start, dtype=np.int64)

    def _offer(self, operation: int, job_free: int) -> None:
        if self.pins[operation] >= 0 or not self._counts(operation):
            return
        load = self.load_of.get(operation, [operation])
        there = self.gathering.setdefault(load[0], [])
        there.append((max(0, self.wanted[operation], job_free), operation))
        if len(there) == len(load):
            self._queue(self.gathering.pop(load[0]))

    def _queue(self, ready: list[tuple[int, int]]) -> None:
        members = [operation for _, operation in ready]
        for operation in members:
            if load := self.load_of.get(operation):
                load.remove(operation)
        tier = min(self.tier[operation] for operation in members)
        entry = tier == _UNPLANNED, max(ready)[0], tier, self.wanted[members[0]], members
        heapq.heappush(self.due, entry)

    def _pass_on(self, operation: int) -> None:
        job, end, least = self.job[operation], self.end[operation], self.problem.waits.min_steps
        if operation + 1 < self.first[job + 1]:
            self._offer(operation + 1, max(self.job_free[job], end + int(least[operation + 1])))
            return
        for other in self.followers.get(job, ()):
            first = self.first[other]
            self.job_free[other] = max(self.job_free[other], end + int(least[first]))
            self.awaited[other] -= 1
            if not self.awaited[other]:
                self._offer(first, self.job_free[other])

    def _first_fit(self, members: list[int], at: int, tier: int) -> int:
        """`at` if the run can start then, and otherwise a later step that is worth a try."""
        operation, machines = members[0], self.problem.machines
        machine, setup = self.machine[operation], 0
        if table := machines.changeover_table[machine]:
            pairs = product(self.last_products[machine], (self.product[each] for each in members))
            setup = max(int(machines.changeover_steps[table, a, b]) for a, b in pairs)
        begin = max(at - setup, self.free[machine])
        avoids = self.at_shift_end[machine] == AVOID
        open_steps = setup + (self.steps[operation] if avoids else 1)
        begin = _first_clear(self.closed[machine], begin, open_steps)
        if self.unavailable[machine]:
            length = self._end(operation, begin + setup) - begin
            if (clear := _first_clear(self.unavailable[machine], begin, length)) > begin:
                return clear + setup if avoids else _past(self.unavailable[machine], begin) + setup
        if begin + setup > at or at >= self.horizon or not (self.crews or self.supply):
            return max(at, begin + setup)
        working, mode = self._working(operation, at), self.mode[operation]
        if self.crews and (wait := self.crews.wait_steps(mode, working)):
            return at + wait
        if self.supply and tier != _CANNOT_WAIT and not self.supply.fits(mode, working):
            self.tries[operation] += 1
            return at + 1 + self.tries[operation] // 6
        return at

    def _end(self, operation: int, at: int) -> int:
        if self.at_shift_end[self.machine[operation]] != PAUSE:
            return at + self.steps[operation]
        return int(self.problem.ends(np.array([at]), np.array([self.mode[operation]]))[0])

    def _working(self, operation: int, at: int) -> Ints:
        end = self._end(operation, at)
        steps = np.arange(at, end)
        for since, until in self.problem.pauses(self.machine[operation], at, end):
            steps = steps[(steps < since) | (steps >= until)]
        return steps

    def _place(self, members: list[int], at: int, draws: bool) -> None:
        machine = self.machine[members[0]]
        for operation in members:
            self.start[operation], self.end[operation] = at, self._end(operation, at)
            self.free[machine] = max(self.free[machine], self.end[operation])
        products = [self.product[operation] for operation in members]
        self.last_products[machine] = products if draws else self.last_products[machine] + products
        for room in (self.crews, self.supply) if draws else ():
            if room:
                room.book(self.mode[members[0]], self._working(members[0], at))


def _spans(blocked: Blocked) -> list[list[tuple[int, int]]]:
    spans = list(zip(blocked.since.tolist(), blocked.until.tolist(), strict=True))
    return [spans[first:last] for first, last in pairwise(blocked.first_span.tolist())]


def _first_clear(spans: list[tuple[int, int]], begin: int, length: int) -> int:
    """The first step from `begin` at which `length` steps touch no span."""
    if not spans:
        return begin
    for place in range(bisect_right(spans, begin, key=lambda span: span[1]), len(spans)):
        if spans[place][0] >= begin + length:
            break
        begin = spans[place][1]
    return begin


def _past(spans: list[tuple[int, int]], begin: int) -> int:
    return spans[bisect_right(spans, begin, key=lambda span: span[1])][1]


def fit_offs(problem: Problem, schedule: Schedule, offs: Sequence[Off]) -> Iterator[Off]:
    """Cut each turn-off to the gap that holds most of it, and drop those that break a rule."""
    machines, layout = problem.machines, lay_out(problem, schedule)
    for machine in sorted(
        {off.machine for off in offs} | set(np.flatnonzero(machines.off_now).tolist())
    ):
        if not machines.may_turn_off[machine]:
            continue
        queue = layout.queues[machine]
        opens = np.concatenate(([0], layout.end[queue]))
        closes = np.append(schedule.start[queue] - layout.setup[queue], layout.steps)
        own = sorted((off for off in offs if off.machine == machine), key=lambda off: off.off)
        earliest, begun = int(machines.first_off[machine]), list(problem.earlier_offs[machine])
        if stays_off_first(problem, schedule, layout, machine):
            asked = [off.ready for off in own if off.off == 0 and off.ready is not None]
            ready = max(min([int(closes[0]), *asked]), int(machines.first_ready[machine]))
            yield Off(machine, 0, None if ready >= layout.steps else ready)
            earliest = ready + int(machines.min_on_steps[machine])
        for _, off, wanted_ready in own:
            readies = closes if wanted_ready is None else np.minimum(closes, wanted_ready)
            begins = np.maximum(opens, max(off, earliest))
            gap = int(np.argmax(readies - begins))
            off, ready = int(begins[gap]), int(readies[gap])
            recent = sum(step > off - problem.grid.up(1440) for step in begun)
            shortest = 1 if ready == layout.steps else machines.min_off_steps[machine]
            if ready - off >= shortest and recent < machines.max_offs_per_day[machine]:
                yield Off(machine, off, None if ready == layout.steps else ready)
                earliest = ready + int(machines.min_on_steps[machine])
                begun.append(off)
