"""What is stored of one machine's meter: its stretches of work, and how it behaves."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from twin.control.estimate.activity import Rhythm
from twin.control.estimate.power_level import PowerLevel
from twin.control.orders import Key
from twin.model.changeovers import Setup


class Guess(NamedTuple):
    """What a stretch of work may be: one operation, a batch, or with no keys, unlisted work."""

    keys: tuple[Key, ...]
    weight: float
    """By the work list when it began."""
    share: float = 0.0
    """Its chance, given also how long it has lasted."""


@dataclass(slots=True)
class Course:
    """What has been read from the power of a stretch so far."""

    judged_ts: float = 0.0
    pause_seconds: float = 0.0
    pauses: int = 0
    paused_until_ts: float = 0.0
    opening_kw: float | None = None
    left_opening: bool = False
    echo_ts: float | None = None
    """Since when its power has looked like its own opening again."""
    echo_seconds: float = 0.0
    hints_ts: list[float] = field(default_factory=list)
    """Its latest dips and echoes. If it proves to be two runs, the second began at one."""


@dataclass(slots=True, eq=False)
class Sighting:
    """A stretch of work. No booking changes it, and only the tracker writes it."""

    start_ts: float
    end_ts: float | None = None
    guesses: list[Guess] = field(default_factory=list)
    """The likeliest first."""
    metered: bool = True
    """Otherwise the machine was only taken to do as it was told."""
    end_seen: bool = False
    cut: bool = False
    """Only a booking parts it from the stretch before."""
    course: Course | None = None
    """While it lasts."""


@dataclass(slots=True)
class MachineLog:
    sightings: list[Sighting] = field(default_factory=list)
    rhythm: Rhythm = field(default_factory=Rhythm)
    level: PowerLevel = field(default_factory=PowerLevel)
    work_kw: tuple[float, float] = (0.0, 0.0)
    """The lowest mean power and the highest peak of the work that it has been given."""
    work_minutes: list[float] = field(default_factory=list)
    """The typed lengths of the latest of that work."""
    setup: Setup | None = None
    """What the runs that have left the log had set it up for, and left it idling at."""
    idle_after_kw: float | None = None

    @property
    def open(self) -> Sighting | None:
        last = self.sightings[-1] if self.sightings else None
        return last if last and last.end_ts is None else None
