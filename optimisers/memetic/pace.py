"""Spends a budget in short batches, by the clock or by counting work."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator

from twin.search import Budget

WORK_PER_EVALUATION = 10_000
"""Kernels count their work in units of about a nanosecond."""
_LONGEST_BATCH, _SHORTEST_BATCH, _BATCHES = 2_000_000, 20_000, 60
_CALL_WORK = 3_000


class Pace:
    """One thread's view of the budget. Its time is in nanoseconds, or in work done."""

    def __init__(self, budget: Budget, began_ns: int, interrupted: Callable[[], bool]) -> None:
        self._began_ns = began_ns if budget.evaluations is None else None
        self.interrupted = interrupted
        self.work = 0
        self.total = (
            int(budget.seconds * 1e9)
            if budget.evaluations is None
            else budget.evaluations * WORK_PER_EVALUATION // budget.threads
        )

    @property
    def now(self) -> int:
        """How much of `total` is spent."""
        return self.work if self._began_ns is None else time.perf_counter_ns() - self._began_ns

    def is_before(self, until: float) -> bool:
        """Whether the search may go on."""
        return self.now < until and not self.interrupted()

    def spend(self, work: int) -> None:
        """Count a call of a kernel."""
        self.work += work + _CALL_WORK

    def batches(self, until: float) -> Iterator[tuple[float, int]]:
        """The share that is done of the time from now to `until`, and the work to do next."""
        began = self.now
        batch = min(max((until - began) / _BATCHES, _SHORTEST_BATCH), _LONGEST_BATCH)
        while (now := self.now) < until and not self.interrupted():
            yield (now - began) / (until - began), int(min(batch, until - now)) + 1
