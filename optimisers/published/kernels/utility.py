"""The normalised weighted sum of makespan and energy that `gsa` and `speed-ga` minimise."""

from __future__ import annotations

from optimisers.kernels.structs import Struct, kernel
from optimisers.published.kernels.meter import DONE
from optimisers.published.kernels.timetable import OVERDUE_COST, Shelf, Timetable, score, shelve
from twin.model.arrays import Ints


class Judge(Struct):
    """Scores timetables, and shelves each new best in turn."""

    table: Timetable
    shelf: Shelf
    per_minute: float
    per_kwh: float
    offset: float
    best: float
    improvements: int


@kernel
def appraise(judge: Judge, meter: Ints) -> float:
    """The utility of the judge's timetable. Lower is better."""
    table = judge.table
    score(table)
    meter[DONE] += 1
    utility = (
        judge.offset
        + judge.per_minute * table.makespan_minutes
        + judge.per_kwh * (table.running_kwh + table.idle_kwh)
        + OVERDUE_COST * table.overdue_steps
    )
    if judge.improvements == 0 or utility < judge.best - 1e-12:
        shelve(table, judge.shelf, judge.improvements % judge.shelf.slots)
        judge.best = utility
        judge.improvements += 1
    return utility
