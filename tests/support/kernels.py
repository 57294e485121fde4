"""Compiles every kernel once, so that test processes running side by side do not each do it."""

import os
from concurrent.futures import ProcessPoolExecutor


def _methods(*names):
    from optimisers.methods import warm_up

    for name in names:
        warm_up(name)


def compile_all():
    from optimisers.methods import METHODS

    print("Compiling the kernels, unless they are cached ...", flush=True)
    with ProcessPoolExecutor(min(2, os.cpu_count() or 1)) as pool:
        for task in [pool.submit(_methods, name) for name in METHODS]:
            task.result()
