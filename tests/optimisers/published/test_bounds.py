"""Every kernel of the published methods, once with each index checked."""

import pickle
import subprocess
import sys

from optimisers.published.context import SearchContext
from tests.optimisers.cases import live_problem
from tests.support.commands import ROOT, environment
from tests.support.scenarios import problem_of, works_document
from twin.search import Budget

# Checked kernels are never cached. The engine's test covers those of repair, so the script is
# handed a repaired schedule and need not compile them again.
SCRIPT = """
import pickle, sys
from optimisers.published import context, gaejp, gsa, nsga2, speed_ga, variance_ga
from optimisers.published.kernels.operators import randomise
from tests.optimisers.published.plain import pool_with, routes_of
from twin.search import Budget

METHODS = {
    variance_ga: {"inner_loops": 3},
    gaejp: {},
    nsga2: {"turn_offs": True},
    gsa: {"generations": 3, "chain_length": 4},
    speed_ga: {"max_makespan_minutes": 100},
}
for problem, repaired in pickle.load(sys.stdin.buffer):
    context.repair = lambda *_: repaired
    for method, keys in METHODS.items():
        method.search(problem, Budget(evaluations=300), method.Parameters(population=6, **keys))
try:
    randomise(pool_with(routes_of(problem)), 1)
except IndexError:
    print("checked")
"""


def test_no_kernel_leaves_its_arrays():
    problems = [live_problem(seed, jobs=1 + seed % 7) for seed in range(14)]
    problems.append(problem_of(works_document(1, jobs=3)))
    cases = [(p, SearchContext(p, Budget(), None, None).original.schedule) for p in problems]
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT],
        input=pickle.dumps(cases),
        capture_output=True,
        cwd=ROOT,
        env=environment(NUMBA_BOUNDSCHECK="1", NUMBA_OPT="0"),
        check=False,
    )
    assert (run.returncode, run.stdout.strip()) == (0, b"checked"), run.stderr.decode()
