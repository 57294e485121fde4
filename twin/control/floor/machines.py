"""What is known of one machine."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from twin.control.floor.orders import Key
from twin.control.messages import Command

LONG_AGO = 0.0
MOST_WAKE_ATTEMPTS = 3


@dataclass(slots=True)
class Run:
    """The work on a machine now. It has no `task` when it belongs to no job that we know."""

    task: Key | None
    job: str | None
    started_ts: float
    kwh_at_start: float
    paused_seconds: float = 0.0
    interrupted: bool = False


@dataclass(slots=True)
class Switch:
    """A machine's turn-off, from the command until it is warm again."""

    state: Literal["on", "asked", "off"] = "on"
    since_ts: float = LONG_AGO
    """When it was asked to turn off, or last became ready."""
    ready_ts: float | None = None
    """When it will be warm again. Set only while it is off on our command."""
    seen_off: bool = False
    pending: Command | None = None
    """A command that has not been answered."""
    wake_attempts: int = 0
    leave_until_ts: float = LONG_AGO
    """After a refusal or a manual restart, it is not asked again before this."""
    turned_off_at: list[float] = field(default_factory=list)

    def become_ready(self, ts: float) -> None:
        self.state, self.since_ts, self.ready_ts = "on", ts, None
        self.seen_off, self.pending, self.wake_attempts = False, None, 0


@dataclass(slots=True)
class MachineRecord:
    """A machine's work, faults and switching."""

    run: Run | None = None
    switch: Switch = field(default_factory=Switch)
    down_ts: float | None = None
    reports_jobs: bool = False
    """It has sent a job event, so runs are not inferred from its power."""
    job_event_ts: float = LONG_AGO
    fault_event_ts: float = LONG_AGO
    switch_event_ts: float = LONG_AGO
    finished_ts: float = LONG_AGO
    busy_ts: float = LONG_AGO
    """When it last drew more than an idle machine does."""
    last_product: str | None = None
    idle_after_kw: float | None = None
