"""How long a search may take, so that urgent news is answered in the solve time and a second."""

from __future__ import annotations

import time
from dataclasses import replace

from twin.search import Budget

SHORTEST_SECONDS = 0.3
ALLOWANCE_SECONDS = 0.2
"""What we take of that second. The rest is for the broker, and for being wrong."""
_FADING = 0.7
_LONGEST_FINISH_SECONDS = 2
"""Anything longer is taken for a stall that will not repeat."""


class Deadline:
    """Counts from the oldest unanswered news. In a large plant, checking and saving a plan takes
    much of a second, so the time that this lately took comes off the search."""

    def __init__(self) -> None:
        self._answer_by: float | None = None
        self._finishing_seconds = 0.0

    def owe(self, arrived_at: float, budget: Budget) -> None:
        """Note news that arrived at this monotonic time."""
        if self._answer_by is None:
            self._answer_by = arrived_at + budget.seconds + ALLOWANCE_SECONDS

    def settle(self) -> None:
        """Nothing is owed any more."""
        self._answer_by = None

    def finished_in(self, seconds: float) -> None:
        """Note how long after the end of its budget a search's plan went out."""
        seconds = min(seconds, _LONGEST_FINISH_SECONDS)
        self._finishing_seconds = max(seconds, _FADING * self._finishing_seconds)

    def fit(self, budget: Budget) -> Budget:
        """`budget`, cut to the time that is left."""
        seconds = min(budget.seconds, max(self._left_seconds(), SHORTEST_SECONDS))
        return replace(budget, seconds=seconds)

    def _left_seconds(self) -> float:
        if self._answer_by is None:
            return float("inf")
        return self._answer_by - self._finishing_seconds - time.monotonic()
