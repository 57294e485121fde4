"""A solution to a compiled problem: what optimisers return and the checker judges."""

from __future__ import annotations

from typing import NamedTuple

from twin.model.arrays import Floats, Ints


class Off(NamedTuple):
    """A turn-off, in steps. With no `ready` the machine stays off to the end."""

    machine: int
    off: int
    ready: int | None


class Schedule(NamedTuple):
    """A start step and a mode (an index into `Problem.modes`) for every operation."""

    start: Ints
    mode: Ints
    turn_offs: tuple[Off, ...] = ()
    battery_kw: Floats | None = None
    """Per battery and step, what it gives. None: the batteries rest."""
