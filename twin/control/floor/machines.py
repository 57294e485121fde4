"""What is known of one machine."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from twin.control.floor.activity import Rhythm
from twin.control.floor.orders import Key
from twin.control.messages import Command

LONG_AGO = 0.0
MOST_WAKE_ATTEMPTS = 3


@dataclass(slots=True, eq=False)
class Run:
    """A stretch of work on a machine. It has no `task` when it belongs to no job that we know."""

    task: Key | None
    job: str | None
    started_ts: float
    kwh_at_start: float
    paused_seconds: float = 0.0
    interrupted: bool = False
    booked: bool = True
    """An event has named its job. Until then `task` is the likeliest of the `guesses`."""
    guesses: list[tuple[Key | None, float]] = field(default_factory=list)
    """What it may be, each with its weight before the run's length is taken into account."""
    mates: list[Key] = field(default_factory=list)
    """The other members of its load."""
    seen: bool = True
    """The meter has shown it. A start may be booked before the work begins."""
    ended_ts: float | None = None
    end_seen: bool = False
    """Its end was booked or shown by the meter, and not just taken from its expected length."""
    resumed_ts: float = 0.0
    """When its machine was last repaired."""
    judged_ts: float = 0.0
    """The meter's record up to here has been read into the fields below."""
    pause_seconds: float = 0.0
    pauses: int = 0
    paused_until_ts: float = 0.0
    opening_kw: float | None = None
    left_opening: bool = False
    echo_ts: float | None = None
    """Since when its power has looked like its own opening again."""
    echo_seconds: float = 0.0
    hints_ts: list[float] = field(default_factory=list)
    """Its latest dips and echoes. If it proves too long to be one run, the next began at one."""

    @property
    def tasks(self) -> list[Key]:
        return [self.task, *self.mates] if self.task else []


@dataclass(slots=True)
class Switch:
    """A machine's turn-off, from the command until it is warm again."""

    state: Literal["on", "asked", "off"] = "on"
    since_ts: float = LONG_AGO
    """When it was asked to turn off, or last became ready."""
    ready_ts: float | None = None
    """When it will be warm again. Set from our command until it is known to be on."""
    seen_off: bool = False
    pending: Command | None = None
    """A command that has not been answered."""
    wake_attempts: int = 0
    leave_until_ts: float = LONG_AGO
    """After a refusal or a manual restart, it is not asked again before this."""
    turned_off_at: list[float] = field(default_factory=list)
    powered_ts: float = LONG_AGO
    """When its meter last showed power, while it should be off or warming."""
    ignored: bool = False
    """It still draws power long after our command. It is woken all the same."""
    dark_ts: float | None = None
    """Since when its meter has shown it off, though we did not ask for that."""

    def become_ready(self, ts: float) -> None:
        self.state, self.since_ts, self.ready_ts, self.dark_ts = "on", ts, None, None
        self.seen_off, self.pending, self.wake_attempts, self.ignored = False, None, 0, False


@dataclass(slots=True)
class MachineRecord:
    """A machine's work, faults and switching."""

    run: Run | None = None
    earlier: list[Run] = field(default_factory=list)
    """Its latest finished runs, which a late booking may still name."""
    rhythm: Rhythm = field(default_factory=Rhythm)
    switch: Switch = field(default_factory=Switch)
    down_ts: float | None = None
    reports_jobs: bool = False
    """It has sent a job event."""
    fault_event_ts: float = LONG_AGO
    switch_event_ts: float = LONG_AGO
    finished_ts: float = LONG_AGO
    explained_ts: float = LONG_AGO
    """Its power before this belongs to an earlier run or to a warm-up."""
    rested_seconds: float = 0.0
    """How long it has been on and idle since its last run."""
    work_kw: tuple[float, float] = (0.0, 0.0)
    """The lowest and the highest mean power of the work that it has been given."""
    last_product: str | None = None
    idle_after_kw: float | None = None
