"""Holds the next starts when they would breach a limit. Once started, work cannot be taken back."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from twin.accounting.rules import lay_out
from twin.forecast import DEFAULT_KW_SPREAD, DEFAULT_MINUTES_SPREAD, forecast
from twin.model.arrays import TOLERANCE_KW, Floats, Ints
from twin.model.problem import Problem
from twin.model.schedule import Schedule

SAMPLES = 200


class Hold(NamedTuple):
    """An operation that must wait until `step`, and the breach that it would have risked."""

    operation: int
    step: int
    chance: float
    what: str
    kw: float
    limit_kw: float


@dataclass(frozen=True, eq=False)
class Gate:
    """The inputs of one decision on the next starts."""

    problem: Problem
    schedule: Schedule
    steps: int
    candidates: list[int]
    """Operations that may start before the next look, the most urgent first."""
    limit_kw: Floats
    demand_limit_kw: Floats
    other_sd_kw: Floats | None
    level: float
    seed: int


def next_starts(problem: Problem, schedule: Schedule, requested: Ints, within: int) -> list[int]:
    """The operations that may start within so many steps, if what is before them ends early."""
    operations, modes = problem.operations, problem.modes
    pinned, layout = operations.pinned_start >= 0, lay_out(problem, schedule)
    steps = modes.steps[schedule.mode]
    spread = np.nan_to_num(modes.minutes_spread[schedule.mode], nan=DEFAULT_MINUTES_SPREAD)
    soonest_end = schedule.start + steps * (1 - 2.5 * spread).clip(0)
    found = []
    for queue in layout.queues:
        free = 0.0
        for operation in queue.tolist():
            if not pinned[operation]:
                if requested[operation] > within:
                    continue
                follows = (
                    operation > 0 and operations.job[operation - 1] == operations.job[operation]
                )
                if follows and soonest_end[operation - 1] > within:
                    continue
                if free > within:
                    break
                found.append(operation)
            free = soonest_end[operation]
    return sorted(found, key=lambda operation: -_urgency(problem, layout.end, operation))


def _urgency(problem: Problem, end: Ints, operation: int) -> float:
    """A job's weight, fading with its slack over about two hours."""
    jobs, job = problem.jobs, problem.operations.job[operation]
    due_minute = min(jobs.due_minute[job], jobs.deadline[job] * problem.step_minutes)
    slack = due_minute - end[jobs.first_operation[job + 1] - 1] * problem.step_minutes
    return float(jobs.weight[job] * math.exp(-min(max(slack, 0.0), 6000) / 120))


def holds(gate: Gate) -> list[Hold]:
    """Admit the candidates one by one to the load of what is running, each where it first fits."""
    problem, schedule = gate.problem, gate.schedule
    pinned = problem.operations.pinned_start >= 0
    later = schedule._replace(start=np.where(pinned, schedule.start, schedule.start + gate.steps))
    outlook = forecast(
        problem, later, gate.steps, other_sd_kw=gate.other_sd_kw, samples=SAMPLES, seed=gate.seed
    )
    room = _Room(gate, outlook.samples_kw.astype(float), outlook.demand_samples_kw.astype(float))
    random, found = np.random.default_rng(gate.seed), []
    for operation in gate.candidates:
        start = int(schedule.start[operation])
        added_kw = _added_kw(problem, int(schedule.mode[operation]), random)
        breach = room.breach(added_kw, start)
        if breach is not None:
            fit = next(
                (at for at in room.later_steps(start) if room.breach(added_kw, at) is None), start
            )
            if fit > start and (fit + added_kw.shape[1] <= gate.steps or room.frees_up(added_kw)):
                found.append(Hold(operation, fit, *breach))
                continue
        room.add(added_kw, start)
    return found


def _added_kw(problem: Problem, mode: int, random: np.random.Generator) -> Floats:
    """Samples of what a run adds to its idle machine, step by step."""
    modes = problem.modes
    minutes_spread = np.nan_to_num(modes.minutes_spread[mode], nan=DEFAULT_MINUTES_SPREAD)
    kw_spread = np.nan_to_num(modes.kw_spread[mode], nan=DEFAULT_KW_SPREAD)
    stretch, scale = 1 + random.standard_normal((2, SAMPLES, 1)).clip(-3, 3) * np.reshape(
        [minutes_spread, kw_spread], (2, 1, 1)
    )
    profile, stretch = problem.profile(mode), stretch.clip(0.3, 3)
    position = np.arange(math.ceil(len(profile) * stretch.max()) + 1) / stretch
    knots = np.arange(len(profile) + 1)
    energy = np.interp(position, knots, np.concatenate(([0], profile.cumsum()))) * scale.clip(0)
    idle_energy = position.clip(0, len(profile)) * modes.idle_after_kw[mode]
    return np.diff((energy - idle_energy) * stretch, axis=1).clip(0)


class _Room:
    """Samples of the load that is committed, against the limits."""

    def __init__(self, gate: Gate, load_kw: Floats, demand_kw: Floats) -> None:
        problem = gate.problem
        self.gate, self.load_kw, self.demand_kw = gate, load_kw, demand_kw
        self.interval = problem.interval_of_steps(gate.steps)
        self.share = problem.step_minutes / problem.scenario.supply.demand_minutes

    def later_steps(self, start: int) -> list[int]:
        """Every step at first, then ever fewer, and last the end of what can be seen."""
        steps: list[int] = []
        while (start := start + 1 + len(steps) // 8) < self.gate.steps:
            steps.append(start)
        return [*steps, self.gate.steps]

    def _with(self, added_kw: Floats, start: int) -> tuple[slice, Floats, Ints, Floats]:
        steps = slice(start, min(start + added_kw.shape[1], self.gate.steps))
        added_kw, interval = added_kw[:, : steps.stop - start], self.interval[steps]
        firsts = np.flatnonzero(np.diff(interval, prepend=-1))
        demand_kw = np.add.reduceat(added_kw, firsts, axis=1) * self.share
        return steps, added_kw, interval[firsts], demand_kw

    def add(self, added_kw: Floats, start: int) -> None:
        if start < self.gate.steps:
            steps, load_kw, intervals, demand_kw = self._with(added_kw, start)
            self.load_kw[:, steps] += load_kw
            self.demand_kw[:, intervals] += demand_kw

    def breach(self, added_kw: Floats, start: int) -> tuple[float, str, float, float] | None:
        """The chance that a run from `start` adds to a breach, if it is above the level."""
        if start >= self.gate.steps:
            return None
        steps, load_kw, intervals, demand_kw = self._with(added_kw, start)
        for what, more_kw, kw, limit_kw in (
            (
                "demand",
                demand_kw,
                self.demand_kw[:, intervals],
                self.gate.demand_limit_kw[intervals],
            ),
            ("load", load_kw, self.load_kw[:, steps], self.gate.limit_kw[steps]),
        ):
            over = (kw + more_kw > limit_kw + TOLERANCE_KW) & (more_kw > TOLERANCE_KW)
            chance = float(over.any(axis=1).mean())
            if chance > self.gate.level:
                worst = int(over.sum(axis=0).argmax())
                reached_kw = (kw + more_kw)[over[:, worst], worst].mean()
                return chance, what, float(reached_kw), float(limit_kw[worst])
        return None

    def frees_up(self, added_kw: Floats) -> bool:
        """Whether waiting can help: a run that breaks the limit even in a resting plant may go."""
        problem, gate = self.gate.problem, self.gate
        rest_kw = problem.supply(gate.steps).other_kw.min() + problem.machines.lead_kw.sum()
        length = round(1 / self.share)
        typical_kw = np.quantile(added_kw, 1 - gate.level, axis=0)
        demand_kw = np.convolve(typical_kw, np.full(max(1, length), self.share)).max()
        return bool(
            rest_kw + typical_kw.max() <= gate.limit_kw.max()
            and rest_kw + demand_kw <= gate.demand_limit_kw.max()
        )
