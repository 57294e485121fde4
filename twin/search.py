"""What an optimiser is to the code that is handed one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from twin.model.problem import Problem
    from twin.model.schedule import Schedule


@dataclass(frozen=True)
class Budget:
    """How much to search. With `evaluations` the clock is ignored, so a run can be repeated."""

    seconds: float = 5.0
    evaluations: int | None = None
    threads: int = 1
    seed: int = 0


Optimiser = Callable[["Problem", Budget], "Schedule"]
"""Returns a schedule that breaks no rule, and is no worse than the problem's current one."""
