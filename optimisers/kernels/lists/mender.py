"""What the mending of a re-plan reads and writes."""

from __future__ import annotations

from optimisers.kernels.lists.placer import ActivityList, Placer
from optimisers.kernels.lists.scoring import Scorer
from optimisers.kernels.random_state import RandomState
from optimisers.kernels.structs import Struct
from twin.model.arrays import Floats, Ints

NO_COST = 1e-9
"""A cost, or a difference in cost, that is only rounding."""


class Mender(Struct):
    """An annealing run. The placer holds the pins and the first `depth` chains of `order`.

    An operation that no longest wait ties to another is a chain by itself.
    """

    placer: Placer
    scorer: Scorer
    rng: RandomState
    menu: Ints
    temperature: float
    hope: float  # a move is dropped once it costs this much more than may be accepted
    finish: int  # ending after this costs the scorer's `step_cost`
    margin: int  # how long after its end a run can still be in another's way
    reach: int  # the longest of most moves
    far_reach: int  # and of the others

    chains: int
    order: Ints  # the chains' first operations, by start
    depth: int
    cursor: int  # the position that moves are drawn around
    start: Ints
    mode: Ints
    blame: Floats  # per operation: what it costs above its cheapest mode in its planned place
    surcharge: Floats  # per operation: the rest of its cost
    least_run_cost: Floats
    cost: float
    best_cost: float
    best_start: Ints
    best_mode: Ints

    # The move on trial: `first` to `last` of one job have new keys, modes and first starts.
    activities: ActivityList
    first: int
    last: int
    leader: int  # one of them that takes the rest of its load along; -1: none
    placed_count: int
    placed: Ints
    placed_blame: Floats
    placed_surcharge: Floats
    unsettled_count: int
    is_unsettled: Ints  # per machine: the changeover to its next run may have changed
