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
    end_minute = {row.job: row.end_minute for row in plan.operations}
    due = zip((each.job for each in problem.work), problem.jobs.due_minute.tolist(), strict=True)
    jobs = (LateJob(job.id, minute, end_minute[job.id], job.weight) for job, minute in due)
    return sorted((job for job in jobs if job.late_minutes > 0), key=lambda job: -job.late_minutes)


def how_many_are_late(problem: Problem, late: int) -> str:
    """Such as "3 of 16 jobs are late"."""
    verb = "is" if late == 1 else "are"
    return f"{late:,} of {count(len(problem.work), 'job')} {verb} late"
