"""What the parts share: repeatable runs, and tables."""

from __future__ import annotations

import json
import time
import zlib
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from optimisers.methods import solve, warm_up
from optimisers.published.weighted import Utility
from twin.accounting import check
from twin.errors import InputError
from twin.model.base import validate
from twin.model.compile import compile_problem
from twin.model.plan import Figures
from twin.model.problem import Problem
from twin.model.scenario import Objective, Scenario
from twin.model.schedule import Schedule
from twin.search import Budget

UNTIL_IT_ENDS = 10**12
"""Evaluations for a run that its own generations end."""


class Result(NamedTuple):
    """The checker's figures of a run's plan, or of each plan of its front."""

    plans: list[Figures]
    cpu_seconds: float

    @property
    def best(self) -> Figures:
        return self.plans[0]

    @property
    def took(self) -> str:
        return f"{self.cpu_seconds:.{0 if self.cpu_seconds >= 10 else 1}f} s"


class Bench:
    """Runs on one thread with counted budgets, so that a busy computer gives the same figures."""

    def __init__(
        self,
        job_shops: Path | None = None,
        share: float = 1,
        every_case: bool = False,
        results: Path | None = None,
    ) -> None:
        self.job_shops, self.share, self.every_case = job_shops, share, every_case
        self._file, self._results = results, dict[str, Any]()
        if results and results.exists():
            try:
                self._results = json.loads(results.read_text(encoding="utf-8"))["runs"]
            except (OSError, ValueError, KeyError, TypeError):
                raise InputError(
                    "is not a file of this benchmark's results", file=results
                ) from None

    def scaled(self, amount: int) -> int:
        """Generations or evaluations, at this bench's share of the budget."""
        return max(1, round(amount * self.share))

    def run(
        self,
        problem: Problem,
        method: str,
        seed: int = 1,
        evaluations: int | None = None,
        **parameters: Any,
    ) -> Result:
        """One search. Without `evaluations`, the method's `parameters` must end it."""
        counted = UNTIL_IT_ENDS if evaluations is None else self.scaled(evaluations)

        def search() -> Sequence[Schedule]:
            outcome = solve(problem, Budget(evaluations=counted, seed=seed), method, parameters)
            return outcome.front or [outcome.schedule]

        warm_up(method, problem)
        return self.measured(problem, f"{method} {seed} {counted} {parameters}", search)

    def measured(
        self, problem: Problem, name: str, search: Callable[[], Sequence[Schedule]]
    ) -> Result:
        """The result of `search`, or that of an earlier run of this name on this problem."""
        key = (
            f"{name} {zlib.crc32(problem.scenario.model_dump_json(exclude_defaults=True).encode())}"
        )
        if key not in self._results:
            began = time.process_time()
            schedules = search()
            seconds = time.process_time() - began
            self._results[key] = [figures_of(problem, s).model_dump() for s in schedules], seconds
            if self._file:
                self._file.write_text(json.dumps({"runs": self._results}), encoding="utf-8")
        plans, seconds = self._results[key]
        return Result([Figures(**plan) for plan in plans], seconds)


def problem_from(document: dict[str, Any]) -> Problem:
    return compile_problem(validate(Scenario, document))


def aiming_at(scenario: Scenario, utility: Utility) -> Problem:
    """The scenario with a utility as its objective, scaled up so that solvers can round it."""
    objective = Objective(
        makespan_minutes=1000 * utility.per_minute, energy_kwh=1000 * utility.per_kwh
    )
    return compile_problem(scenario.model_copy(update={"objective": objective}))


def figures_of(problem: Problem, schedule: Schedule) -> Figures:
    """A plan's figures by the checker. A plan that breaks anything ends the benchmark."""
    verdict = check(problem, schedule)
    if verdict.faults or verdict.harm:
        raise RuntimeError(f"{problem.scenario.name}: harm {verdict.harm}, {verdict.faults[:3]}")
    return verdict.figures


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [f"| {' | '.join(map(str, row))} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def percent(share: float) -> str:
    return f"{100 * share:.1f} %"
