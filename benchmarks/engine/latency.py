"""How soon the engine answers: warm re-plans, very large cases, and starting the command."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import shopwatt
from benchmarks.engine import cases
from optimisers.methods import solve, warm_up
from twin.model.compile import compile_problem
from twin.search import Budget

_A_SECOND = 100_000
"""The evaluations that one thread makes in about a second."""


def replans(threads: int, seed: int) -> None:
    """500 operations after a curtailment, with about a second's work and with thirty times that."""
    for make in (cases.capped, cases.flowing):
        document = make(50, 10, seed)
        current = shopwatt.plan(shopwatt.load_scenario(document), evaluations=4 * _A_SECOND)
        scenario = shopwatt.load_scenario(cases.curtailed(document, current))
        quick, slow = (
            shopwatt.plan(scenario, evaluations=seconds * threads * _A_SECOND, threads=threads)
            for seconds in (1, 30)
        )
        print(
            f"Re-plan, {make.__name__}: {quick.status}, {quick.figures.objective:,.1f} in 1 s and "
            f"{slow.figures.objective:,.1f} in 30 s "
            f"({quick.figures.objective / slow.figures.objective - 1:+.1%})"
        )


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
