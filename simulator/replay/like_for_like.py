"""Keeps a replay's saving to the same work in the same time, and measures where it is not."""

from __future__ import annotations

from dataclasses import dataclass

from simulator.results import PolicyRun, Saving, Score, Worked
from twin.model.scenario import DEFAULT_OBJECTIVE, Job, Scenario
from twin.tariff.model import Tariff

USUAL_DELAY_MINUTES = 60
"""How much later than it really did the work may end, unless the user allows more."""
_PLANNED_SHARE = 0.75
"""Of the delay that is allowed, plans may use this much. The rest is for runs that take longer."""
_GAINS = ("cost", "carbon_kg", "peak_kw", "peak_demand_kw", "variance_kw2")


@dataclass(frozen=True)
class Allowance:
    """How late the work may end, for the sake of anything but a limit."""

    last_runs: dict[str, Worked]
    """Each job's last run, in whichever of the courses that it is held against ended it latest."""
    delay_seconds: float
    closes_ts: float | None
    """The period's end, after which the machines belong to the next orders. None: no matter."""

    @classmethod
    def of(cls, courses: list[PolicyRun], until_ts: float, minutes: float | None) -> Allowance:
        """Without `minutes`: an hour, but not past the period's end."""
        runs = sorted((run for each in courses for run in each.operations), key=lambda r: r.end_ts)
        last_runs = {run.job: run for run in runs}
        if minutes is None:
            return cls(last_runs, USUAL_DELAY_MINUTES * 60, until_ts)
        return cls(last_runs, minutes * 60, None)

    def with_deadlines(self, scenario: Scenario) -> Scenario:
        """The scenario with a deadline on each job, so that no plan buys a saving with time."""
        timebase = scenario.timebase

        def bound(job: Job) -> Job:
            if (run := self.last_runs.get(job.id)) is None:
                return job
            typed = (m.run_minutes for m in job.operations[-1].modes if m.machine == run.machine)
            end_ts = max(run.end_ts, run.start_ts + 60 * min(typed, default=0))
            ts = self._latest_ts(end_ts, _PLANNED_SHARE) + scenario.step_seconds
            if job.deadline is not None and timebase.ts(job.deadline) <= ts:
                return job
            return job.model_copy(update={"deadline": (ts - timebase.ts(0)) / 60})

        return scenario.model_copy(update={"jobs": list(map(bound, scenario.jobs))})

    def is_kept(self, course: PolicyRun, grace_seconds: float) -> bool:
        """Whether all the work ends in time. It may pass the period's end by `grace_seconds`."""
        if not (self.last_runs and course.operations):
            return not course.figures.unfinished_jobs
        end_ts = max(run.end_ts for run in self.last_runs.values())
        latest_ts = min(end_ts + self.delay_seconds, self._latest_ts(end_ts, 1) + grace_seconds)
        return _end_ts(course) <= latest_ts + 1 and not course.figures.unfinished_jobs

    def _latest_ts(self, end_ts: float, share: float) -> float:
        latest_ts = end_ts + share * self.delay_seconds
        return latest_ts if self.closes_ts is None else min(latest_ts, max(end_ts, self.closes_ts))


def for_limits_only(scenario: Scenario) -> Scenario:
    """What a controller is told that is to delay work for a limit and for nothing else."""
    objective = scenario.objective.model_copy(update=dict.fromkeys(_GAINS, 0.0))
    if not objective.makespan_minutes:
        update = {"makespan_minutes": DEFAULT_OBJECTIVE.makespan_minutes}
        objective = objective.model_copy(update=update)
    supply = scenario.supply.model_copy(update={"demand_charge_per_kw": 0.0})
    tariff = Tariff(currency=scenario.tariff.currency)
    return scenario.model_copy(update={"objective": objective, "supply": supply, "tariff": tariff})


def with_lost_output(course: PolicyRun, uncontrolled: PolicyRun, until_ts: float) -> PolicyRun:
    """The course, with how much later its work ends than with no control, and how much is left."""
    if not (course.operations and uncontrolled.operations):
        return course
    due_ts = max(until_ts, _end_ts(uncontrolled))
    whole = sum(run.end_ts - run.start_ts for run in course.operations)
    left = sum(max(0.0, run.end_ts - max(run.start_ts, due_ts)) for run in course.operations)
    never_run = max(0.0, 1 - len(course.operations) / len(uncontrolled.operations))
    lost = {
        "delay_minutes": round(max(0.0, _end_ts(course) - _end_ts(uncontrolled)) / 60, 3),
        "work_left_share": round(never_run + (1 - never_run) * left / whole, 6),
    }
    return course.model_copy(update={"figures": course.figures.model_copy(update=lost)})


def saving_of(score: Score, uncontrolled: Score) -> Saving:
    """What a policy saves against no control, beside what that costs in output."""
    amount = uncontrolled.prorated_bill - score.prorated_bill
    return Saving(
        amount=round(amount, 2),
        share=round(amount / uncontrolled.prorated_bill, 6)
        if uncontrolled.prorated_bill > 0
        else 0,
        delay_minutes=score.delay_minutes,
        work_left_share=score.work_left_share,
        more_late_jobs=score.late_jobs - uncontrolled.late_jobs,
    )


def _end_ts(course: PolicyRun) -> float:
    return max(run.end_ts for run in course.operations)
