"""How late this floor reads its schedules, and how long it then takes to begin."""

from __future__ import annotations

from dataclasses import dataclass, field

DELAYS_KEPT = 60
LONGEST_DELAY_SECONDS = 1500.0
LONGEST_READING_SECONDS = 600.0
"""A line that needs more notice than this does not follow the plan."""
_ASSUMED_DELAYS_SECONDS = (300.0, 60.0, 0.0, 120.0, 600.0, 30.0, 180.0, 0.0)
"""What is expected of people. Every third start that is seen replaces one, from the end."""


@dataclass(slots=True)
class Punctuality:
    """Learnt from the starts that were seen."""

    delays_seconds: list[float] = field(default_factory=list)
    """From when each of the latest runs could have begun, until it did."""
    reading_seconds: float = 0.0
    """The most notice that was still too short to stop a start."""

    def note_delay(self, seconds: float) -> None:
        seconds = round(min(max(0.0, seconds), LONGEST_DELAY_SECONDS))
        self.delays_seconds = [*self.delays_seconds[1 - DELAYS_KEPT :], seconds]

    def note_unread(self, notice_seconds: float) -> None:
        """A run began at its old time, though it had been put off that long before."""
        longer = max(self.reading_seconds, notice_seconds + 30)
        self.reading_seconds = min(longer, LONGEST_READING_SECONDS)

    @property
    def expected_delays_seconds(self) -> list[float]:
        """Equally likely delays, from the shortest to the longest."""
        assumed = max(0, len(_ASSUMED_DELAYS_SECONDS) - len(self.delays_seconds) // 3)
        return sorted([*self.delays_seconds, *_ASSUMED_DELAYS_SECONDS[:assumed]])

    @property
    def longest_delay_seconds(self) -> float:
        """People's delays have a long tail, which a day of starts does not show."""
        delays = self.expected_delays_seconds
        return min(max(2 * delays[-1], 16 * delays[len(delays) // 2]), LONGEST_DELAY_SECONDS)

    @property
    def patience_seconds(self) -> float:
        """After this, a run that could have begun and has not is unlikely to."""
        return max(self.longest_delay_seconds, 300) + 120
