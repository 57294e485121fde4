"""The controller's picture of the plant at one instant, for pages and metrics."""

from __future__ import annotations

from typing import Literal

from pydantic import BaseModel

from twin.control.billing import BillView
from twin.control.inputs import Capacity, Curtailment
from twin.control.levers.status import LeversView
from twin.control.messages import Alert, Command, Permit

Outlook = Literal["unknown", "safe", "at_risk", "over"]
MachineState = Literal["unknown", "off", "warming", "idle", "working", "down"]


class MachineView(BaseModel):
    """One machine now."""

    id: str
    state: MachineState
    kw: float | None
    reading_ts: float | None
    stale: bool
    job: str | None
    operation: int | None
    operation_id: str | None = None
    presumed: bool = False
    """Its run was taken from power or from the plan, and no event has named it."""
    paused: bool = False
    """Its run is waiting for the end of a break."""
    permit: Permit | None = None
    may_turn_off: bool
    off_until_ts: float | None
    unavailable: list[tuple[float, float]] = []
    """Closed shifts, breaks and other spans, from a day before to two days after now."""


class ChangeoverView(BaseModel):
    """The changeover that is expected directly before an operation."""

    start_ts: float
    from_family: str | None
    to_family: str | None
    resources: list[str]


class AwayView(BaseModel):
    """An outside step that is not over: when its part leaves, and when it is expected back."""

    job: str
    operation: int
    operation_id: str | None
    start_ts: float
    end_ts: float


class OperationView(BaseModel):
    """One operation: real times once it has started, planned times before."""

    job: str
    operation: int
    operation_id: str | None = None
    description: str | None = None
    product: str | None
    job_description: str | None = None
    quantity: float | None = None
    machine: str
    machines: list[str] = []
    """Where one that is waiting, or whose machine is down, could run, if there is a choice."""
    state: Literal["waiting", "running", "done"]
    presumed: bool = False
    """No event has confirmed that state."""
    start_ts: float
    end_ts: float
    earliest_ts: float | None = None
    """The published start of one that is waiting."""
    part_is_there: bool = True
    """False while one that is waiting lacks its part, or may not have it yet."""
    pauses: list[tuple[float, float]] = []
    load: int | None = None
    """The same for operations that share a batch machine's load."""
    due_ts: float | None
    late: bool
    pinned: bool
    changeover: ChangeoverView | None = None
    transfer_quantity: float | None = None
    """It may start once the operation before it has made so many pieces."""


class OffView(BaseModel):
    """A turn-off that is planned, under way or lately ended."""

    machine: str
    off_ts: float
    ready_ts: float | None


class IntervalView(BaseModel):
    """The open metering interval."""

    start_ts: float
    end_ts: float
    drawn_kwh: float
    projected_kw: float
    limit_kw: float | None
    free_kw: float | None
    """What may be added to the load for the rest of it; negative when load must go."""
    chance: float


class ForecastView(BaseModel):
    """The load to come, one value per step from `start_ts`. The band holds 90 % of outcomes."""

    start_ts: float
    step_seconds: float
    low_kw: list[float]
    median_kw: list[float]
    """With every run as long and as hungry as expected."""
    high_kw: list[float]
    limit_kw: list[float | None]
    demand_limit_kw: list[float | None]
    chance: list[float]
    """The chance of a breach in the step's metering interval that holding starts cannot remove."""


class FeederView(BaseModel):
    """One feeder now, and its forecast in the steps of the site's."""

    id: str
    machines: list[str]
    kw: float
    metered: bool
    limit_kw: float | None
    at_risk: bool
    low_kw: list[float]
    median_kw: list[float]
    high_kw: list[float]
    forecast_limit_kw: list[float | None]


class ResourceView(BaseModel):
    """A crew or tool now."""

    id: str
    capacity: float
    usual_capacity: float
    changes: list[Capacity]


class FactView(BaseModel):
    """A booking, a correction or a pin that stands, and that can be undone by its id."""

    id: str
    type: str
    ts: float
    machine: str
    job: str | None
    operation: int | None
    start_ts: float | None
    """Of a pin."""
    by_hand: bool = False
    """It was entered on the page or through the API."""


class PlantView(BaseModel):
    """Everything that the page shows of now."""

    name: str
    timezone: str
    now_ts: float
    mode: Literal["advise", "command"]
    outlook: Outlook
    title: str
    """The outlook in a few words."""
    headline: str
    """The outlook, and what is being done about it, in a sentence or two."""
    load_kw: float | None
    limit_kw: float | None
    interval: IntervalView
    month_peak_kw: float
    month_peak_ts: float | None
    bill: BillView | None = None
    levers: LeversView | None = None
    measured_ts: list[float]
    """The start of each recent minute, for up to a day, and the site's mean load in it."""
    measured_kw: list[float]
    measured_limit_kw: list[float | None] = []
    measured_demand_limit_kw: list[float | None] = []
    forecast: ForecastView | None
    assessed_until_ts: float | None = None
    """The outlook speaks for the time until then."""
    curtailments: list[Curtailment]
    machines: list[MachineView]
    feeders: list[FeederView] = []
    resources: list[ResourceView] = []
    operations: list[OperationView]
    away: list[AwayView] = []
    turn_offs: list[OffView]
    revision: int
    alerts: list[Alert]
    """Those that are raised, then the latest cleared ones."""
    commands: list[Command]
    """The latest ones sent."""
    facts: list[FactView] = []
