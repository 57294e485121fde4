"""The jobs that a plan finishes after they are due."""

from __future__ import annotations

from typing import NamedTuple

from shopwatt.wording import count
from twin.model.plan import Plan
from twin.model.problem import Problem


class LateJob(NamedTuple):
    id: str
    due_minute: float
    end_minute: float
    weight: float

    @property
    def late_minutes(self) -> float:
        return round(self.end_minute - self.due_minute, 6)


def late_jobs(problem: Problem, plan: Plan) -> list[LateJob]:
    """Every late job, whatever its weight, the latest first."""
    ends, minute = plan.finish_minutes(), problem.timebase.minute
    jobs = (
        LateJob(job.id, minute(job.due), ends[job.id], job.weight)
        for job in problem.scenario.jobs
        if job.due is not None and job.id in ends
    )
    return sorted((job for job in jobs if job.late_minutes > 0), key=lambda job: -job.late_minutes)


def open_jobs(problem: Problem) -> int:
    """How many jobs are not finished, counting those that are away."""
    work = problem.open_work
    return len({each.job.id for each in work.jobs} | {each.job.id for each in work.away})


def how_many_are_late(problem: Problem, late: int) -> str:
    """Such as "3 of 16 jobs are late"."""
    verb = "is" if late == 1 else "are"
    return f"{late:,} of {count(open_jobs(problem), 'job')} {verb} late"
