"""What the parts share: timed runs, tables and plots."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from optimisers.methods import solve
from optimisers.outcome import Outcome
from optimisers.published.weighted import Utility
from twin.accounting import check
from twin.model.base import validate
from twin.model.compile import compile_problem
from twin.model.plan import Figures
from twin.model.problem import Problem
from twin.model.scenario import Objective, Scenario
from twin.model.schedule import Schedule
from twin.search import Budget

THREADS = 2
METHOD, MEMETIC, OTHER, GREY = "#d95f02", "#1b6ca8", "#1b9e77", "#8a8a8a"
Tables = dict[str, str]


@dataclass(frozen=True)
class Bench:
    """Where the data and the images are, and how long to search."""

    data: Path
    images: Path
    time_factor: float

    def budget(self, seconds: float, seed: int = 1) -> Budget:
        return Budget(seconds * self.time_factor, threads=THREADS, seed=seed)

    def run(
        self, problem: Problem, method: str, seconds: float, seed: int = 1, **parameters: Any
    ) -> Outcome:
        return solve(problem, self.budget(seconds, seed), method, parameters)

    def time(self, seconds: float) -> str:
        """How long `run` searches for."""
        return f"{seconds * self.time_factor:g} s"

    @contextmanager
    def plot(self, name: str, rows: int, columns: int) -> Iterator[list[Any]]:
        """The axes of an image, which is saved on leaving."""
        figure = Figure(figsize=(10, 3.1 * rows), layout="constrained")
        axes = list(figure.subplots(rows, columns, squeeze=False).flat)
        for each in axes:
            each.spines[["top", "right"]].set_visible(False)
        yield axes
        legend = axes[0].get_legend_handles_labels()
        figure.legend(*legend, loc="outside upper center", ncols=5, frameon=False)
        self.images.mkdir(parents=True, exist_ok=True)
        figure.savefig(self.images / f"methods-{name}.png", dpi=80)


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
