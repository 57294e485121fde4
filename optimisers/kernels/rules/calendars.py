"""The shifts of machines whose runs pause, or run on, when a shift ends.

A machine whose runs must avoid a closing needs none of this: its closings are unavailable spans.
"""

from __future__ import annotations

from optimisers.kernels.structs import Struct, inlined
from twin.model.arrays import Floats, Ints


class Calendars(Struct):
    """Tables of `horizon + 1` entries, which machines with the same shifts share.

    Before step 0 and past the horizon every step counts as open.
    """

    horizon: int
    first: Ints  # per machine: where its table begins; -1: it has none
    pauses: Ints  # per machine
    pause_kw: Floats  # per machine
    worked_before: Ints  # per step: how many earlier steps are open
    open_step: Ints  # the open steps in order
    closes_at: Ints  # per step: the first closed one from there; NEVER: none


@inlined
def worked_before(calendars: Calendars, machine: int, step: int) -> int:
    """How many steps are open from step 0 until `step`."""
    within = min(max(step, 0), calendars.horizon)
    return calendars.worked_before[calendars.first[machine] + within] + step - within


@inlined
def open_step(calendars: Calendars, machine: int, number: int) -> int:
    """The open step that has `number` open steps before it."""
    within = min(max(number, 0), calendars.horizon)
    return calendars.open_step[calendars.first[machine] + within] + number - within


@inlined
def closes_at(calendars: Calendars, machine: int, step: int) -> int:
    """The first closed step from `step`."""
    return calendars.closes_at[calendars.first[machine] + min(max(step, 0), calendars.horizon)]


@inlined
def unbroken(calendars: Calendars, machine: int, step: int, steps: int) -> int:
    """How many of `steps` working steps from an open step pass before a pause."""
    if calendars.pauses[machine]:
        return min(steps, closes_at(calendars, machine, step) - step)
    return steps


@inlined
def first_opening(calendars: Calendars, machine: int, step: int, steps: int) -> int:
    """The first step from `step` that begins so many open steps in a row."""
    while True:
        closes = closes_at(calendars, machine, step)
        if closes >= step + steps:
            return step
        step = open_step(calendars, machine, worked_before(calendars, machine, closes))
