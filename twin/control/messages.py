"""What the controller says. `model_dump_json()` of a message is its payload on the wire."""

from __future__ import annotations

import logging
from typing import Literal

from pydantic import BaseModel, ConfigDict

from twin.control.service_alerts import SERVICE_ALERT_KINDS
from twin.model.plan import Minute, Plan, PlannedOperation, TurnOff


class _Message(BaseModel):
    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)


class Move(_Message):
    """One start that a revision changed, and why."""

    job: str
    operation: int
    machine: str
    from_machine: str
    from_ts: float
    to_ts: float
    reason: str


class ScheduledOperation(PlannedOperation):
    """An operation of a published plan. While it waits, `start` is its earliest start."""

    state: Literal["waiting", "running", "done"] = "waiting"
    presumed: bool = False
    """No event has confirmed that state. If the operation has not really run, it is still due."""
    expected_start_minute: Minute | None = None
    """When it will probably start, given the work before it."""
    expected_start: str | None = None
    expected_machine: str | None = None
    """Where it will probably run. `machine` follows in good time before the start."""


class Revision(Plan):
    """A published plan: all that is not surely finished. Minutes count from `origin_ts`."""

    operations: list[ScheduledOperation]  # type: ignore[assignment]
    revision: int
    reason: str
    ts: float
    """When it was decided."""
    origin_ts: float
    moves: list[Move] = []


class MachineSchedule(_Message):
    """One machine's part of a revision."""

    machine: str
    revision: int
    reason: str
    origin_ts: float
    operations: list[ScheduledOperation]
    turn_offs: list[TurnOff]


class Command(_Message):
    """An order to switch a machine. It must be ignored after `expires`."""

    id: str
    machine: str
    action: Literal["turn_off", "turn_on"]
    expires: str
    expires_ts: float
    reason: str
    ready: str | None = None
    """With `turn_off`: be warm again by then, even if no `turn_on` comes."""
    ready_ts: float | None = None


class Permit(_Message):
    """Whether a machine's next run may start now. After `expires` it says nothing."""

    machine: str
    permit: bool
    job: str | None = None
    operation: int | None = None
    operation_id: str | None = None
    start: str | None = None
    """The earliest start of that operation."""
    expires: str
    expires_ts: float
    reason: str


class Setpoint(_Message):
    """What a battery is to give, or take if negative. After `expires` it rests."""

    battery: str
    kw: float
    expires: str
    expires_ts: float
    reason: str


class Shed(_Message):
    """A load is to be off until then, and comes back by itself. A past time ends its pause."""

    load: str
    until: str
    until_ts: float
    expires_ts: float
    """When this message is too old to deliver."""
    reason: str


ALERT_KINDS = (
    *("supply_at_risk", "plan_violations", "cannot_shed", "plan_ignored", "jobs_dropped", "drift"),
    *("stale_meter", "command_ignored", "machine_not_ready", "optimiser_failed"),
    *("feeder_at_risk", "limit_broken", "work_in_doubt", "work_unnamed", "work_waits"),
    *("new_peak", "prices_run_out"),
    *("lever_unavailable", "lever_advice"),
    *SERVICE_ALERT_KINDS,
)


class Alert(_Message):
    """Something that needs attention. The same `id` is raised once and cleared once.

    Its `message` says the cause and what to do, and never changes.
    """

    id: str
    kind: str
    state: Literal["raised", "cleared"]
    message: str
    raised_ts: float
    cleared_ts: float | None = None
    acknowledged_ts: float | None = None
    machine: str | None = None
    feeder: str | None = None
    from_ts: float | None = None
    """With `supply_at_risk`: when, how much, how likely, and which jobs."""
    to_ts: float | None = None
    excess_kw: float | None = None
    chance: float | None = None
    jobs: list[str] = []
    action: str | None = None
    """What was done about it."""
    drop_kw: float | None = None
    """With `new_peak`: the load to drop, for how long, and what it costs not to."""
    minutes_left: float | None = None
    cost: float | None = None
    currency: str | None = None


Message = Revision | MachineSchedule | Permit | Command | Alert | Setpoint | Shed


def log_message(log: logging.Logger, message: Message) -> None:
    """Write the log's line for a plan, a command or an alert."""
    if isinstance(message, Revision):
        notes = "".join(f" {note}" for note in message.notes)
        log.info("Plan %d, %s: %s%s", message.revision, message.status, message.reason, notes)
    elif isinstance(message, Command):
        log.info("Command %s to %s: %s", message.action, message.machine, message.reason)
    elif isinstance(message, Shed):
        log.info("Pause of %s until %s: %s", message.load, message.until, message.reason)
    elif isinstance(message, Alert):
        level = logging.WARNING if message.state == "raised" else logging.INFO
        log.log(level, "Alert %s %s: %s", message.kind, message.state, message.message)
