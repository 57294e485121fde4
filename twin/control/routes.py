"""How parts move along a job's route: past outside steps, and in transfer batches."""

from __future__ import annotations

from twin.model.away import WorkingDays
from twin.model.scenario import Job, Scenario


def run_before(job: Job, number: int) -> int:
    """The position of the last operation on a machine before this one, or 0."""
    number -= 1
    while number and job.operations[number - 1].is_away:
        number -= 1
    return number


def run_after(job: Job, number: int) -> int:
    """The position of the next operation on a machine, or one past the route's end."""
    number += 1
    while number <= len(job.operations) and job.operations[number - 1].is_away:
        number += 1
    return number


def last_run(job: Job) -> int:
    return run_before(job, len(job.operations) + 1)


class Routes:
    """Answers for any job of one plant."""

    def __init__(self, scenario: Scenario) -> None:
        self._days, self._timebase = WorkingDays(scenario), scenario.timebase
        self._batching = {machine.id for machine in scenario.machines if machine.batch_capacity}

    def trips(self, job: Job, after: int, end_ts: float) -> list[tuple[int, float, float]]:
        """The outside steps that follow a position: each one's own, its leaving and its return."""
        found = []
        for number in range(after + 1, run_after(job, after)):
            step = job.operations[number - 1]
            said = job.progress_by_position().get(number)
            wait_seconds = 60 * step.min_wait_minutes
            leaves_ts = end_ts + wait_seconds
            if said and said.started is not None and said.started is not True:
                leaves_ts = self._timebase.ts(said.started)
            if said and said.finished is not None and said.finished is not True:
                end_ts = self._timebase.ts(said.finished)
            elif number > job.finished_operations():
                end_ts = self._days.back_ts([step], leaves_ts - wait_seconds)
            found.append((number, min(leaves_ts, end_ts), end_ts))
        return found

    def back_ts(self, job: Job, after: int, end_ts: float) -> float:
        """When a part is back from the outside steps, if any, after a run that ends at `end_ts`."""
        if after == len(job.operations) or not job.operations[after].is_away:
            return end_ts
        return self.trips(job, after, end_ts)[-1][2]

    def transfer_quantity(self, job: Job, number: int) -> float | None:
        """How many pieces an operation needs from the one before it, if fewer than all."""
        if not 1 < number <= len(job.operations):
            return None
        return job.operations[number - 1].transfer_from(job.operations[number - 2], self._batching)

    def last_overlapping(self, job: Job, number: int) -> int:
        """The last position that may be running while this one still is."""
        progress = job.progress_by_position()
        while self.transfer_quantity(job, number + 1) or all(
            each in progress and progress[each].finished is None for each in (number, number + 1)
        ):
            number += 1
        return number
