"""What is known of a machine before a stretch of its history is read."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from twin.learning.readings import Held
from twin.learning.records import Levels
from twin.learning.runs.events import Told, read_events
from twin.learning.runs.naming import Catalogue
from twin.learning.runs.tracked import Followed
from twin.learning.states.coarse import steadied
from twin.learning.states.cycling import LONGEST_PULSE_SECONDS, Levelled, as_it_is, levelled
from twin.model.calendar import Calendar
from twin.telemetry import Event

_LEAST_LONGEST_SECONDS = 2 * 86_400
_LOADING_SECONDS = 600
"""The jobs of a batch machine's load are booked within this of each other."""


class Subject(NamedTuple):
    """One machine."""

    levels: Levels
    catalogue: Catalogue
    restart_seconds: float | None = None
    takes_loads: bool = False
    calendar: Calendar | None = None
    """Its working hours, if its runs pause outside them."""
    tracked: Sequence[Followed] = ()
    """The tracked runs that were measured before."""
    handed_over: Sequence[Followed] = ()

    @property
    def longest_pulse_seconds(self) -> float:
        """A row of short jobs is no duty cycle."""
        return min(LONGEST_PULSE_SECONDS, 0.5 * self.catalogue.shortest_seconds)

    def steady(self, held: Held) -> Levelled:
        """The power by which to tell its states apart: with no cycles, and no flicker."""
        held = steadied(held, self.levels.step_kw) if self.levels.step_kw else held
        if self.levels.cycle_seconds:
            return levelled(held, self.longest_pulse_seconds, least_cycles=3)
        return as_it_is(held)

    def doubt_seconds(self, held: Held) -> float:
        """How far from the truth an edge in its power may be."""
        return max(30, 1.5 * held.lag_seconds, self.levels.cycle_seconds / 2)

    def told(self, events: Sequence[Event], until_ts: float) -> Told:
        """What its events amount to."""
        longest_seconds = max(_LEAST_LONGEST_SECONDS, 3 * self.catalogue.longest_seconds)
        load_seconds = _LOADING_SECONDS if self.takes_loads else 60
        return read_events(events, until_ts, longest_seconds, load_seconds)
