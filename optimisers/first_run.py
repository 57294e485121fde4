"""The first search on a computer: a plan at once, while other processes compile the kernels.

`python -m optimisers.first_run KERNEL ...` is one of those processes.
"""

from __future__ import annotations

import hashlib
import importlib
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from optimisers.methods import DEFAULT_METHOD, missing_kernels, parameters_of, solve
from optimisers.outcome import Outcome, Progress, Stop
from twin.search import Budget

if TYPE_CHECKING:
    from twin.model.problem import Problem

IMPATIENT_SECONDS = 5.0
"""A search of no more than this does not wait for the compiler."""
FIRST_PLAN = (
    "This is only a first plan, because the search is still being compiled for this computer. "
    "For a better one, run the command again in half a minute, or ask for a search of more than "
    f"{IMPATIENT_SECONDS:g} seconds, which waits for the compiler."
)
_INTERPRETING_SECONDS = 2.0
_FIRST_EVALUATIONS = 100


def solve_soon(
    problem: Problem,
    budget: Budget,
    method: str = DEFAULT_METHOD,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    stop: Stop | None = None,
) -> Outcome:
    """As `solve`, for someone who is waiting. It may leave processes behind to finish compiling."""
    compilers = start_compiling(method, problem)
    first = None
    if compilers and method == DEFAULT_METHOD and budget.evaluations is None:
        first = first_plan(problem, budget, parameters, progress, stop)
    while any(compiler.poll() is None for compiler in compilers):
        if first and (budget.seconds <= IMPATIENT_SECONDS or (stop and stop())):
            return first._replace(notes=[*first.notes, FIRST_PLAN])
        time.sleep(0.05)
    return solve(problem, budget, method, parameters, progress, stop)


def first_plan(
    problem: Problem,
    budget: Budget,
    parameters: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    stop: Stop | None = None,
) -> Outcome:
    """The best of ever longer searches with interpreted kernels. It compiles nothing."""
    from optimisers.kernels.interpreter import interpreting
    from optimisers.memetic.search import search
    from twin.levers.plan_dispatch import dispatched
    from twin.model.shift_fit import require_runnable

    require_runnable(problem)
    settings, ends_at = parameters_of(DEFAULT_METHOD, parameters), time.perf_counter()
    ends_at += min(budget.seconds, _INTERPRETING_SECONDS)

    def is_over() -> bool:
        return time.perf_counter() > ends_at or bool(stop and stop())

    found, evaluations = list(filter(None, [problem.current()])), _FIRST_EVALUATIONS
    with interpreting():
        while evaluations == _FIRST_EVALUATIONS or not is_over():
            brief = Budget(evaluations=evaluations, seed=budget.seed)
            found.append(search(problem, brief, settings, None, is_over).schedule)
            evaluations *= 2
    best = min((dispatched(problem, each) for each in found), key=lambda each: each.verdict.rank)
    if progress:
        progress(0.0, best.verdict.figures.objective)
    return Outcome(best.schedule)


def start_compiling(method: str, problem: Problem) -> list[subprocess.Popen[bytes]]:
    """Share the kernels that are not cached among the cores. None start if there is no cache."""
    from twin.jit import cache_root

    families: dict[str, list[str]] = {}
    for kernel in missing_kernels(method, problem):
        name = f"{kernel.__module__}:{kernel.__name__}"
        # Those of one package call much the same kernels, which one process translates only once.
        families.setdefault(kernel.__module__.rpartition(".")[0], []).append(name)
    if not families or (root := cache_root()) is None:
        return []
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    shares: list[list[str]] = [[] for _ in range(min(cores or 1, len(families)))]
    for names in sorted(families.values(), key=len, reverse=True):
        min(shares, key=len).extend(names)
    try:
        return [
            subprocess.Popen(
                [sys.executable, "-m", __name__, str(root), *names],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd=Path(__file__).resolve().parent.parent,
                env=os.environ | {"NUMBA_CACHE_DIR": str(root.parent.parent)},
                start_new_session=True,
            )
            for names in shares
        ]
    except OSError:
        return []


def _compile(root: str, *names: str) -> None:
    """A second command that is started meanwhile waits here, and finds the work done."""
    tag = hashlib.sha256(" ".join(names[-1:]).encode()).hexdigest()[:12]
    with Path(root, f"compiling-{tag}.lock").open("w") as lock:
        if sys.platform != "win32":
            import fcntl

            os.nice(5)  # The first plan comes first.
            fcntl.flock(lock, fcntl.LOCK_EX)
        from optimisers.kernels.structs import prepare

        for name in names:
            module, _, kernel = name.partition(":")
            prepare(getattr(importlib.import_module(module), kernel))


if __name__ == "__main__":
    _compile(*sys.argv[1:])
