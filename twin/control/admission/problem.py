"""Everything that one decision on the next starts depends on. Times are minutes from now."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from twin.model.arrays import Floats

Values = Annotated[
    Floats,
    PlainValidator(lambda values: np.array([math.inf if v is None else v for v in values], float)),
    PlainSerializer(lambda values: [None if math.isinf(v) else v for v in values.tolist()]),
]
"""An array that is stored as a list, with null for an absent limit."""

Standing = Literal["running", "withdrawn", "admitted", "due", "held", "unbidden"]


@dataclass(eq=False)
class Draw:
    """What a run adds to its machine at rest."""

    kw: Values
    """Equal parts of its length."""
    minutes: float
    minutes_spread: float
    kw_spread: float
    """As a share of what it adds."""
    swing_kw: float = 0.0
    cycle_minutes: float = 0.0
    """A thermostat or piece cycle: its standard deviation about the level, and its period."""


@dataclass(eq=False)
class Start:
    """A run that draws power, or may come to."""

    job: str
    operation: int
    machine: str
    draw: Draw
    standing: Standing
    """`withdrawn` was put off, but the line may not have read that. `held` only keeps its place.
    `unbidden` has no leave, and may be started all the same."""
    from_minute: float = 0.0
    """Its published start. Negative when that has passed."""
    planned_minute: float | None = None
    """The soonest that the plan would let a held one go."""
    held_minutes: float = 0.0
    """How long it has been held so far."""
    ready_minute: float = 0.0
    """When its part is there and its machine can be used, apart from running work."""
    until_minute: float | None = None
    """The line no longer picks it up after this."""
    after_machines: list[str] = field(default_factory=list)
    """It waits for what runs on these, and then for `wait_minutes`."""
    wait_minutes: float = 0.0
    fixed: bool = False
    """It is never held: its part cannot wait, or it is too late to stop it."""
    pinned: bool = False
    neglected: bool = False
    """The line has long left it alone though it could start, so it gives way to others."""
    chain: list[Start] = field(default_factory=list)
    """The next operations of its job that maximum waits tie to it."""
    successor: Start | None = None
    """The next operation of its job, if that is heavy and may be started without leave."""
    other_machines: list[str] = field(default_factory=list)
    """Where else an unbidden one could be started."""
    repair_minutes: float = 0.0
    """A run that stands still goes on at any time, and after this long on average."""
    may_be_over: bool = False
    """It may have stopped because it was done."""
    deadline_minutes: float | None = None
    """How long it can wait before its job misses its deadline."""
    slack_minutes: float | None = None
    late_cost_per_minute: float = 0.0


@dataclass(eq=False)
class Ceiling:
    """A limit on the mean power of each cell between `edges`."""

    what: Literal["demand", "load", "feeder", "bill"]
    edges: Values
    limit_kw: Values
    kept_kw: Values
    """The limit, but absent where no hold could keep it."""
    rest_kw: Values
    """The mean with every machine at rest, and with what the open cell has already drawn."""
    sd_kw: Values
    eases_later: bool = False
    """A higher limit holds after the last cell."""
    feeder: str | None = None
    machines: list[str] | None = None
    """Those that count. Absent: all."""
    cost_per_kw: float = 0.0
    """For `bill`, which may be exceeded at this cost in the objective's units."""
    room_kw: Values = field(default_factory=lambda: np.zeros(1))
    """What batteries and pauses can take off each cell. `kept_kw` is raised by it."""


@dataclass(eq=False)
class Hours:
    """A machine's closed spans."""

    closed: list[tuple[float, float]]
    rule: Literal["avoid", "pause", "run_on"]


@dataclass(eq=False)
class AdmissionProblem:
    """The inputs of one decision. Starts of one standing are in order of priority.

    A running one may come in parts, of which the last lasts until the run ends.
    """

    ts: float
    starts: list[Start]
    ceilings: list[Ceiling]
    hours: dict[str, Hours]
    delays_minutes: list[float]
    """Equally likely times from picking work up to beginning it, in rising order."""
    unseen_minutes: dict[str, float]
    """Per machine, how long ago a run may have begun without showing yet."""
    window_minutes: float
    """A start that may come within this cannot be stopped at the next step."""
    reach_minutes: float
    """How far a start may be put off at once."""
    first_step_minute: float
    step_minutes: float
    """The plan's grid."""
    level: float
    longest_delay_minutes: float = 0.0
    """Work that was picked up this long ago may still begin."""
    move_cost: float = 0.0
    """Of each minute that a start is put off to lower the bill."""
    unbidden_chance: float = 0.0
    """Of each start that may be made without leave."""
    free_minutes: dict[str, float] = field(default_factory=dict)
    """Since when each machine is free, or when it will be, apart from running work."""
    every_minutes: float = 1.0
    """The time between decisions."""
