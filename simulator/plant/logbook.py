"""What really happened in a plant, kept for scoring."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from simulator.plant.safety import Unsafe
from simulator.plant.truth import TrueRun
from simulator.results import Downtime
from twin.control.inputs import Noticed
from twin.model.away import WorkingDays
from twin.model.scenario import Job


class Ran(NamedTuple):
    """A finished operation. Its span includes any breakdown or pause; its `run` does not."""

    job: Job
    number: int
    machine: str
    start_ts: float
    end_ts: float
    run: TrueRun
    shares_load: bool = False
    """Whether another member of its load already counts for the energy of `run`."""
    changeover_seconds: float = 0.0

    def finish_ts(self, days: WorkingDays) -> float | None:
        """When its job is finished, and back from outside, if this was its last run."""
        rest = self.job.operations[self.number :]
        return days.back_ts(rest, self.end_ts) if all(each.is_away for each in rest) else None


@dataclass
class Logbook:
    """The truth of one run, apart from its power."""

    ran: list[Ran] = field(default_factory=list)
    interrupted: list[Ran] = field(default_factory=list)
    """The first parts of runs that went on at another machine."""
    turn_offs: list[Downtime] = field(default_factory=list)
    breakdowns: list[Downtime] = field(default_factory=list)
    notices: list[Noticed] = field(default_factory=list)
    unsafe: list[Unsafe] = field(default_factory=list)
    first_planned_ts: dict[tuple[str, int], float] = field(default_factory=dict)
    """The starts that the orders came with."""
    moved: set[tuple[str, int]] = field(default_factory=set)
    """The operations that a policy moved or held."""
    dropped: set[tuple[str, int]] = field(default_factory=set)
    """The operations that vanished from the published plan before they had started."""
    moves: int = 0
    """How often a schedule changed a start that had been given before."""
