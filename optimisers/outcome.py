"""What a method returns, and the callbacks that it is handed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from twin.model.schedule import Schedule

Progress = Callable[[float, float], None]
"""Called now and then with the share of the budget that is spent, and the best objective."""
Stop = Callable[[], bool]
"""Asked now and then. True ends the search, which returns its best plan so far."""


class Outcome(NamedTuple):
    """The result of a search."""

    schedule: Schedule
    front: Sequence[Schedule] = ()
    """The trade-off that a method with several objectives found."""
    evaluations: int = 0
    notes: Sequence[str] = ()
    """What the method had to repair or could not use."""
