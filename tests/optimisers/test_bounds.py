"""Every kernel of the engine, once with each index checked."""

import subprocess
import sys

from tests.support.commands import ROOT, environment

SCRIPT = """
from benchmarks.engine import cases
from optimisers.kernels.structs import ints
from optimisers.kernels.timelines.timeline import lay_out
from optimisers.memetic.site import Site
from optimisers.memetic.candidates import new_timeline
from optimisers.methods import solve
from tests.optimisers.cases import live_problem, live_works, moving_works, replan_problem, replanned
from tests.support.scenarios import problem_of
from twin.search import Budget

problems = [live_problem(seed, jobs=seed % 8) for seed in range(24)]
problems += [live_works(seed, jobs=seed % 6) for seed in range(20)]
problems += [problem_of(make(6, 2)) for make in (cases.no_wait, cases.crews, cases.project)]
problems += [replanned(moving_works(seed), seed) for seed in range(6)]
problems += [replan_problem(seed) for seed in range(20)]
for make in (cases.capped, cases.demand, cases.turn_off, cases.speeds, cases.tariff, cases.peak):
    problems.append(problem_of(make(6, 5)))
    problems.append(problem_of(make(6, 5) | {"supply": {}, "objective": {"makespan_minutes": 1}}))
for problem in problems:
    solve(problem, Budget(evaluations=600))
try:
    lay_out(new_timeline(Site(problems[-1], 999).shop), ints(30, 10**6))
except IndexError:
    print("checked")
"""


def test_no_kernel_leaves_its_arrays():
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        capture_output=True,
        text=True,
        cwd=ROOT,
        env=environment(NUMBA_BOUNDSCHECK="1", NUMBA_OPT="0"),
        check=False,
    )
    assert (run.returncode, run.stdout.strip()) == (0, "checked"), run.stderr
