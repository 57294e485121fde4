"""How long this floor takes to begin, and how often it begins without leave."""

from __future__ import annotations

from dataclasses import dataclass, replace

from twin.control.parameters import ASSUMED_DELAYS_SECONDS, LONGEST_DELAY_SECONDS

_DELAYS_KEPT, _STARTS_KEPT, _TRIALS_KEPT = 60, 100, 8


@dataclass(frozen=True, slots=True)
class Habits:
    """Learnt from the starts that were seen."""

    delays_seconds: tuple[float, ...] = ()
    """From when each of the latest runs could have begun, until it did."""
    with_leave: tuple[bool, ...] = ()
    """Whether each of the latest starts had been let go."""
    waited: tuple[bool, ...] = ()
    """The same for those alone that the line could have made well before their time."""
    stayed_ts: float = 0.0
    """When a run that was sent away from its broken machine last went on there all the same."""

    def with_delay(self, seconds: float) -> Habits:
        seconds = round(min(max(0.0, seconds), LONGEST_DELAY_SECONDS))
        delays = (*self.delays_seconds[1 - _DELAYS_KEPT :], seconds)
        return replace(self, delays_seconds=delays)

    def with_start(self, had_leave: bool, was_put_off: bool) -> Habits:
        waited = (*self.waited[1 - _TRIALS_KEPT :], had_leave) if was_put_off else self.waited
        with_leave = (*self.with_leave[1 - _STARTS_KEPT :], had_leave)
        return replace(self, with_leave=with_leave, waited=waited)

    @property
    def unbidden_chance(self) -> float:
        """That work which is there, and has a free machine, is started without leave."""
        return self.with_leave.count(False) / max(len(self.with_leave), 20)

    @property
    def ignores_plans(self) -> bool:
        """People with minds of their own also start a few in a row without leave."""
        early, latest = self.waited.count(False), self.with_leave[-_TRIALS_KEPT:]
        return early >= max(3, 0.8 * len(self.waited)) and latest.count(False) > len(latest) / 2

    @property
    def expected_delays_seconds(self) -> list[float]:
        """Equally likely delays in rising order. Every third one seen replaces an assumed one."""
        assumed = max(0, len(ASSUMED_DELAYS_SECONDS) - len(self.delays_seconds) // 3)
        return sorted([*self.delays_seconds, *ASSUMED_DELAYS_SECONDS[:assumed]])

    @property
    def longest_delay_seconds(self) -> float:
        """People's delays have a long tail, which a day of starts does not show."""
        delays = self.expected_delays_seconds
        return min(max(2 * delays[-1], 16 * delays[len(delays) // 2]), LONGEST_DELAY_SECONDS)

    @property
    def patience_seconds(self) -> float:
        """After this, a run that could have begun and has not is unlikely to."""
        return max(self.longest_delay_seconds, 300) + 120
