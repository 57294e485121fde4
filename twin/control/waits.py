"""What a job waits for, between now and its expected finish."""

from __future__ import annotations

from collections import Counter
from functools import cached_property
from typing import Literal

import numpy as np

from twin.accounting import Verdict, check
from twin.control.planning.residual import Residual
from twin.model.arrays import Blocked, Flags
from twin.model.rule_arrays import AVOID, TOLERANCE_UNITS

Cause = Literal["power", "machine", "crew", "predecessor", "plan"]

PLANNED_SHARE = 0.95
"""Plans keep a margin, so a run has no room if it takes the load above this share of a limit."""


class Waits:
    """Gives each step in which an operation could start, and does not, to one cause."""

    def __init__(self, base: Residual) -> None:
        self._base, self._problem = base, base.problem

    @cached_property
    def _verdict(self) -> Verdict:
        return check(self._problem, self._base.schedule)

    @cached_property
    def _closed(self) -> Blocked:
        return self._problem.closed(self._verdict.layout.steps)

    @cached_property
    def _demand_room_kw(self) -> np.ndarray:
        verdict = self._verdict
        room_kw = PLANNED_SHARE * verdict.demand_limit_kw - verdict.demand_kw
        return room_kw[self._problem.interval_of_steps(verdict.layout.steps)]

    def longest(self, job: int) -> tuple[Cause, str] | None:
        """The cause that holds a job up longest in working hours, and that in a sentence."""
        steps = self._of_job(job)
        by_cause: Counter[Cause] = Counter()
        for (cause, _), count in steps.items():
            by_cause[cause] += count
        if not +by_cause:
            return None
        cause, count = by_cause.most_common(1)[0]
        names = [name for (own, name), n in steps.most_common() if own == cause and n]
        what = names[0] + (", among others" if len(names) > 1 and cause != "plan" else "")
        span = span_words(count * self._problem.step_minutes)
        if cause == "plan":
            return cause, f"It waits {span} because {what}."
        return cause, f"It waits {span} for {what}."

    def _of_job(self, job: int) -> Counter[tuple[Cause, str]]:
        problem, base, first = self._problem, self._base, self._problem.jobs.first_operation
        steps: Counter[tuple[Cause, str]] = Counter()
        free = max(0, int(problem.jobs.release[job]))
        others = problem.waits.after[slice(*problem.waits.first_after[job : job + 2])]
        if len(others):
            last = others[base.end[first[others + 1] - 1].argmax()]
            end = int(base.end[first[last + 1] - 1])
            steps["predecessor", f"order {problem.scenario.jobs[last].id}"] = max(0, end - free)
            free = max(free, end)
        for operation in range(first[job], first[job + 1]):
            ready = free + int(problem.waits.min_steps[operation])
            if ready < base.schedule.start[operation]:
                steps.update(self._of_operation(operation, ready))
            free = int(base.end[operation])
        return steps

    def _of_operation(self, operation: int, ready: int) -> dict[tuple[Cause, str], int]:
        problem, verdict, schedule = self._problem, self._verdict, self._base.schedule
        mode, start = int(schedule.mode[operation]), int(schedule.start[operation])
        machine, length = int(problem.modes.machine[mode]), int(problem.modes.steps[mode])
        name, span = f"machine {problem.scenario.machines[machine].id}", slice(ready, start)
        busy = _covered(problem.unavailable, machine, start)
        queue = verdict.layout.queues[machine]
        for other in queue[schedule.start[queue] < start]:
            begin = max(0, schedule.start[other] - verdict.layout.setup[other])
            busy[begin : verdict.layout.end[other]] = True
        busy[max(0, start - verdict.layout.setup[operation]) :] = True
        closed = _covered(self._closed, machine, start)[span]
        avoids_breaks = problem.at_shift_end[machine] == AVOID
        left = ~(_within(closed, length) if avoids_breaks else closed)

        tests: list[tuple[Cause, str, Flags]] = [("machine", name, busy[span])]
        needs, use = problem.needs, verdict.resources
        for need in range(needs.first_need[mode], needs.first_need[mode + 1]):
            row = needs.resource[need]
            spare = use.capacity[row, span] - use.used[row, span]
            short = spare < needs.amount[need] - TOLERANCE_UNITS
            reach = min(length, int(needs.steps[need]))
            tests.append(
                ("crew", problem.scenario.resources[row].id, _within(short & ~closed, reach))
            )
        tests.append(("power", "power", _within(self._lacks_power(mode, span), length)))
        tests.append(("machine", name, _within(busy[span], length)))
        task = self._base.tasks[operation]
        if task and task.held_from_ts is not None:
            tests.append(("power", "power", left))
        pinned = task is not None and task.pin_ts is not None
        why = "an operation of it is pinned" if pinned else "the plan starts it later than it could"
        tests.append(("plan", why, left))

        steps: Counter[tuple[Cause, str]] = Counter()
        for cause, what, holds in tests:
            steps[cause, what] += int((left & holds).sum())
            left = left & ~holds
        return steps

    def _lacks_power(self, mode: int, span: slice) -> Flags:
        problem, verdict = self._problem, self._verdict
        machine = problem.modes.machine[mode]
        added_kw = problem.profile(mode) - problem.machines.lead_kw[machine]
        interval_steps = problem.scenario.supply.demand_minutes / problem.step_minutes
        demand_kw = added_kw.sum() / max(len(added_kw), interval_steps)
        room_kw = PLANNED_SHARE * verdict.limit_kw[span] - verdict.load_kw[span]
        for row, feeder in enumerate(problem.scenario.feeders):
            if problem.scenario.machines[machine].id in feeder.machines:
                limit_kw = PLANNED_SHARE * verdict.feeder_limit_kw[row, span]
                room_kw = np.minimum(room_kw, limit_kw - verdict.feeder_kw[row, span])
        return (added_kw.max() > room_kw) | (demand_kw > self._demand_room_kw[span])


def span_words(minutes: float) -> str:
    """A length of time for people."""
    hours, rest = divmod(max(1, round(minutes)), 60)
    if hours < 2:
        return f"{hours * 60 + rest} min"
    return f"{hours} h {rest} min" if rest and hours < 10 else f"{round(minutes / 60)} h"


def _covered(spans: Blocked, machine: int, steps: int) -> Flags:
    flags, own = np.zeros(steps, bool), slice(*spans.first_span[machine : machine + 2])
    for since, until in zip(spans.since[own].clip(0), spans.until[own].clip(0), strict=True):
        flags[since:until] = True
    return flags


def _within(flags: Flags, length: int) -> Flags:
    """The steps from which a run of `length` steps would meet a flag."""
    so_far, places = np.concatenate(([0], flags.cumsum())), np.arange(len(flags))
    return so_far[np.minimum(places + length, len(flags))] > so_far[places]
