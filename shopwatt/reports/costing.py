"""The energy of each job and each piece, for costing and carbon declarations."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from twin.learning.learner import FoundRun

_PARTLY_MEASURED = ("gap", "no start", "no finish", "overlap")


@dataclass
class JobEnergy:
    """What the runs of one job drew. Idling between them is not included."""

    job: str
    product: str | None
    quantity: float | None = None
    runs: int = 0
    kwh: float = 0.0
    measured: bool = True
    """False if readings or bookings of one of its runs are missing, so that `kwh` is unsure."""

    @property
    def kwh_per_piece(self) -> float | None:
        return round(self.kwh / self.quantity, 8) if self.quantity else None


def job_energies(runs: Iterable[FoundRun]) -> list[JobEnergy]:
    """A load's energy is shared among its jobs by their quantities, or else equally."""
    jobs: dict[str, JobEnergy] = {}
    for run in runs:
        counted = all(part.quantity for part in run.jobs)
        weights = [(part.quantity or 1) if counted else 1 for part in run.jobs]
        for part, weight in zip(run.jobs, weights, strict=True):
            if part.job is None:
                continue
            own = jobs.setdefault(part.job, JobEnergy(part.job, None))
            own.product = own.product or (run.product if part is run.jobs[0] else None)
            own.quantity = part.quantity or own.quantity
            own.runs += 1
            own.kwh = round(own.kwh + run.kwh * weight / sum(weights), 7)
            own.measured &= run.set_aside not in _PARTLY_MEASURED
    return list(jobs.values())
