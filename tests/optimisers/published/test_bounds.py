"""Every kernel of the published methods, once with each index checked."""

import subprocess
import sys

from tests.support.commands import ROOT, environment

SCRIPT = """
from optimisers.methods import solve
from optimisers.published.kernels.operators import randomise
from tests.optimisers.cases import live_problem
from tests.optimisers.published.plain import pool_with, routes_of
from tests.support.scenarios import problem_of, works_document
from twin.search import Budget

METHODS = {
    "variance-ga": {"inner_loops": 3},
    "gaejp": {},
    "nsga2": {"turn_offs": True},
    "gsa": {"generations": 3, "chain_length": 4},
    "speed-ga": {"max_makespan_minutes": 100},
}
problems = [live_problem(seed, jobs=1 + seed % 7) for seed in range(14)]
for problem in [*problems, problem_of(works_document(1, jobs=3))]:
    for method, parameters in METHODS.items():
        solve(problem, Budget(evaluations=300), method, parameters | {"population": 6})
try:
    randomise(pool_with(routes_of(problems[0])), 1)
except IndexError:
    print("checked")
"""


def test_no_kernel_leaves_its_arrays():
    checked = environment(NUMBA_BOUNDSCHECK="1", NUMBA_OPT="0")
    command = [sys.executable, "-c", SCRIPT]
    run = subprocess.run(
        command, capture_output=True, text=True, cwd=ROOT, env=checked, check=False
    )
    assert (run.returncode, run.stdout.strip()) == (0, "checked"), run.stderr
