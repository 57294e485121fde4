"""What a simulated run, a replay and a sweep come to."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, ConfigDict

from twin.model.plan import Figures

POLICIES = ("none", "reactive", "shopwatt")


class _Result(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Score(Figures):
    """A plan's figures for what really ran, and how the limits and the orders fared."""

    breached_intervals: int = 0
    """Metering intervals in which either limit was exceeded."""
    unavoidable_intervals: int = 0
    """Those of them that starting nothing and switching off all that may be would not have kept."""
    late_jobs: int = 0
    unfinished_jobs: int = 0
    """Jobs still open when the run was given up. They count as finished then."""
    starts_moved: int = 0
    """Operations whose start the policy changed or held, each counted once."""
    turn_offs: int = 0
    unsafe_commands: int = 0


class Worked(_Result):
    """One operation as it ran."""

    job: str
    operation: int
    product: str | None
    machine: str
    start_ts: float
    end_ts: float
    late: bool
    """Whether its job finished after it was due."""


class Pause(_Result):
    """A span in which a machine was off or restarting, or broken down."""

    machine: str
    from_ts: float
    to_ts: float


class Course(_Result):
    """How a period went: as recorded, or under one policy. Curves begin at the period's start."""

    figures: Score
    load_kw: list[float]
    """One value per step."""
    limit_kw: list[float | None]
    demand_kw: list[float]
    """One value per metering interval."""
    demand_limit_kw: list[float | None]
    operations: list[Worked]
    turn_offs: list[Pause]
    breakdowns: list[Pause]


class ReplayResult(_Result):
    """What was recorded, beside each policy. A policy's curves run on until its work is done."""

    name: str
    timezone: str
    since_ts: float
    until_ts: float
    step_seconds: float
    interval_start_ts: float
    """When the first metering interval opened."""
    interval_seconds: float
    machines: list[str]
    changes: list[str]
    """The what-if, in words. Empty when nothing was changed."""
    notes: list[str]
    """What had to be assumed or left out."""
    recorded: Course
    policies: dict[str, Course]

    def summary(self) -> dict[str, Any]:
        """The figures without the curves: what `shopwatt replay --json` prints."""
        return {
            "recorded": self.recorded.figures.model_dump(mode="json"),
            "policies": {
                name: course.figures.model_dump(mode="json")
                for name, course in self.policies.items()
            },
            **self.model_dump(include={"name", "since_ts", "until_ts", "changes", "notes"}),
        }


class SweepPoint(_Result):
    """The period under one contracted demand."""

    demand_limit_kw: float
    policies: dict[str, Score]


class SweepResult(_Result):
    """Lateness and breaches against the contracted demand, from the lowest to the highest."""

    name: str
    timezone: str
    since_ts: float
    until_ts: float
    changes: list[str]
    notes: list[str]
    recorded: Score
    points: list[SweepPoint]
    lowest_kw: dict[str, float | None]
    """Per policy, the lowest limit down to which it is kept with no more late jobs than before."""
