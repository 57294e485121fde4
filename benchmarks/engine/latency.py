"""How soon the engine answers: warm re-plans, very large cases, and starting the command."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import shopwatt
from benchmarks.engine import cases, mornings
from optimisers.methods import solve, warm_up
from twin.accounting import check
from twin.model.compile import compile_problem
from twin.model.plan import Plan
from twin.model.problem import Problem
from twin.model.schedule import Schedule
from twin.search import Budget

_A_SECOND = 100_000
"""The evaluations that one thread makes in about a second."""


def _searched(problem: Problem, seconds: float, threads: int, seed: int) -> Schedule:
    evaluations = int(seconds * threads * _A_SECOND)
    return solve(problem, Budget(evaluations=evaluations, threads=threads, seed=seed)).schedule


def _objectives(problem: Problem, *schedules: Schedule) -> str:
    verdicts = [check(problem, schedule) for schedule in schedules]
    one, other = (verdict.figures.objective for verdict in verdicts)
    broken = ", with violations" * any(verdict.faults or verdict.harm for verdict in verdicts)
    return f"{one:,.1f} against {other:,.1f} ({one / other - 1:+.1%}{broken})"


def _first_plan(document: cases.Document, threads: int) -> Plan:
    scenario, evaluations = shopwatt.load_scenario(document), 4 * threads * _A_SECOND
    return shopwatt.plan(scenario, evaluations=evaluations, threads=threads)


def _replan(name: str, problem: Problem, threads: int, seed: int) -> None:
    quick, slow = (_searched(problem, seconds, threads, seed) for seconds in (1, 30))
    print(f"Re-plan in 1 s and in 30 s, {name}: {_objectives(problem, quick, slow)}", flush=True)


def replans(threads: int, seed: int) -> None:
    """500 operations after a curtailment, with about a second's work and with thirty times that."""
    for make in (cases.capped, cases.flowing):
        document = make(50, 10, seed)
        curtailed = cases.curtailed(document, _first_plan(document, threads))
        _replan(make.__name__, compile_problem(shopwatt.load_scenario(curtailed)), threads, seed)


def works_replans(threads: int, seed: int) -> None:
    """The same for a works of 120 orders with a crew and shifts, that loses a machine or people."""
    document = cases.works(120, 5, seed)
    plan = _first_plan(document, threads)
    for event in ("breakdown", "half a crew"):
        _replan(event, mornings.disturbed(document, plan, event), threads, seed)


def keeping(threads: int, seed: int) -> None:
    """How much of its plan that works keeps, and at what cost beside a fresh plan."""
    document = cases.works(120, 5, seed)
    plan = _first_plan(document, threads)
    next_day = mornings.after_a_day(document, plan)
    billed = next_day["supply"] | {"month_peak_kw": mornings.first_peak_kw(document, plan)}
    for name, changed, minutes in (
        ("A day to plan", next_day | {"supply": billed}, mornings.DAY_MINUTES),
        ("The same, with its peak forgotten", next_day, mornings.DAY_MINUTES),
        ("A new order", mornings.with_new_order(document, seed), 0),
    ):
        problem = mornings.keeping_to(changed, plan, minutes)
        kept = _searched(problem, 4, threads, seed)
        fresh = _searched(replace(problem, previous=None), 4, threads, seed)
        share = mornings.kept_share(problem, kept)
        print(f"{name}: {share:.1%} kept, {_objectives(problem, kept, fresh)}", flush=True)


def sizes(threads: int, seed: int) -> None:
    """The time to a first plan, and the memory of a whole command that searches for a second."""
    for make in (cases.capped, cases.speeds):
        for jobs in (200, 2000):
            document = make(jobs, 20, seed)
            problem = compile_problem(shopwatt.load_scenario(document))
            warm_up(problem=problem)
            began = time.perf_counter()
            solve(problem, Budget(evaluations=0))
            first_seconds = time.perf_counter() - began
            seconds, megabytes = _command(document, 1, threads)
            print(
                f"{make.__name__}, {problem.size:,} operations: first plan in "
                f"{first_seconds:.3f} s; `plan --seconds 1` takes {seconds:.1f} s "
                f"and {megabytes:,.0f} MB"
            )


def start_up(threads: int, seed: int) -> None:
    """The time to a plan with an empty cache, to the kernels, and to a plan once they are there."""
    for document in (cases.capped(10, 10, seed), cases.works(30, 2, seed)):
        with tempfile.TemporaryDirectory() as cache:
            first, _ = _command(document, 5, threads, NUMBA_CACHE_DIR=cache)
            rest, _ = _command(document, 0, threads, "--evaluations", "0", NUMBA_CACHE_DIR=cache)
            warm, _ = _command(document, 0, threads, NUMBA_CACHE_DIR=cache)
            print(
                f"{len(document['jobs'])} jobs: a first plan in {first:.1f} s, compiled after "
                f"{first + rest:.1f} s, and then {warm:.1f} s outside the search"
            )


def _command(
    document: cases.Document, seconds: float, threads: int, *more: str, **variables: str
) -> tuple[float, float]:
    """The seconds and peak megabytes of `shopwatt plan`, which must find a feasible plan."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.json")
        path.write_text(json.dumps(document))
        flags = ["--seconds", str(seconds), "--threads", str(threads), "--json", *more]
        began = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, "-m", "shopwatt", "plan", str(path), *flags],
            stdout=subprocess.DEVNULL,
            env=os.environ | variables,
        )
        _, status, usage = os.wait4(child.pid, 0)
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            raise subprocess.CalledProcessError(child.returncode, child.args)
        return time.perf_counter() - began, usage.ru_maxrss / 1024
