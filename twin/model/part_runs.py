"""What is left of a run that is partly done."""

from __future__ import annotations

import math

import numpy as np

from twin.model.jobs import Mode, Operation

_LEAST_MINUTES = 1.0
"""A run that should be over, and is not booked as finished, is given this long."""


def worked_minutes(mode: Mode, quantity: float | None, done: float | None, elapsed: float) -> float:
    """How far a run has come: by its pieces if they are known, else by its working time."""
    if done is not None and mode.minutes_each:
        return mode.fixed_minutes + mode.minutes_of(done)
    if done and quantity:
        return mode.run_minutes * min(1.0, done / quantity)
    return elapsed


def rest_of(mode: Mode, worked: float) -> Mode:
    """The rest of a run after `worked` minutes, on the machine that is set up for it."""
    left = round(mode.run_minutes - worked, 9)
    if left <= 0:
        left = min(_LEAST_MINUTES, mode.run_minutes)
    worked = mode.run_minutes - left
    update: dict[str, object] = {
        "minutes": left,
        "needs": mode.needs_after(worked),
        "is_rest": True,
    }
    if mode.minutes_each:
        update["for_quantity"] = min(mode.for_quantity or 0, left / mode.minutes_each)
    if mode.profile_kw is not None:
        known = np.minimum(np.arange(len(mode.profile_kw) + 1), mode.run_minutes)
        energy = np.concatenate(([0], np.cumsum(np.diff(known) * mode.profile_kw)))
        edges = worked + np.minimum(np.arange(math.ceil(left) + 1), left)
        kw = np.diff(np.interp(edges, known, energy)) / np.diff(edges)
        update["profile_kw"] = kw.round(9).tolist()
    return mode.model_copy(update=update)


def interrupted(operation: Operation, choice: int, worked: float) -> Operation:
    """The rest of a run that has `worked` in one mode. It runs alone, and waits for nothing."""
    own = operation.modes[choice]
    modes = [
        rest_of(mode, worked) if mode is own else _rest_elsewhere(mode, own, worked)
        for mode in operation.modes
    ]
    alone = [mode.model_copy(update={"recipe": None}) for mode in modes]
    update = {"modes": alone, "pinned": False, "min_wait_minutes": 0, "max_wait_minutes": None}
    return operation.model_copy(update=update)


def _rest_elsewhere(mode: Mode, begun: Mode, worked: float) -> Mode:
    """The rest in another `mode` of a run that has `worked` in `begun`. It is set up anew."""
    if not (mode.minutes_each and begun.minutes_each):
        return rest_of(mode, mode.run_minutes * worked / begun.run_minutes)
    pieces = rest_of(begun, worked).for_quantity or 0
    minutes = round(mode.fixed_minutes + mode.minutes_of(pieces), 9)
    return mode.model_copy(update={"minutes": minutes, "for_quantity": pieces, "is_rest": True})


def slowed(mode: Mode, minutes: float, idle_kw: float) -> Mode:
    """A run that lasts at least `minutes`, because it first waits for its pieces."""
    waiting = math.ceil(round(minutes - mode.run_minutes, 9))
    if waiting <= 0:
        return mode
    profile_kw = mode.profile_kw or [mode.kw or 0.0] * math.ceil(mode.run_minutes)
    update = {"profile_kw": [idle_kw] * waiting + profile_kw, "minutes": mode.run_minutes + waiting}
    return mode.model_copy(update=update | {"kw": None})
