"""Dynamic time warping (Sakoe and Chiba, 1978) of runs onto a template."""

from __future__ import annotations

import numpy as np

from twin.jit import kernel
from twin.model.arrays import Floats


@kernel
def warp(
    template: Floats, runs: Floats, band: int, bend_cost: float, values: Floats, widths: Floats
) -> None:
    """For each run and cell of the template: the run's mean there, and how many cells it spent.

    All have the same length. A path strays at most `band` cells, and pays `bend_cost` for each
    step off the diagonal, so that it follows phases and not noise. The outputs start as zeros.
    """
    size = len(template)
    cost = np.empty((size + 1, size + 1))
    path, shared_by = np.empty((2 * size, 2), np.int64), np.empty(size)
    for run in range(len(runs)):
        cost.fill(np.inf)
        cost[0, 0] = 0.0
        for cell in range(size):
            for own in range(max(0, cell - band), min(size, cell + band + 1)):
                bent = min(cost[cell, own + 1], cost[cell + 1, own]) + bend_cost
                misfit = abs(template[cell] - runs[run, own])
                cost[cell + 1, own + 1] = misfit + min(cost[cell, own], bent)
        shared_by.fill(0.0)
        cell, own, length = size - 1, size - 1, 0
        while cell >= 0 and own >= 0:
            path[length, 0], path[length, 1] = cell, own
            shared_by[own] += 1
            length += 1
            if cost[cell, own] <= min(cost[cell, own + 1], cost[cell + 1, own]) + bend_cost:
                cell, own = cell - 1, own - 1
            elif cost[cell, own + 1] < cost[cell + 1, own]:
                cell -= 1
            else:
                own -= 1
        for step in range(length):
            cell, own = path[step, 0], path[step, 1]
            values[run, cell] += runs[run, own] / shared_by[own]
            widths[run, cell] += 1 / shared_by[own]
        for cell in range(size):
            values[run, cell] /= widths[run, cell]
