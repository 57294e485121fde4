"""`gaejp`: NSGA-II that gathers idle time into gaps long enough to turn machines off.

Liu, Dong, Lohse and Petrovic, "A multi-objective genetic algorithm for optimisation of energy
consumption and shop floor production performance".

Where the paper is unclear:

- A shifted operation goes to the end of the gap, since only that gives the four schedules of the
  paper's example. `shift_to = "gap_start"` follows its words instead.
- In a crossover, half of the operations keep their places and modes, and the rest follow the other
  parent. A mutation swaps two genes and redraws a mode.
- A gap that is exactly long enough counts. Of individuals with equal figures, all but one rank
  last.
- The front holds the best schedules of the whole run, at most 128 a thread.
"""

from __future__ import annotations

from optimisers.outcome import Outcome
from optimisers.published import non_dominated
from optimisers.published.context import SearchContext
from optimisers.published.entry import entry_point

KERNELS = non_dominated.KERNELS


class Parameters(non_dominated.Evolution):
    """The settings of `gaejp`."""

    shift_to: non_dominated.ShiftTo = "gap_end"
    """Where in an idle period a shifted operation goes. The paper's example shows its end."""


@entry_point
def search(context: SearchContext, parameters: Parameters) -> Outcome:
    """The front of weighted tardiness against idle energy, and the objective's choice from it."""
    return non_dominated.search_front(
        context, parameters, shift_to=parameters.shift_to, turn_offs=True
    )
