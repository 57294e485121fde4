"""What moved since an earlier plan, and why."""

from __future__ import annotations

import numpy as np

from shopwatt.planning.previous import Previous
from shopwatt.wording import FIGURE_NAMES, count, moment
from twin.accounting import CheckedSchedule, check
from twin.accounting.check import excess_kw
from twin.model.arrays import FIGURES
from twin.model.plan import MovedOperation, PlanChanges
from twin.model.schedule import Schedule

_MOST_TRIED_BACK = 200
"""Trying a run in its old place takes a check of the whole plan, so only the nearest are tried."""
_WITH_OTHERS = "It moves together with other work."


def changes_since(previous: Previous, schedule: Schedule) -> PlanChanges:
    """A run that has started where it was planned counts as kept, whenever it began."""
    problem, explainer = previous.problem, _Explainer(previous, schedule)
    minutes, iso, listed = problem.grid.minutes, problem.timebase.iso, list(problem.listed())
    moved = []
    for index in sorted(explainer.moved, key=lambda index: previous.runs[index].start_minute):
        (job, position, operation), was = listed[index], previous.runs[index]
        start = minutes(int(schedule.start[index]))
        moved.append(
            MovedOperation(
                job=job.id,
                operation=position,
                operation_id=operation.id,
                from_machine=was.machine,
                machine=explainer.machine_of(index),
                from_minute=round(was.start_minute, 6),
                start_minute=start,
                from_start=iso(was.start_minute),
                start=iso(start),
                reason=explainer.reason(index),
            )
        )
    known = len(previous.runs)
    return PlanChanges(kept=known - len(moved), new=problem.size - known, moved=moved)


def what_changed(changes: PlanChanges) -> str:
    """The changes in one sentence."""
    known = changes.kept + len(changes.moved)
    if not known:
        return "The previous plan has none of these operations, so there was nothing to keep."
    return (
        f"{changes.kept:,} of the previous plan’s {count(known, 'open operation')} "
        f"{'keeps its' if changes.kept == 1 else 'keep their'} machine and start. "
        f"Moved: {len(changes.moved):,}. New: {changes.new:,}."
    )


class _Explainer:
    """Asks of a moved run what would be wrong with its old place in the new plan."""

    def __init__(self, previous: Previous, schedule: Schedule) -> None:
        self._problem = problem = previous.problem
        assert problem.previous is not None
        self._runs, self._old = previous.runs, problem.previous
        self._new = Schedule(schedule.start, schedule.mode)
        self._verdict, self._tried = check(problem, self._new), 0
        self.moved = {
            index
            for index, run in previous.runs.items()
            if run.machine != self.machine_of(index)
            or not (self._has_started(index) or self._step(index) == schedule.start[index])
        }

    def machine_of(self, index: int) -> str:
        problem = self._problem
        return problem.scenario.machines[problem.modes.machine[self._new.mode[index]]].id

    def reason(self, index: int) -> str:
        return self._forced(index) or self._displaced(index) or self._tried_back(index)

    def _step(self, index: int) -> int:
        return round(self._runs[index].start_minute / self._problem.step_minutes)

    def _has_started(self, index: int) -> bool:
        problem = self._problem
        return problem.name(index)[1] in problem.work[problem.operations.job[index]].started

    def _when(self, step: int) -> str:
        timebase, minute = self._problem.timebase, self._problem.grid.minutes(int(step))
        if timebase.start_ts is None:
            return f"minute {minute:g}"
        return moment(timebase.ts(minute), timebase.zone)

    def _forced(self, index: int) -> str | None:
        """What the job itself, or the clock, no longer allows."""
        problem, was, layout = self._problem, self._step(index), self._verdict.layout
        job, waits = problem.operations.job[index], problem.waits
        if self._has_started(index):
            return f"It has started on {self.machine_of(index)}."
        if problem.operations.pinned_start[index] >= 0:
            return "It is pinned."
        if self._old.mode[index] < 0:
            return f"It can no longer run on {self._runs[index].machine}."
        if was < 0:
            return "Its planned start has passed, and it is not booked as running."
        if index == problem.jobs.first_operation[job]:
            if was < (release := problem.jobs.release[job]):
                is_away = any(each.job is problem.work[job].job for each in problem.open_work.away)
                cause = "is not back from outside" if is_away else "is not ready for it"
                return f"Its job {cause} until {self._when(release)}."
            for other in waits.after[waits.first_after[job] : waits.first_after[job + 1]]:
                if was < (finish := layout.finish[other]):
                    name = problem.work[other].job.id
                    return f"It waits for {name}, which ends at {self._when(finish)}."
        elif was < min(self._new.start[index], layout.arrival[index] + waits.min_steps[index]):
            end = self._when(layout.end[index - 1])
            return f"It follows {problem.label(index - 1)}, which now ends at {end}."
        return None

    def _displaced(self, index: int) -> str | None:
        """What its old machine does at that time now."""
        problem, layout, own = self._problem, self._verdict.layout, slice(index, index + 1)
        since, until = self._step(index), problem.ends(self._old.start[own], self._old.mode[own])[0]
        row = problem.modes.machine[self._old.mode[index]]
        machine = problem.scenario.machines[row]
        if any(a < until and since < b for a, b in problem.hours.unavailable(machine)):
            return f"{machine.id} is unavailable then."
        open_until = until if machine.at_shift_end == "avoid" else since + 1
        if problem.hours.closed(machine, int(open_until), since):
            return f"It no longer fits the shifts of {machine.id} then."
        queue, recipe = layout.queues[row], problem.batches.recipe
        begin = self._new.start[queue] - layout.setup[queue]
        for other in queue[(begin < until) & (since < layout.end[queue])].tolist():
            is_mate = 0 < recipe[self._old.mode[index]] == recipe[self._new.mode[other]]
            if other == layout.leader[index] or (is_mate and self._new.start[other] == since):
                continue
            name = problem.label(other)
            if self._has_started(other):
                return f"{name} is running on {machine.id} until {self._when(layout.end[other])}."
            if other not in self._runs:
                return f"It makes room on {machine.id} for {name}, which is new."
            if other in self.moved:
                return f"It makes room on {machine.id} for {name}, which has moved."
            return f"It no longer fits beside {name} on {machine.id}."
        return None

    def _tried_back(self, index: int) -> str:
        if self._tried == _MOST_TRIED_BACK:
            return _WITH_OTHERS
        self._tried += 1
        problem, start, mode = self._problem, self._new.start.copy(), self._new.mode.copy()
        start[index], mode[index] = self._old.start[index], self._old.mode[index]
        old, new = check(problem, Schedule(start, mode)), self._verdict
        if (begins := start[index] - old.layout.setup[index]) < 0:
            machine = self._runs[index].machine
            return f"Its changeover on {machine} would have had to begin at {self._when(begins)}."
        following = index + 1
        feeds = following in self.moved and following not in problem.jobs.first_operation
        if feeds and len(old.faults) > len(new.faults) and start[following] < old.layout.end[index]:
            return f"It is needed sooner, for {problem.label(following)}."
        if faults := [fault for fault in old.faults if fault not in new.faults]:
            return f"In its old place, {faults[0].message}."
        harms = self._harms(new)
        for cause, amount in self._harms(old).items():
            if amount > harms[cause] + 1e-6:
                return f"In its old place, {cause}."
        gains = [getattr(old.figures, name) - getattr(new.figures, name) for name in FIGURES]
        best = int(np.argmax(problem.weights * gains))
        if problem.weights[best] * gains[best] <= 1e-6:
            return _WITH_OTHERS
        return f"It improves the plan ({FIGURE_NAMES[FIGURES[best]]}: {-gains[best]:+,.4g})."

    def _harms(self, verdict: CheckedSchedule) -> dict[str, float]:
        scenario = self._problem.scenario
        short = zip(scenario.resources, verdict.resources.short, strict=True)
        fed = zip(
            scenario.feeders, excess_kw(verdict.feeder_kw, verdict.feeder_limit_kw), strict=True
        )
        site_kw = excess_kw(verdict.load_kw, verdict.limit_kw).sum()
        site_kw += excess_kw(verdict.demand_kw, verdict.demand_limit_kw).sum()
        return {
            "a part would wait too long": verdict.overwait_steps.sum(),
            **{f"there would be too few of {each.id}": row.sum() for each, row in short},
            "the site would be over its limit": site_kw,
            **{f"feeder {each.id} would be over its limit": row.sum() for each, row in fed},
            "a deadline would be missed": verdict.overdue_steps.sum(),
        }
