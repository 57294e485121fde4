"""The Python API: load a scenario, plan it, check a plan."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from connectors.scenario_file import SETTINGS_TABLES, read_document, scenario_from
from optimisers.methods import DEFAULT_METHOD, solve
from optimisers.pareto import trade_off
from twin.accounting import to_plan, to_schedule
from twin.errors import InputError
from twin.model.base import validate
from twin.model.compile import compile_problem
from twin.model.plan import Plan
from twin.model.scenario import Scenario
from twin.search import Budget

__all__ = ["InputError", "Plan", "Scenario", "check", "load_scenario", "pareto", "plan"]

_MOST_THREADS, _MOST_THREADS_UNASKED, _MOST_SECONDS = 256, 4, 1e7


def load_scenario(source: str | os.PathLike[str] | Mapping[str, Any]) -> Scenario:
    """The scenario in a file, or in a mapping with a file's keys. Raises InputError."""
    if isinstance(source, Mapping):
        return scenario_from(dict(source), Path("<scenario>"))
    return scenario_in(read_document(Path(source)), Path(source))


def scenario_in(document: dict[str, Any], path: Path) -> Scenario:
    """The scenario in a file's keys, which may also hold the daemon's settings."""
    if document.keys().isdisjoint(SETTINGS_TABLES):
        return scenario_from(document, path)
    from shopwatt.settings import configuration_from  # Slow to import, but it finds misspelt keys.

    return configuration_from(document, path).scenario


def plan(
    scenario: Scenario,
    *,
    seconds: float = 5.0,
    evaluations: int | None = None,
    threads: int | None = None,
    seed: int = 0,
    method: str = DEFAULT_METHOD,
    parameters: Mapping[str, Any] | None = None,
    progress: Callable[[float, float], None] | None = None,
    stop: Callable[[], bool] | None = None,
) -> Plan:
    """The best plan found in `seconds` or, repeatably, in so many `evaluations`.

    `progress` is told the share of the budget that is spent and the best objective. Once `stop`
    returns True, the best plan so far is returned. Raises InputError.
    """
    problem, budget = compile_problem(scenario), budget_of(seconds, evaluations, threads, seed)
    outcome = solve(problem, budget, method, parameters, progress, stop)
    return to_plan(problem, outcome.schedule, outcome.notes)


def pareto(
    scenario: Scenario,
    first: str,
    second: str,
    *,
    seconds: float = 5.0,
    evaluations: int | None = None,
    threads: int | None = None,
    seed: int = 0,
) -> list[Plan]:
    """The plans that no other found beats on both of two figures, best on the first to begin."""
    problem, budget = compile_problem(scenario), budget_of(seconds, evaluations, threads, seed)
    outcome = trade_off(problem, (first, second), budget)
    return [to_plan(problem, schedule, outcome.notes) for schedule in outcome.front]


def check(scenario: Scenario, plan: Plan | Mapping[str, Any]) -> Plan:
    """`plan` with its status, figures and violations worked out afresh from its starts and modes.

    Raises InputError if it does not hold each of the scenario's operations once.
    """
    problem = compile_problem(scenario)
    given = plan if isinstance(plan, Plan) else validate(Plan, plan)
    return to_plan(problem, to_schedule(problem, given), given.notes)


def budget_of(seconds: float, evaluations: int | None, threads: int | None, seed: int) -> Budget:
    """A checked budget. Counted evaluations default to one thread, to repeat on any computer."""
    if math.isnan(seconds) or not 0 <= seconds <= _MOST_SECONDS:
        raise InputError(f"must be from 0 to {_MOST_SECONDS:,.0f}", place="seconds")
    if evaluations is not None and not 0 <= evaluations <= 10**12:
        raise InputError("must be from 0 to 1,000,000,000,000", place="evaluations")
    if threads is None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        threads = min(cores or 1, _MOST_THREADS_UNASKED) if evaluations is None else 1
    if not 1 <= threads <= _MOST_THREADS:
        raise InputError(f"must be from 1 to {_MOST_THREADS}", place="threads")
    return Budget(seconds, evaluations, threads, seed)
