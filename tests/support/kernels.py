"""Compiles every kernel once, so that test processes running side by side do not each do it."""

import os
from concurrent.futures import ProcessPoolExecutor


def _methods(*names):
    from optimisers.methods import warm_up

    for name in names:
        warm_up(name)


def _forecast():
    from tests.support.scenarios import problem_of
    from twin.forecast import forecast

    problem = problem_of({})
    forecast(problem, problem.current(), 1)


def compile_all():
    from optimisers.methods import METHODS

    print("Compiling the kernels, unless they are cached ...", flush=True)
    with ProcessPoolExecutor(min(2, os.cpu_count() or 1)) as pool:
        first = [pool.submit(_methods, METHODS[0]), pool.submit(_forecast)]
        for task in [*first, *(pool.submit(_methods, name) for name in METHODS[1:])]:
            task.result()
