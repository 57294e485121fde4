"""The normalised weighted sum of makespan and energy that `gsa` and `speed-ga` minimise."""

from __future__ import annotations

from optimisers.kernels.structs import Struct, kernel
from optimisers.published.kernels.counter import DONE
from optimisers.published.kernels.decoding import (
    OVERDUE_COST,
    DecodedSchedule,
    Snapshots,
    score,
    take_snapshot,
)
from twin.model.arrays import Ints


class Evaluator(Struct):
    """Scores schedules, and takes a snapshot of each new best."""

    decoded: DecodedSchedule
    snapshots: Snapshots
    per_minute: float
    per_kwh: float
    offset: float
    best: float
    improvements: int
    longest_minutes: float  # the longest makespan that it has scored


@kernel
def appraise(evaluator: Evaluator, counter: Ints) -> float:
    """The utility of the evaluator's schedule. Lower is better."""
    decoded = evaluator.decoded
    score(decoded)
    counter[DONE] += 1
    evaluator.longest_minutes = max(evaluator.longest_minutes, decoded.makespan_minutes)
    utility = (
        evaluator.offset
        + evaluator.per_minute * decoded.makespan_minutes
        + evaluator.per_kwh * (decoded.running_kwh + decoded.idle_kwh)
        + OVERDUE_COST * decoded.overdue_steps
    )
    if evaluator.improvements == 0 or utility < evaluator.best - 1e-12:
        take_snapshot(
            decoded, evaluator.snapshots, evaluator.improvements % evaluator.snapshots.slots
        )
        evaluator.best = utility
        evaluator.improvements += 1
    return utility
