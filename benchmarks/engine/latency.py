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
from optimisers.methods import solve
from twin.model.compile import compile_problem
from twin.search import Budget


def replans(threads: int) -> None:
    """500 operations after a curtailment, in a second and in thirty."""
    for make in (cases.capped, cases.flowing):
        document = make(50, 10)
        current = shopwatt.plan(shopwatt.load_scenario(document), seconds=2, threads=threads)
        scenario = shopwatt.load_scenario(cases.curtailed(document, current))
        quick, slow = (shopwatt.plan(scenario, seconds=s, threads=threads) for s in (1, 30))
        print(
            f"Re-plan, {make.__name__}: {quick.status}, {quick.figures.objective:,.1f} in 1 s and "
            f"{slow.figures.objective:,.1f} in 30 s "
            f"({quick.figures.objective / slow.figures.objective - 1:+.1%})"
        )


def sizes(threads: int) -> None:
    """The time to a first plan, and the memory of a whole command that searches for a second."""
    for make in (cases.capped, cases.speeds):
        for jobs in (200, 2000):
            document = make(jobs, 20)
            problem, began = compile_problem(shopwatt.load_scenario(document)), time.perf_counter()
            solve(problem, Budget(evaluations=0))
            first_seconds = time.perf_counter() - began
            seconds, megabytes = _command(document, 1, threads)
            print(
                f"{make.__name__}, {problem.size:,} operations: first plan in "
                f"{first_seconds:.3f} s; `plan --seconds 1` takes {seconds:.1f} s "
                f"and {megabytes:,.0f} MB"
            )


def start_up(threads: int) -> None:
    """The time outside the search, with an empty cache and then with a warm one."""
    with tempfile.TemporaryDirectory() as cache:
        for run in ("first", "second"):
            seconds, _ = _command(cases.capped(10, 10), 0, threads, NUMBA_CACHE_DIR=cache)
            print(f"Outside the search, {run} run: {seconds:.1f} s")


def _command(
    document: cases.Document, seconds: float, threads: int, **variables: str
) -> tuple[float, float]:
    """The seconds and peak megabytes of `shopwatt plan`, which must find a feasible plan."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.json")
        path.write_text(json.dumps(document))
        flags = ["--seconds", str(seconds), "--threads", str(threads), "--json"]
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
