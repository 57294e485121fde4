"""Machines, and the people and tools that their work needs."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import Field

from twin.model.base import Amount, Moment, Name, Positive, Strict
from twin.model.calendar import AtShiftEnd, Shift
from twin.model.changeovers import Changeover
from twin.model.supply import Limit


class TurnOffRule(Strict):
    """Allows shopwatt to switch a machine off, and says what a restart costs."""

    kwh: Amount
    """Energy of one restart."""
    minutes: Amount = 0
    """Length of one restart."""
    min_gap_minutes: Amount = 0
    """Shortest time from off to ready."""
    allowance: Amount = 0
    """A turn-off must save more than `(1 + allowance) * kwh`, unless a limit needs it."""
    min_on_minutes: Amount = 0
    """Shortest time from ready to the next turn-off."""
    max_per_day: Annotated[int, Field(ge=0, le=100_000)] | None = None
    """Most turn-offs that may begin within any 24 hours."""


class MachineNow(Strict):
    """A machine's condition at minute 0. A busy machine has an operation pinned at minute 0."""

    state: Literal["on", "off"] = "on"
    since: Moment | None = None
    """When it was turned off, or last became ready. Absent: long ago."""
    last_product: Name | None = None
    """What it ran last, for the first changeover."""
    last_family: Name | None = None
    """The set-up family of what it ran last. Absent: that of the product's routing."""
    idle_kw: Amount | None = None
    """What it idles at until its next run, if not the machine's `idle_kw`."""
    turned_off_at: list[Moment] = []
    """Turn-offs of the last 24 hours, which count towards `max_per_day`."""


class Machine(Strict):
    """One machine. It runs one operation, or one batch, at a time."""

    id: Name
    group: Name | None = None
    """Its work centre. A mode may name the group in place of a machine."""
    kw: Amount | None = None
    """Its power while it works, for the modes that give none."""
    idle_kw: Amount = 0
    off_kw: Amount = 0
    powered: Literal["always", "first_to_last", "in_shifts"] = "always"
    """When people have it on: always, from its first run to its last, or during its shifts."""
    turn_off: TurnOffRule | None = None
    """Absent: never turned off."""
    unavailable: list[tuple[Moment, Moment]] = []
    changeovers: list[Changeover] = []
    shifts: list[Shift] | None = None
    """Its own weekly working hours, in place of the plant's. Empty: always open."""
    at_shift_end: AtShiftEnd = "avoid"
    """Whether a run must end before a break or closing, pauses for it, or runs on through it."""
    batch_capacity: Positive | None = None
    """Operations of one recipe may run together as a load, while their sizes fit this."""
    now: MachineNow | None = None


class Resource(Strict):
    """People, tools or fixtures that runs share."""

    id: Name
    capacity: Limit
    """How many there are. Outside its shifts there are none."""
    shifts: list[Shift] | None = None
    """Its own weekly working hours, in place of the plant's. Empty: always there."""
