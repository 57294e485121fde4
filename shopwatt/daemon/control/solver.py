"""Runs the optimiser on threads of its own, one solve at a time."""

from __future__ import annotations

import logging
import threading
import time
from collections.abc import Callable

from optimisers import methods
from optimisers.outcome import Outcome
from twin.control.plan.request import Request
from twin.control.settings import ControlSettings
from twin.model.problem import Problem
from twin.search import Budget

OVERRUN_SECONDS = 10
"""A solve is given up when it has taken twice its budget and this much more."""
LONGEST_COUNTED_SECONDS = 300
"""Stands for the budget when that is in evaluations."""
MOST_STUCK = 4
_PREPARING = threading.Lock()

log = logging.getLogger(__name__)


def _prepare(method: str, problem: Problem | None) -> None:
    with _PREPARING:
        if methods.needs_compiling(method, problem):
            log.info("Compiling the optimiser, once. Work is planned by due dates meanwhile")
        methods.warm_up(method, problem)


class Solve:
    """One solve. A thread cannot be killed, so one that overruns is asked to stop and left."""

    def __init__(
        self, request: Request, budget: Budget, settings: ControlSettings, done: Callable[[], None]
    ) -> None:
        self._began: float | None = None
        seconds = LONGEST_COUNTED_SECONDS if budget.evaluations else budget.seconds
        self.budget_seconds = seconds
        self._cancelled = threading.Event()
        self._outcome: Outcome | str | None = None
        self.thread = threading.Thread(
            target=self._run, args=(request, budget, settings, done), name="solve", daemon=True
        )

    @property
    def seconds(self) -> float:
        """Since it began to search. Building the problem and compiling do not count."""
        return 0.0 if self._began is None else time.monotonic() - self._began

    @property
    def overran(self) -> bool:
        """Whether it is still running, long after it should have ended."""
        return self.thread.is_alive() and self.seconds > 2 * self.budget_seconds + OVERRUN_SECONDS

    def outcome(self) -> Outcome | str | None:
        """What was found, or why there is none; None while it is running."""
        if self._outcome is None and self.overran:
            self.cancel()
            return f"the optimiser had not answered after {self.seconds:.0f} s"
        return self._outcome

    def cancel(self) -> None:
        """Ask it to stop."""
        self._cancelled.set()

    def refuse(self, cause: str) -> None:
        """Fail without having run."""
        self._outcome = cause

    def _run(
        self, request: Request, budget: Budget, settings: ControlSettings, done: Callable[[], None]
    ) -> None:
        try:
            problem = request.problem
            _prepare(settings.method, problem)
            self._began = time.monotonic()
            self._outcome = methods.solve(
                problem, budget, settings.method, settings.parameters, stop=self._cancelled.is_set
            )
        except Exception as error:
            self._outcome = f"{type(error).__name__}: {error}"
        done()


class Solver:
    """Starts solves, and keeps count of those that never ended."""

    def __init__(self, settings: ControlSettings, done: Callable[[], None]) -> None:
        methods.optimiser(settings.method, settings.parameters)  # Refuses a misspelt one now.
        self._settings, self._done = settings, done
        self._solves: list[Solve] = []

    @property
    def stuck(self) -> bool:
        """Whether so many solves hang that only a restart helps."""
        return sum(solve.overran for solve in self._solves) >= MOST_STUCK

    def warm_up(self) -> None:
        """Load or compile the optimiser before it is first needed."""
        _prepare(self._settings.method, None)

    def begin(self, request: Request, budget: Budget) -> Solve:
        """Cancel any solve that is under way, and start this one."""
        self.cancel()
        solve = Solve(request, budget, self._settings, self._done)
        if self.stuck:
            solve.refuse(f"{MOST_STUCK} earlier solves have never ended")
        else:
            solve.thread.start()
        self._solves = [other for other in (*self._solves, solve) if other.thread.is_alive()]
        return solve

    def cancel(self, wait_seconds: float = 0) -> None:
        """Ask every solve to stop."""
        for solve in self._solves:
            solve.cancel()
            solve.thread.join(wait_seconds)
