"""`gaejp`: NSGA-II that gathers idle time into gaps long enough to turn machines off.

Liu, Dong, Lohse and Petrovic, "A multi-objective genetic algorithm for optimisation of energy
consumption and shop floor production performance".
"""

from __future__ import annotations

from optimisers.outcome import Outcome, Progress, Stop
from optimisers.published import pareto
from twin.model.problem import Problem
from twin.search import Budget

KERNELS = pareto.KERNELS


class Parameters(pareto.Evolution):
    """The settings of `gaejp`."""

    shift_to: pareto.ShiftTo = "gap_end"
    """Where in an idle period a shifted operation goes. The paper's example shows its end."""


def search(
    problem: Problem,
    budget: Budget,
    parameters: Parameters,
    progress: Progress | None = None,
    stop: Stop | None = None,
) -> Outcome:
    """The front of weighted tardiness against idle energy, and the objective's choice from it."""
    return pareto.search_front(
        problem, budget, parameters, progress, stop, shift_to=parameters.shift_to, turn_offs=True
    )
