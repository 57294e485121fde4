"""Runs the engine and CP-SAT on one instance after another, and lists the instances."""

from __future__ import annotations

import csv
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.engine import cases
from benchmarks.engine.cpsat import CpSat, UnsupportedError
from connectors.formats import with_due_dates
from optimisers.methods import solve
from shopwatt import Scenario, load_scenario
from twin.accounting import check
from twin.model.compile import compile_problem
from twin.model.problem import Problem
from twin.model.schedule import Schedule
from twin.search import Budget

_GENERATED = (
    (cases.capped, 10, 10),
    (cases.capped, 50, 10),
    (cases.demand, 10, 6),
    (cases.turn_off, 12, 8),
    (cases.speeds, 10, 10),
    (cases.speeds, 50, 10),
    (cases.tariff, 20, 8),
    (cases.level, 6, 6),
    (cases.peak, 8, 6),
)


class Instance(NamedTuple):
    """A scenario to race on, and the best objective that others have reached."""

    group: str
    name: str
    load: Callable[[], Scenario]
    record: float | None = None


def generated() -> Iterator[Instance]:
    """One or two cases of each kind."""
    for make, jobs, machines in _GENERATED:
        name = f"{make.__name__.replace('_', '-')}-{jobs}x{machines}"
        yield Instance("generated", name, partial(load_scenario, make(jobs, machines)))


def in_folder(folder: Path) -> Iterator[Instance]:
    """The instances that the folder's `best-known.csv` lists, or else all of them.

    That table has the columns file, due_factor and best_known. A `records.csv` with the columns
    case and objective gives records to files named after its cases.
    """
    if (folder / "best-known.csv").exists():
        for row in _rows(folder / "best-known.csv"):
            path, factor = folder / row["file"], float(row.get("due_factor") or 0)
            group = path.parent.name + (", tardiness" if factor else "")
            yield Instance(group, path.stem, partial(_load, path, factor), float(row["best_known"]))
        return
    records = _rows(folder / "records.csv") if (folder / "records.csv").exists() else []
    for path in sorted(folder.rglob("*")):
        if path.suffix in (".json", ".toml", ".txt", ".fjs") and path.stem != "LICENSE":
            own = [
                float(r["objective"]) for r in records if r["case"] == path.stem and r["objective"]
            ]
            yield Instance(
                path.parent.name, path.stem, partial(_load, path, 0), min(own, default=None)
            )


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def _load(path: Path, due_factor: float) -> Scenario:
    scenario = load_scenario(path)
    return with_due_dates(scenario, due_factor) if due_factor else scenario


def objective_of(problem: Problem, schedule: Schedule) -> float | None:
    """By the plain checker; None for a schedule that breaks a rule or a limit."""
    verdict = check(problem, schedule)
    return None if verdict.faults or verdict.harm else verdict.figures.objective


def race(instance: Instance, budget: Budget, worker_counts: Sequence[int]) -> dict[str, Any]:
    """Each solver's objective against seconds. The last point of a curve is its result."""
    problem = compile_problem(instance.load())
    first = solve(problem, Budget(evaluations=0)).schedule
    curve: list[tuple[float, float | None]] = [(0.0, objective_of(problem, first))]
    began = time.perf_counter()
    outcome = solve(
        problem, budget, progress=lambda _, best: curve.append((time.perf_counter() - began, best))
    )
    curve.append((time.perf_counter() - began, objective_of(problem, outcome.schedule)))
    result = {"group": instance.group, "name": instance.name, "record": instance.record}
    rivals: dict[int, list[tuple[float, float | None]]] = {}
    try:
        model = CpSat(problem, first) if worker_counts else None
    except UnsupportedError as feature:
        print(f"{instance.name}: the CP-SAT model has no {feature}")
        model = None
    for workers in worker_counts:
        if model:
            found = model.search(budget.seconds, workers, budget.seed)
            points = ((second, objective_of(problem, schedule)) for second, schedule in found)
            rivals[workers] = [point for point in points if point[1] is not None]
    return result | {"seconds": budget.seconds, "engine": curve, "cpsat": rivals}
