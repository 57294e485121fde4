"""Runs the engine and a peer on one instance after another, and lists the instances."""

from __future__ import annotations

import csv
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from benchmarks.engine import cases
from benchmarks.engine.peers import SETTINGS, Peer, UnsupportedError
from benchmarks.engine.report import Result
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
    (cases.two_stage, 50, 20),
    (cases.no_wait, 30, 10),
    (cases.crews, 15, 6),
    (cases.project, 60, 4),
    (cases.works, 30, 2),
    (cases.nights, 20, 5),
)
_SUFFIXES = (".json", ".toml", ".txt", ".fjs")


class Instance(NamedTuple):
    """A scenario to race on, and the best objective that others have reached."""

    group: str
    name: str
    load: Callable[[], Scenario]
    record: float | None = None


def generated(seed: int) -> Iterator[Instance]:
    """One or two cases of each kind."""
    for make, jobs, machines in _GENERATED:
        name = f"{make.__name__.replace('_', '-')}-{jobs}x{machines}"
        yield Instance("generated", name, partial(load_scenario, make(jobs, machines, seed)))


def in_folder(folder: Path) -> Iterator[Instance]:
    """The instances that the folder's table lists, or else all of them.

    A `best-known.csv` or `records.csv` with the columns file, best_known and perhaps due_factor
    lists them. One with the columns case and objective gives records to files of those names.
    """
    tables = [
        path for name in ("best-known.csv", "records.csv") if (path := folder / name).exists()
    ]
    rows = _rows(tables[0]) if tables else []
    if rows and "file" in rows[0]:
        for row in rows:
            path, factor = folder / row["file"], float(row.get("due_factor") or 0)
            group = path.parent.name + (", tardiness" if factor else "")
            yield Instance(group, path.stem, partial(_load, path, factor), float(row["best_known"]))
        return
    for path in sorted(folder.rglob("*")):
        is_plan = path.name.endswith(".plan.json")
        if path.suffix in _SUFFIXES and path.stem != "LICENSE" and not is_plan:
            own = [float(r["objective"]) for r in rows if r["case"] == path.stem and r["objective"]]
            record = min(own, default=None)
            yield Instance(path.parent.name, path.stem, partial(_load, path, 0), record)


def _rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def _load(path: Path, due_factor: float) -> Scenario:
    scenario = load_scenario(path)
    return with_due_dates(scenario, due_factor) if due_factor else scenario


def objective_of(problem: Problem, schedule: Schedule | None) -> float | None:
    """By the plain checker; None for a schedule that breaks a rule or a limit."""
    verdict = schedule and check(problem, schedule)
    return (
        verdict.figures.objective if verdict and not verdict.faults and not verdict.harm else None
    )


def race(instance: Instance, budget: Budget, settings: Sequence[str]) -> Result:
    """The engine's objective, and the peer's under each of some settings."""
    problem = compile_problem(instance.load())
    first = solve(problem, Budget(evaluations=0)).schedule
    began = time.process_time()
    found = solve(problem, budget).schedule
    result = Result(
        instance.group,
        instance.name,
        instance.record,
        objective_of(problem, first),
        objective_of(problem, found),
        time.process_time() - began,
    )
    peer = _peer_for(problem, first) if settings else None
    if peer is None:
        return result
    began = time.process_time()
    plans = {name: peer.search(budget.seconds, budget.seed, **SETTINGS[name]) for name in settings}
    cpu_seconds = (time.process_time() - began) / len(settings)
    objectives = {name: objective_of(problem, plan) for name, plan in plans.items()}
    return result._replace(peer=peer.name, peer_objectives=objectives, peer_cpu_seconds=cpu_seconds)


def _peer_for(problem: Problem, first: Schedule) -> Peer | None:
    """PyJobShop if it can state the problem, or else our own CP-SAT model if that can."""
    from benchmarks.engine.cpsat import CpSat
    from benchmarks.engine.pyjobshop_peer import PyJobShop

    for model in (PyJobShop, CpSat):
        with suppress(UnsupportedError):
            return model(problem, first)
    return None
