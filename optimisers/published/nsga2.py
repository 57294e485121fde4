"""`nsga2`: the baseline of `gaejp`, with one semi-active schedule for each chromosome."""

from __future__ import annotations

from optimisers.outcome import Outcome
from optimisers.published import non_dominated
from optimisers.published.context import SearchContext
from optimisers.published.entry import entry_point

KERNELS = non_dominated.KERNELS


class Parameters(non_dominated.Evolution):
    """The settings of `nsga2`."""

    turn_offs: bool = False
    """Whether to apply the break-even rule. The paper's baseline does not."""


@entry_point
def search(context: SearchContext, parameters: Parameters) -> Outcome:
    """As `gaejp.search`, without left shifts or families."""
    return non_dominated.search_front(
        context, parameters, shift_to=None, turn_offs=parameters.turn_offs
    )
