"""Anneals the starts of a small shop with each schedule's best dispatch counted exactly.

A move costs one warm-started linear programme. Most are refused sooner: the programme's cost is
convex in the load, so the slopes of earlier solutions bound it from below (Benders' cuts).
"""

from __future__ import annotations

import math
import random
from collections.abc import Callable

import numpy as np

from twin.levers.dispatch import DispatchModel
from twin.levers.plan_dispatch import Dispatched, dispatched, outlook_of
from twin.model.arrays import FIGURES, Floats
from twin.model.problem import Problem
from twin.model.schedule import Schedule

_MOST_OPERATIONS, _MOST_STEPS = 40, 1000
_CUTS = 256
_COOLINGS = 6
"""The last is a mild one, from the best schedule of the others."""
_HOT, _COLD = 0.06, 0.001
"""Temperatures, as shares of the objective."""

Starts = list[int]


def is_small(problem: Problem, steps: int) -> bool:
    """Whether annealing can do anything in the time. It knows nothing of a works' rules."""
    fits = 0 < problem.size <= _MOST_OPERATIONS and steps <= _MOST_STEPS
    return fits and not problem.rules and problem.previous is None


def anneal(problem: Problem, best: Dispatched, seed: int, spent: Callable[[], float]) -> Dispatched:
    """The best schedule by the checker. `spent` is asked once a move, and ends it at 1."""
    draw, shop = random.Random(seed), _SmallShop(problem, best)
    costs = _Costs(problem, shop, best)
    scale = abs(best.verdict.figures.objective) or 1.0
    record = start, mode = best.schedule.start.tolist(), best.schedule.mode.tolist()
    record_cost = cost = costs.of(start, mode, math.inf)
    cooling, unchecked, hot = 0, False, _HOT
    while True:
        now, share = divmod(spent() * _COOLINGS, 1)
        if now > cooling:
            if unchecked:
                schedule = Schedule(
                    np.array(record[0]), np.array(record[1]), best.schedule.turn_offs
                )
                best = min(best, dispatched(problem, schedule), key=lambda each: each.verdict.rank)
            if now >= _COOLINGS:
                return best
            cooling, unchecked = int(now), False
            if cooling == _COOLINGS - 1:
                (start, mode), cost, hot = record, record_cost, hot / 6
        if (moved := shop.moved(start, mode, draw)) is None:
            continue
        bar = cost - scale * hot * (_COLD / hot) ** share * math.log(1 - draw.random())
        if (new_cost := costs.of(*moved, bar)) < bar:
            (start, mode), cost = moved, new_cost
            if cost < record_cost - 1e-9:
                record, record_cost, unchecked = moved, cost, True


class _SmallShop:
    """Routes, machines and hours. Turn-offs stay where they are."""

    def __init__(self, problem: Problem, best: Dispatched) -> None:
        operations, modes, machines = problem.operations, problem.modes, problem.machines
        covered = best.verdict.layout.steps
        self.steps = steps = (
            problem.cover_steps if covered == problem.cover_steps else covered * 5 // 4
        )
        self.length, self._machine = modes.steps.tolist(), modes.machine.tolist()
        self._job, self._family = operations.job.tolist(), operations.family.tolist()
        self._release = problem.jobs.release.tolist()
        self._deadline = problem.jobs.deadline.clip(max=steps).tolist()
        self._pinned = operations.pinned_start.tolist()
        self._modes = np.split(np.arange(len(self.length)), operations.first_mode[1:-1])
        self._usable = problem.usable.tolist()
        self._changeover = machines.changeover_steps[machines.changeover_table].tolist()
        self._last_family = machines.last_family.tolist()
        blocked = problem.blocked(steps)
        closed = np.zeros((len(problem.idle_kw), steps), int)
        owners = np.repeat(np.arange(len(closed)), np.diff(blocked.first_span))
        spans = np.column_stack((owners, blocked.since, blocked.until)).tolist()
        for machine, since, until in (*spans, *best.schedule.turn_offs):
            closed[machine, max(0, since) : until] = 1
        self._closed_before = np.pad(closed.cumsum(axis=1), ((0, 0), (1, 0))).tolist()

    def moved(
        self, start: Starts, mode: Starts, draw: random.Random
    ) -> tuple[Starts, Starts] | None:
        """A neighbour, or None if the move that was drawn does not fit."""
        size, new_start, new_mode = len(start), start.copy(), mode.copy()
        one, other, kind = draw.randrange(size), draw.randrange(size), draw.random()
        reach = draw.choice((1, 1, 3, 8, self.steps // 3 + 1))
        shift = draw.choice((-1, 1)) * draw.randint(1, reach)
        if kind < 0.15:
            new_start[one], new_start[other] = start[other], start[one]
        elif kind < 0.3:
            new_start[one] = start[other] + draw.choice(
                (self.length[mode[other]], -self.length[mode[one]])
            )
        elif kind < 0.45:
            for each in range(size):
                if self._job[each] == self._job[one] if kind < 0.38 else start[each] >= start[one]:
                    new_start[each] += shift
        elif kind < 0.6 and len(self._modes[one]) > 1:
            new_mode[one] = int(draw.choice(self._modes[one]))
        else:
            new_start[one] += shift
        if not self._usable[new_mode[one]] or not self._settle(
            new_start, new_mode, new_start[one] < start[one]
        ):
            return None
        return None if (new_start, new_mode) == (start, mode) else (new_start, new_mode)

    def _settle(self, start: Starts, mode: Starts, pulls: bool) -> bool:
        """Make way for a moved run, keeping routes in order. False if something does not fit."""
        size, length, job = len(start), self.length, self._job
        for each in range(size - 2, -1, -1):
            if job[each] == job[each + 1] and pulls:
                start[each] = min(start[each], start[each + 1] - length[mode[each]])
        for each in range(1, size):
            if job[each] == job[each - 1]:
                start[each] = max(start[each], start[each - 1] + length[mode[each - 1]])
        ready, family = self._release.copy(), self._last_family.copy()
        free = [0] * len(family)
        for each in sorted(range(size), key=start.__getitem__):
            machine, own = self._machine[mode[each]], self._family[each]
            setup = self._changeover[machine][family[machine]][own]
            begin = max(start[each], ready[job[each]], free[machine] + setup)
            end, closed = begin + length[mode[each]], self._closed_before[machine]
            if end > self._deadline[job[each]] or self._pinned[each] not in (-1, begin):
                return False
            if closed[end] > closed[begin - setup]:
                return False
            start[each], ready[job[each]], free[machine], family[machine] = begin, end, end, own
        return True


class _Costs:
    """The objective, but for a constant, with machines taken to idle between their runs."""

    def __init__(self, problem: Problem, shop: _SmallShop, best: Dispatched) -> None:
        self._problem, self._shop = problem, shop
        self._weight = dict(zip(FIGURES, problem.weights.tolist(), strict=True))
        idle_kw = problem.idle_kw[problem.modes.machine]
        self._added_kw = [problem.profile(mode) - kw for mode, kw in enumerate(idle_kw)]
        hours = problem.step_hours
        self._mode_cost = [
            self._weight["energy_kwh"] * added.sum() * hours
            - self._weight["idle_kwh"] * kw * len(added) * hours
            for added, kw in zip(self._added_kw, idle_kw, strict=True)
        ]
        self._idle_cost = (
            (self._weight["energy_kwh"] + self._weight["idle_kwh"]) * hours * problem.idle_kw.sum()
        )
        net_kw = best.verdict.net_kw + best.verdict.batteries.kw.sum(axis=0)
        resting_kw = problem.supply(shop.steps).other_kw + problem.idle_kw.sum()
        net_kw = np.append(net_kw, resting_kw[len(net_kw) :])
        self._rest_kw = np.zeros(shop.steps)
        self._rest_kw = net_kw - self._load(
            best.schedule.start.tolist(), best.schedule.mode.tolist()
        )
        swing_kw = sum(abs(each).max() for each in self._added_kw) + abs(net_kw).max()
        outlook, _ = outlook_of(problem, net_kw, grouped=False)
        self._model = DispatchModel(problem.scenario.batteries, outlook, swing_kw)
        self._slopes, self._heights = np.zeros((_CUTS, shop.steps)), np.full(_CUTS, -math.inf)
        self._solved = 0
        jobs = problem.jobs
        last = (jobs.first_operation[1:] - 1).tolist()
        self._dues = list(zip(last, jobs.due_minute.tolist(), jobs.weight.tolist(), strict=True))
        planned = enumerate(problem.operations.planned_minute.tolist())
        self._planned = [(each, minute) for each, minute in planned if not math.isnan(minute)]

    def _load(self, start: Starts, mode: Starts) -> Floats:
        kw = self._rest_kw.copy()
        for begin, own in zip(start, mode, strict=True):
            kw[begin : begin + self._shop.length[own]] += self._added_kw[own]
        return kw

    def of(self, start: Starts, mode: Starts, bar: float) -> float:
        """The cost, or a bound on it that is not below `bar`."""
        weight, minutes, length = self._weight, self._problem.step_minutes, self._shop.length
        end = [begin + length[own] for begin, own in zip(start, mode, strict=True)]
        covered = max(self._problem.cover_steps, *end)
        late = sum(factor * max(0, end[last] * minutes - due) for last, due, factor in self._dues)
        shifted = sum(abs(start[each] * minutes - minute) for each, minute in self._planned)
        cost = (
            weight["makespan_minutes"] * max(end) * minutes
            + weight["weighted_tardiness_minutes"] * late
            + weight["shifted_minutes"] * shifted
            + sum(self._mode_cost[own] for own in mode)
            + self._idle_cost * covered
        )
        net_kw = self._load(start, mode)
        net_kw[covered:] = 0
        if (bound := cost + (self._slopes @ net_kw + self._heights).max()) >= bar:
            return bound
        energy_cost, slopes = self._model.cost(net_kw)
        row, self._solved = self._solved % _CUTS, self._solved + 1
        self._slopes[row], self._heights[row] = slopes, energy_cost - slopes @ net_kw
        return cost + energy_cost
