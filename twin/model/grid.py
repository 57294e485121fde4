"""The planning grid, and how large it may be."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from twin.errors import InputError
from twin.model.arrays import NEVER, Floats, Ints

MOST_STEPS = 2_000_000
"""A search takes about 400 bytes for each step of its horizon."""
_MOST_CELLS = 10_000_000
_HAIR_STEPS = 1e-7


@dataclass(frozen=True)
class Grid:
    """Rounds minutes to steps."""

    step_minutes: float

    def up(self, minutes: float) -> int:
        """The first step edge at or after `minutes`."""
        return min(NEVER, math.ceil(minutes / self.step_minutes - _HAIR_STEPS))

    def down(self, minutes: float) -> int:
        """The last step edge at or before `minutes`."""
        return min(NEVER, math.floor(minutes / self.step_minutes + _HAIR_STEPS))

    def minutes(self, steps: float) -> float:
        """`steps` in minutes, free of float dust."""
        return round(steps * self.step_minutes, 9)


def require_steps(steps: int, place: str | None = None, rows: int = 1) -> None:
    """Refuse a horizon that would not fit in memory, with `rows` values for each step."""
    if steps > (most := min(MOST_STEPS, _MOST_CELLS // max(1, rows))):
        raise InputError(
            f"the plan would span {steps:,} steps and the most is {most:,}; "
            "raise `step_seconds` or shorten the horizon",
            place=place,
        )


def ints(values: Iterable[int]) -> Ints:
    """Whole numbers as an array."""
    return np.fromiter(values, dtype=np.int64)


def floats(values: Iterable[float | None]) -> Floats:
    """Numbers as an array, with NaN for None."""
    return np.array(list(values), dtype=float)


def offsets(counts: Iterable[int]) -> Ints:
    """Where each of several lists begins when they are joined, and then where the last ends."""
    return np.concatenate((np.zeros(1, np.int64), np.cumsum(ints(counts))))
