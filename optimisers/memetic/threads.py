"""Spends a budget on some threads, in short batches, by the clock or by counting work."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

from optimisers.kernels.random_state import RandomState
from optimisers.outcome import Progress, Stop
from twin.search import Budget

Task = TypeVar("Task")
Result = TypeVar("Result")

WORK_PER_EVALUATION = 10_000
"""Kernels count their work in units of about a nanosecond."""
_LONGEST_BATCH, _SHORTEST_BATCH, _BATCHES = 4_000_000, 30_000, 40
_CALL_WORK = 4_000
_REPORT_NS = 50_000_000


class ThreadBudget:
    """One thread's share of the budget. Its time is in nanoseconds, or in work."""

    def __init__(self, threads: Threads, number: int, seed: np.random.SeedSequence) -> None:
        self.threads, self.number = threads, number
        self.random = np.random.default_rng(seed)
        self.rng = RandomState(state=self.random.integers(2**62))
        self.work = 0

    @property
    def now(self) -> int:
        """How much of the search's `total` is spent."""
        return (
            self.work
            if self.threads.counts_work
            else time.perf_counter_ns() - self.threads.began_ns
        )

    def is_before(self, until: float) -> bool:
        """Whether the search may go on."""
        if self.number == 0:
            self.threads.attend()
        return self.now < until and not self.threads.stopped

    def spend(self, work: int) -> None:
        """Count a call of a kernel."""
        self.work += work + _CALL_WORK

    def batches(self, until: float, count: int = _BATCHES) -> Iterator[tuple[float, int]]:
        """The share that is done of the time from now to `until`, and the work to do next."""
        began = self.now
        batch = min(max((until - began) / count, _SHORTEST_BATCH), _LONGEST_BATCH)
        while self.is_before(until):
            now = self.now
            yield min(1.0, (now - began) / (until - began)), int(max(1, min(batch, until - now)))


class Threads:
    """The threads of one search. The first is the caller's, and alone uses the callbacks."""

    def __init__(self, budget: Budget, progress: Progress | None, stop: Stop | None) -> None:
        self.began_ns = self._reported_ns = time.perf_counter_ns()
        self.counts_work = budget.evaluations is not None
        self.total = int(budget.seconds * 1e9)
        if budget.evaluations is not None:
            self.total = budget.evaluations * WORK_PER_EVALUATION // budget.threads
        seeds = np.random.SeedSequence(budget.seed % 2**64).spawn(budget.threads)
        self.budgets = [ThreadBudget(self, number, seed) for number, seed in enumerate(seeds)]
        self.lead = self.budgets[0]
        self.stopped = False
        self.objective: Callable[[], float] | None = None
        """The best objective so far, for progress."""
        self._progress, self._stop = progress, stop
        self._pool = ThreadPoolExecutor(max(1, budget.threads - 1), "search")

    @property
    def evaluations(self) -> int:
        """The work of all threads so far."""
        return sum(budget.work for budget in self.budgets) // WORK_PER_EVALUATION

    def attend(self) -> None:
        """Ask whether to stop, and report progress if that is due."""
        self.stopped = self.stopped or bool(self._stop and self._stop())
        if self._progress and self.objective and time.perf_counter_ns() > self._reported_ns:
            self._progress(min(1.0, self.lead.now / max(1, self.total)), self.objective())
            self._reported_ns = time.perf_counter_ns() + _REPORT_NS

    def each(self, function: Callable[[Task], Result], tasks: Sequence[Task]) -> list[Result]:
        """`function` of one task on each thread."""
        others = [self._pool.submit(function, task) for task in tasks[1:]]
        return [function(tasks[0]), *(future.result() for future in others)]

    def close(self) -> None:
        """End the other threads, even in mid-task."""
        self.stopped = True
        self._pool.shutdown()
