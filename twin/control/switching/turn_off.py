"""What is stored of each machine's switching."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal

from twin.control.messages import Command
from twin.control.plan.timetable import OffSpan


@dataclass(slots=True)
class TurnOffUnderWay:
    """One turn-off of ours, from the command until the machine is on again or it has lapsed."""

    id: str
    sent_ts: float
    expires_ts: float
    ready_ts: float
    """When the machine is to be warm again, with or without us."""
    earliest_ready_ts: float
    """By its least time off."""
    stage: Literal["sent", "confirmed", "unproven"] = "sent"
    """Only a `confirmed` one is woken: the meter has shown it off since just after the command."""
    accepted: bool = False
    wakes: int = 0
    wake_id: str | None = None
    woken_ts: float = 0.0


@dataclass(slots=True)
class Switch:
    under_way: TurnOffUnderWay | None = None
    turned_off_at: list[float] = field(default_factory=list)
    """Those of the last day."""
    on_ts: float = 0.0
    """When it was last warm after being off."""
    leave_until_ts: float = 0.0
    """After a refusal or a restart by hand, it is not asked again before this."""
    ignored_ts: float = 0.0
    """When it was last sent a turn-off that it did not carry out."""


@dataclass(slots=True)
class SwitchingRecord:
    switches: dict[str, Switch] = field(default_factory=dict)
    sent: int = 0
    commands: list[Command] = field(default_factory=list)
    """The latest."""
    offs: list[OffSpan] = field(default_factory=list)
    """Those that have lately ended, whoever switched."""
    ended: list[OffSpan] = field(default_factory=list)
    """Those of ours that have yet to be entered in the savings."""
