"""Which operation a run may be, when only the meter has shown that one began.

The line takes the first operation on its list that is due and whose part is there. Each of those
conditions is known only with some chance, so the answer is a few weighted guesses.
"""

from __future__ import annotations

import math

from twin.control.estimate.beliefs import Beliefs
from twin.control.estimate.habits import Habits
from twin.control.estimate.lengths import RunLength
from twin.control.estimate.plant_state import part_ts, predecessors
from twin.control.estimate.sightings import Guess
from twin.control.orders import Key
from twin.control.parameters import (
    AHEAD_OF_TIME_SECONDS,
    AHEAD_OF_TIME_WEIGHT,
    RIVAL_SHARE,
    STAMP_SECONDS,
    UNLISTED_WEIGHT,
)

_GUESSES_KEPT = 5


def rivals(beliefs: Beliefs) -> dict[Key, str]:
    """The operations that seem to wait though a recent run may have been theirs, and where."""
    return {
        key: run.machine
        for runs in beliefs.runs.values()
        for run in runs[-3:]
        if not run.named
        for guess in run.guesses
        if guess.weight >= RIVAL_SHARE * run.guesses[0].weight
        for key in guess.keys
        if key not in beliefs.run_of and not beliefs.log.denied_ts(key)
    }


class Guesser:
    """Guesses for one machine. `blur_seconds` says how exactly each meter shows a run's edges."""

    def __init__(
        self, beliefs: Beliefs, habits: Habits, machine: str, blur_seconds: dict[str, float]
    ) -> None:
        self._beliefs, self._habits, self._machine = beliefs, habits, machine
        self._blur_seconds, self._entries = blur_seconds, beliefs.timetable.entries

    def guesses(self, ts: float) -> list[Guess]:
        """What a run that began at `ts` may be, the likeliest first."""
        listed, others = [], []
        for key in sorted(self._beliefs.next_on[self._machine]):
            if due := self._due(key, ts):
                listed.append((*due, key))
            elif (
                key in self._entries
                and self._habits.unbidden_chance
                and self._part_is_there(key, ts) > 0.5
            ):
                others.append(key)
        found, none_before, seen = [], 1.0, set[Key]()
        for _, chance, key in sorted(listed, key=lambda each: each[::2]):
            if key not in seen:
                chance *= self._part_is_there(key, ts) * self._is_not_neglected(key, ts)
                keys = self._with_mates(key, ts)
                seen.update(keys)
                found.append(Guess(keys, round(chance * none_before, 6)))
                none_before *= 1 - 0.97 * chance
        for key in others:
            found.append(Guess((key,), round(2 * self._habits.unbidden_chance / len(others), 6)))
        found.sort(key=lambda guess: -guess.weight)
        found = [*found[: _GUESSES_KEPT - 1], Guess((), UNLISTED_WEIGHT * none_before)]
        return sorted(found, key=lambda guess: -guess.weight)

    def _with_mates(self, key: Key, ts: float) -> tuple[Key, ...]:
        mates = (each for each in self._entries[key].mates if each != key)
        waiting = self._beliefs.next_on[self._machine]
        return key, *(k for k in mates if k in waiting and self._part_is_there(k, ts) > 0.5)

    def _due(self, key: Key, ts: float) -> tuple[float, float] | None:
        """Where an operation stood on this machine's list, and the chance that it seemed due."""
        if (entry := self._entries.get(key)) is None:
            return None
        modes = self._beliefs.orders[key[0]].job.operations[key[1] - 1].modes
        told, offer, slack = entry.published, entry.offer, self._blur_seconds[self._machine]
        if self._habits.ignores_plans:
            told = entry.own or told
        here = modes[told.mode].machine == self._machine
        # Work that was under way before the line heard of a start is something else.
        heard = entry.published_ts < ts + slack or told == entry.own
        if here and heard and told.ts <= ts + slack:
            return told.ts, 1.0
        if offer and modes[offer.mode].machine == self._machine and offer.from_ts <= ts + slack:
            delays = self._habits.expected_delays_seconds
            if still := sum(delay >= ts - offer.until_ts - slack for delay in delays):
                return offer.from_ts, 0.5 * still / len(delays)
        if here and heard and told.ts <= ts + AHEAD_OF_TIME_SECONDS:
            return told.ts, AHEAD_OF_TIME_WEIGHT
        return None

    def _part_is_there(self, key: Key, ts: float) -> float:
        """The chance that an operation could be started at `ts`."""
        beliefs, order = self._beliefs, self._beliefs.orders[key[0]]
        chance = 1.0 if order.release_ts <= ts + 2 * STAMP_SECONDS else 0.02
        for other, number in predecessors(beliefs.orders, order, key[1]):
            stage, before = other.stage(number), (other.job.id, number)
            if stage is None:
                chance *= 0.3 if before in rivals(beliefs) else 0.02
            elif stage.passed_ts is not None:
                back_ts = beliefs.model.routes.back_ts(other.job, number, stage.passed_ts)
                early = (back_ts - ts) / self._blur_seconds.get(stage.machine, 20.0)
                chance *= max(0.03, 1 / (1 + math.exp(min(3 * early - 3, 50))))
            elif RunLength(beliefs, beliefs.run_of[before]).share_done(ts) > 0.85:
                chance *= 0.1
            else:
                chance *= 0.03 if stage.presumed else 0.005
        return chance

    def free_ts(self, key: Key, ts: float) -> float:
        """When an operation's part was there and this machine was free, as of `ts`."""
        beliefs, runs = self._beliefs, self._beliefs.runs[self._machine]
        ends = [run.end_ts or run.start_ts for run in runs[-3:] if run.start_ts < ts - 1]
        came_on_ts = beliefs.machines[self._machine].level.came_on_ts
        warm_ts = came_on_ts and came_on_ts + beliefs.model.restart_seconds(self._machine)
        there_ts = part_ts(beliefs.model, beliefs.orders, beliefs.orders[key[0]], key[1])
        return max(there_ts or 0.0, min(warm_ts, ts), *ends[-1:])

    def could_start_ts(self, key: Key, ts: float) -> float:
        """The same, with leave."""
        entry = self._entries[key]
        return max(entry.published.ts, entry.published_ts, self.free_ts(key, ts))

    def _is_not_neglected(self, key: Key, ts: float) -> float:
        """A line that leaves an operation for so long is probably doing another."""
        waited = self._beliefs.model.open_seconds(self._machine, self.could_start_ts(key, ts), ts)
        return 0.15 if waited > self._habits.patience_seconds else 1.0

    def habits_after(self, key: Key, start_ts: float, booked: bool) -> Habits:
        """What a start teaches. Only a booked one surely shows whether it had leave."""
        habits, entry = self._habits, self._entries.get(key)
        if entry is None:
            return habits
        slack = max(STAMP_SECONDS, self._blur_seconds[self._machine])
        told_ts = entry.published.ts
        if entry.published != entry.own:
            told_ts = max(told_ts, entry.published_ts)
        free_ts, offer = self.free_ts(key, start_ts), entry.offer
        offered = bool(offer and offer.from_ts - slack <= start_ts and free_ts <= offer.until_ts)
        offered &= bool(offer and start_ts <= offer.until_ts + habits.patience_seconds)
        on_time = start_ts >= told_ts - slack
        own_ts = max(free_ts, entry.own.ts if entry.own else 0.0)
        if booked and entry.published_ts < start_ts + AHEAD_OF_TIME_SECONDS:
            habits = habits.with_start(
                on_time or offered, told_ts > own_ts + 2 * slack and not offered
            )
        could_ts = self.could_start_ts(key, start_ts)
        calendar = self._beliefs.model.calendars[self._machine]
        if on_time and not calendar.closed(min(could_ts, start_ts), start_ts):
            habits = habits.with_delay(start_ts - could_ts)
        return habits
