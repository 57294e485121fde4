"""A plan, as outside programs read it."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, PlainSerializer

Minute = Annotated[
    float,
    PlainSerializer(lambda value: int(value) if value == int(value) else value, when_used="json"),
]


class _Part(BaseModel):
    """Keys that a later release adds are ignored, so that its plans still open."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, use_attribute_docstrings=True)


class Pause(_Part):
    """A break or closing in which a run waits on its machine."""

    from_minute: Minute
    to_minute: Minute
    start: str | None = None
    end: str | None = None


class PlannedOperation(_Part):
    """Where and when one operation runs. Operations and modes count from 1."""

    job: str
    operation: int
    mode: int
    machine: str
    start_minute: Minute
    end_minute: Minute
    start: str | None = None
    """Local ISO 8601; null when the scenario has no `start`."""
    end: str | None = None
    operation_id: str | None = None
    """The operation's own number or name, if it has one. `operation` is its position."""
    pauses: list[Pause] = []
    load: int | None = None
    """On a batch machine, operations with the same number run together."""
    started: bool = False
    """It was running at minute 0, and this is its rest."""


class PlannedChangeover(_Part):
    """A machine is set up for an operation, directly before it."""

    machine: str
    job: str
    operation: int
    from_family: str | None = None
    """The family of the run before it, or else its product."""
    to_family: str | None = None
    start_minute: Minute
    end_minute: Minute
    start: str | None = None
    end: str | None = None
    resources: list[str] = []
    """What it needs, such as setters."""


class OutsideStep(_Part):
    """When a part leaves for an operation with `away_days`, and when it is back."""

    job: str
    operation: int
    operation_id: str | None = None
    start_minute: Minute
    end_minute: Minute
    start: str | None = None
    end: str | None = None


class MovedOperation(_Part):
    """An operation whose machine or start differs from an earlier plan's, and why."""

    job: str
    operation: int
    operation_id: str | None = None
    from_machine: str
    machine: str
    from_minute: Minute
    start_minute: Minute
    from_start: str | None = None
    start: str | None = None
    reason: str


class PlanChanges(_Part):
    """How a plan differs from an earlier one."""

    kept: int
    """How many operations keep their machine and start."""
    new: int
    """How many the earlier plan did not have."""
    moved: list[MovedOperation]


class TurnOff(_Part):
    """A span in which a machine is off or restarting. With no `ready` it stays off."""

    machine: str
    off_minute: Minute
    ready_minute: Minute | None = None
    off: str | None = None
    ready: str | None = None


class PlannedBattery(_Part):
    """What a battery gives, in kW. It is negative while it charges."""

    id: str
    kw: list[tuple[Minute, float]] | float
    """Pairs of a minute and a power, which each hold until the next."""


class Figures(_Part):
    """The ten figures of a plan, and their weighted sum."""

    makespan_minutes: Minute = 0
    weighted_tardiness_minutes: float = 0
    energy_kwh: float = 0
    idle_kwh: float = 0
    peak_kw: float = 0
    peak_demand_kw: float = 0
    variance_kw2: float = 0
    cost: float = 0
    carbon_kg: float = 0
    shifted_minutes: float = 0
    objective: float = 0


class Violation(_Part):
    """A limit, deadline, wait or resource that a plan does not keep: what, when and by how much."""

    kind: Literal[
        "limit", "demand_limit", "deadline", "wait", "resource", "feeder_limit", "battery", "rule"
    ]
    """`rule` marks a plan that cannot be run as written. No method returns one."""
    message: str
    from_minute: Minute
    to_minute: Minute
    amount: float
    """The most that it is exceeded by, in `unit`."""
    unit: Literal["kW", "minutes", "units", "kWh"]
    job: str | None = None
    resource: str | None = None
    feeder: str | None = None
    start: str | None = None
    end: str | None = None


class Plan(_Part):
    """Start times, turn-offs, and what they come to."""

    status: Literal["feasible", "violations"] = "feasible"
    operations: list[PlannedOperation]
    turn_offs: list[TurnOff] = []
    changeovers: list[PlannedChangeover] = []
    away: list[OutsideStep] = []
    batteries: list[PlannedBattery] = []
    figures: Figures = Figures()
    violations: list[Violation] = []
    notes: list[str] = []
    """What had to be assumed, what has no effect, and what the method had to repair."""
    changes: PlanChanges | None = None
    """With `--previous`, what differs from that plan."""

    def finish_minutes(self) -> dict[str, float]:
        """When each job ends, or is back from its last outside step."""
        finishes: dict[str, float] = {}
        rows: list[PlannedOperation | OutsideStep] = [*self.operations, *self.away]
        for row in rows:
            finishes[row.job] = max(row.end_minute, finishes.get(row.job, row.end_minute))
        return finishes
