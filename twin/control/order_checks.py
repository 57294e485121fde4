"""Refuses a change of orders that could never be planned, since it would stop all the others."""

from __future__ import annotations

from twin.control.inputs import JobChange
from twin.control.orders import OrderBook
from twin.control.plant_model import PlantModel
from twin.errors import InputError
from twin.model.job_writer import check_predecessors
from twin.model.scenario import MOST_OPERATIONS, Job, Scenario, check_jobs
from twin.model.shift_fit import why_it_fits_no_shift


def checked_jobs(
    model: PlantModel, routed: Scenario, book: OrderBook, change: JobChange, now_ts: float
) -> list[Job]:
    """The jobs to add, written out by the routings of `routed`. Raises InputError."""
    # Recipes are checked against the work that is open, and not against the scenario's.
    writer = routed.model_copy(update={"jobs": []})
    jobs = [writer.write_out(job) for job in change.add]
    check_jobs(jobs, list(model.machines))
    for job in jobs:
        _require_plannable(model, job, now_ts)
    if any(job.after for job in jobs):
        _require_predecessors(book, jobs)
    replaced = {job.id for job in jobs} | set(change.cancel)
    kept = (order.job for name, order in book.orders.items() if name not in replaced)
    if sum(len(job.operations) for job in (*kept, *jobs)) > MOST_OPERATIONS:
        raise InputError(f"more than {MOST_OPERATIONS:,} operations would be open", place="add")
    return jobs


def _require_predecessors(book: OrderBook, jobs: list[Job]) -> None:
    """`after` names jobs that are open, finished or come with it, and makes no circle."""
    before, new = {name: order.job for name, order in book.orders.items()}, {j.id: j for j in jobs}
    known = before.keys() | new.keys()

    def open_ones(job: Job) -> Job:
        strict = job.id in new and job.id not in before
        after = [
            name for name in job.after if name in known or (strict and name not in book.finished_ts)
        ]
        return job.model_copy(update={"after": after})

    check_predecessors([open_ones(job) if job.after else job for job in (before | new).values()])


def _require_plannable(model: PlantModel, job: Job, now_ts: float) -> None:
    place, ts = f"jobs[{job.id!r}]", model.timebase.ts
    days = f"{model.reach_seconds / 86_400:.0f} days"
    starts = [job.release, *(operation.planned_start for operation in job.operations)]
    if any(at is not None and ts(at) > now_ts + model.reach_seconds for at in starts):
        raise InputError(f"starts more than {days} ahead", place=place)
    said = [at for each in job.progress for at in (each.started, each.finished, each.interrupted)]
    moments = (*starts, job.due, job.deadline, *(at for at in said if at is not True))
    if any(at is not None and not 0 < ts(at) < 3e10 for at in moments):
        raise InputError("has a time before 1970 or after 2900", place=place)
    progress, done = job.progress_by_position(), job.finished_operations()
    for number, operation in enumerate(job.operations, 1):
        if operation.is_away or number <= done or number in progress:
            continue
        causes = [
            why_it_fits_no_shift(model.scenario, model.machines[mode.machine], mode)
            if mode.run_minutes > model.room_minutes(mode.machine, None)
            else None
            for mode in operation.modes
        ]
        if all(causes):
            raise InputError(str(causes[0]), place=f"{place}.operations[{number}]")
        require_room(model, job, number)
    minutes = sum(
        1440 * (each.away_days or 0) + max((mode.run_minutes for mode in each.modes), default=0)
        for each in job.operations
    )
    if minutes * 60 > model.reach_seconds:
        raise InputError(f"takes more than {days}", place=place)


def require_room(model: PlantModel, job: Job, number: int) -> None:
    """Refuse an operation of which not even the first step could be planned."""
    for mode in job.operations[number - 1].modes:
        if model.room_minutes(mode.machine, job) <= 0:
            raise InputError(
                f"no shift of {mode.machine} has room for a changeover and a step of work",
                place=f"jobs[{job.id!r}].operations[{number}]",
            )
