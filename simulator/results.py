"""What a simulated run, a replay and a sweep come to."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, ConfigDict

from twin.model.plan import Figures


class _Result(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Score(Figures):
    """A plan's figures for what really ran, and how the limits and the orders fared."""

    breached_intervals: int = 0
    """Metering intervals in which any limit was exceeded, a feeder's included."""
    unavoidable_intervals: int = 0
    """Those of them that starting nothing and switching off all that may be would not have kept."""
    feeder_intervals: int = 0
    """Metering intervals in which a feeder's limit was exceeded."""
    broken_waits: int = 0
    """Operations that started later than their `max_wait_minutes` or `start_by` allowed."""
    late_jobs: int = 0
    unfinished_jobs: int = 0
    """Jobs still open when the run was given up. They count as finished then."""
    starts_moved: int = 0
    """Operations whose start the policy changed or held, each counted once."""
    turn_offs: int = 0
    unsafe_commands: int = 0
    """With the pauses that would have broken a load's terms."""
    battery_kwh: float = 0.0
    """What the batteries gave."""
    pauses: int = 0
    paused_kwh: float = 0.0
    """What pausable loads put off."""
    lever_saving: float = 0.0
    """What the same starts would have cost more in `prorated_bill` with no battery and no pause."""
    bill: float = 0.0
    """`cost`, with the tariff's fixed and minimum charges."""
    prorated_bill: float = 0.0
    """`bill`, with demand and fixed charges only for the share of their periods that is covered."""
    delay_minutes: float = 0.0
    """In a replay, how much later the work ends than with no control."""
    work_left_share: float = 0.0
    """In a replay, the share of the working time that is still to do when the period ends."""


class Saving(_Result):
    """What a policy saves against no control, and what it loses in output."""

    amount: float
    """The difference of the `prorated_bill`s."""
    share: float
    delay_minutes: float
    work_left_share: float
    more_late_jobs: int


class Billed(_Result):
    """One billing period. Its demand and fixed charges count whole, however little it covers."""

    name: str
    kwh: float
    peak_demand_kw: float
    energy_cost: float
    """Less what exports earned."""
    demand_cost: float
    fixed_cost: float
    """With whatever is added to reach a minimum charge."""
    cost: float


class Worked(_Result):
    """One operation as it ran."""

    job: str
    operation: int
    operation_id: str | None = None
    product: str | None
    machine: str
    start_ts: float
    end_ts: float
    late: bool
    """Whether its job finished after it was due."""
    load: int | None = None
    """The members of one load share this number."""
    pauses: list[tuple[float, float]] = []
    """The breaks for which it stood still."""
    changeover_minutes: float = 0


class Downtime(_Result):
    """A span in which a machine was off or restarting, or broken down."""

    machine: str
    from_ts: float
    to_ts: float


class PolicyRun(_Result):
    """How a period went: as recorded, or under one policy. Curves begin at the period's start."""

    figures: Score
    bills: list[Billed] = []
    load_kw: list[float]
    """One value per step."""
    limit_kw: list[float | None]
    demand_kw: list[float]
    """One value per metering interval."""
    demand_limit_kw: list[float | None]
    operations: list[Worked]
    turn_offs: list[Downtime]
    breakdowns: list[Downtime]
    kwh: float = 0.0
    """What the site bought."""
    export_kwh: float = 0.0
    battery_kw: list[float] = []
    """One value per step, where there are batteries."""
    battery_kwh: list[float] = []
    pauses: list[Downtime] = []
    """Of pausable loads."""
    notes: list[str] = []


class ReplayResult(_Result):
    """What was recorded, beside each policy. A policy's curves run on until its work is done."""

    name: str
    timezone: str
    currency: str | None = None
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
    recorded: PolicyRun
    policies: dict[str, PolicyRun]
    savings: dict[str, Saving] = {}
    """Of each policy that controls anything."""
    caveats: list[str] = []
    """What the amounts rest on that is not known. They are among the `notes` too."""

    def summary(self) -> dict[str, Any]:
        """The figures without the curves: what `shopwatt replay --json` prints."""
        return {
            "recorded": self.recorded.figures.model_dump(mode="json"),
            "policies": {
                name: course.figures.model_dump(mode="json")
                for name, course in self.policies.items()
            },
            "bills": {
                name: [each.model_dump() for each in course.bills]
                for name, course in {"recorded": self.recorded, **self.policies}.items()
            },
            **self.model_dump(
                include={"name", "currency", "since_ts", "until_ts", "changes", "notes"}
                | {"savings", "caveats"}
            ),
        }


class SweepPoint(_Result):
    """The period under one contracted demand."""

    demand_limit_kw: float
    policies: dict[str, Score]


class SweepResult(_Result):
    """Lateness and breaches against the contracted demand, from the lowest to the highest."""

    name: str
    timezone: str
    currency: str | None = None
    since_ts: float
    until_ts: float
    changes: list[str]
    notes: list[str]
    recorded: Score
    points: list[SweepPoint]
    lowest_kw: dict[str, float | None]
    """Per policy, the lowest limit down to which it is kept with no more late jobs than before."""
