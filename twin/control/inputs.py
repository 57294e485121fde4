"""What the controller is told besides telemetry: notices from outside, and operators' actions."""

from __future__ import annotations

from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from twin.model.base import Amount, Name, Strict
from twin.model.scenario import Job, Routing
from twin.tariff.day_ahead import Prices
from twin.telemetry import Ack, Event, MeterStatus, Reading, SyncPulse


class Curtailment(Strict):
    """A lower limit for a while. Where several overlap, the lowest holds."""

    kind: Literal["curtailment"] = "curtailment"
    from_ts: float
    to_ts: float
    limit_kw: Amount | None = None
    demand_limit_kw: Amount | None = None
    feeder: Name | None = None
    """The feeder that `limit_kw` is for. Absent: the whole site."""
    id: Name | None = None
    """A later curtailment with the same id replaces this one. Default: made from its content."""

    @property
    def lowest_kw(self) -> float:
        return min(kw for kw in (self.limit_kw, self.demand_limit_kw) if kw is not None)


class Withdrawal(Strict):
    """Ends the curtailment with this id, or else those with exactly this span."""

    kind: Literal["withdrawal"] = "withdrawal"
    id: Name | None = None
    from_ts: float | None = None
    to_ts: float | None = None


class JobChange(Strict):
    """New or changed jobs, and cancelled ones. Numbers count minutes from the scenario's start."""

    kind: Literal["jobs"] = "jobs"
    add: list[Job] = []
    cancel: list[Name] = []
    routings: list[Routing] | None = None
    """The routings to use from now on, in place of the scenario's."""


class Capacity(Strict):
    """Another capacity of a resource for a while, as when someone is off sick."""

    kind: Literal["capacity"] = "capacity"
    resource: Name
    capacity: Amount | None = None
    """Absent: as the scenario has it."""
    from_ts: float | None = None
    """Absent: now."""
    to_ts: float | None = None
    """Absent: until further notice."""


class Correction(Strict):
    """What a person knows an operation's state to be, whatever was presumed."""

    kind: Literal["correction"] = "correction"
    job: Name
    operation: int
    state: Literal["waiting", "running", "done"]
    operation_id: Name | None = None
    """For whoever reads the log."""


class Pin(Strict):
    """Holds an operation at `start_ts` (default: where it is planned), or frees it."""

    kind: Literal["pin"] = "pin"
    job: Name
    operation: int
    pinned: bool = True
    start_ts: float | None = None
    machine: Name | None = None
    """Another of the machines that can run it."""
    operation_id: Name | None = None
    """For whoever reads the log."""


class Undo(Strict):
    """Takes back a booking, a correction or a pin, by the id that the plant's view gives it."""

    kind: Literal["undo"] = "undo"
    id: Name
    what: str | None = None
    """For whoever reads the log."""


class Replan(Strict):
    """Plan again now, at risk or not."""

    kind: Literal["replan"] = "replan"


class SetMode(Strict):
    """Switches between advising and commanding."""

    kind: Literal["mode"] = "mode"
    mode: Literal["advise", "command"]


class Acknowledge(Strict):
    """Marks an alert as seen, or as not seen after all."""

    kind: Literal["acknowledge"] = "acknowledge"
    alert: str
    seen: bool = True


class Strike(Strict):
    """Leaves the metering interval that holds `ts` out of the peaks, or counts it again."""

    kind: Literal["strike"] = "strike"
    ts: Annotated[float, Field(gt=0, lt=3e10)]
    struck: bool = True


Notice = Annotated[
    Curtailment
    | Withdrawal
    | JobChange
    | Capacity
    | Correction
    | Pin
    | Undo
    | Replan
    | SetMode
    | Acknowledge
    | Prices
    | Strike,
    Field(discriminator="kind"),
]
Input = Reading | Event | MeterStatus | SyncPulse | Ack | Notice


class Noticed(NamedTuple):
    """A notice and when it arrived, so that a replay learns of it no sooner."""

    ts: float
    notice: Notice
