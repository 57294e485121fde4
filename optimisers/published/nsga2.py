"""`nsga2`: the baseline of `gaejp`, with one semi-active schedule for each chromosome."""

from __future__ import annotations

from optimisers.outcome import Outcome, Progress, Stop
from optimisers.published import pareto
from twin.model.problem import Problem
from twin.search import Budget

KERNELS = pareto.KERNELS


class Parameters(pareto.Evolution):
    """The settings of `nsga2`."""

    turn_offs: bool = False
    """Whether to apply the break-even rule. The paper's baseline does not."""


def search(
    problem: Problem,
    budget: Budget,
    parameters: Parameters,
    progress: Progress | None = None,
    stop: Stop | None = None,
) -> Outcome:
    """As `gaejp.search`, without left shifts or families."""
    return pareto.search_front(
        problem, budget, parameters, progress, stop, shift_to=None, turn_offs=parameters.turn_offs
    )
