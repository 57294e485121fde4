"""A machine's runs, as a function of its sightings and its bookings.

The meter says when, and bookings say what. People book late, early, twice or not at all, so each
booking names the sighting that suits it best, and stands for a run by itself only where none does.
"""

from __future__ import annotations

import math
from bisect import insort
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from twin.control.estimate.facts import Fact
from twin.control.estimate.sightings import Guess, Sighting
from twin.control.orders import Key
from twin.control.parameters import (
    BLIP_SECONDS,
    EARLIEST_BOOKING_SECONDS,
    LATEST_BOOKING_SECONDS,
    LEAST_SHARE,
    LIKELY_WEIGHT,
    LULL_SECONDS,
    STAMP_SECONDS,
)
from twin.model.calendar import Calendar, Span, merge_spans

if TYPE_CHECKING:
    from twin.control.estimate.beliefs import Beliefs


@dataclass(slots=True, eq=False)
class Run:
    """One run of a machine. It does not change once `runs_of` has returned it."""

    machine: str
    start_ts: float
    end_ts: float | None
    sightings: list[Sighting]
    keys: tuple[Key, ...] = ()
    """Its operation, or those of its batch. Empty for work that is in no order."""
    booked: tuple[Key, ...] = ()
    """Those that a booking has named."""
    job: str | None = None
    """As booked, even if there is no such order."""
    start_fact: Fact | None = None
    finish_ts: float | None = None
    """When it was booked as finished."""
    halts: list[Span] = field(default_factory=list)
    halted_ts: float | None = None
    """Since when it has stood still with its work not done."""
    short: bool = False
    """It stopped sooner than its work could have been done."""
    doubtful: bool = False
    earlier_minutes: float = 0.0
    """By an export: the work that was done before `start_ts`, and when that began."""
    begun_ts: float | None = None

    @property
    def named(self) -> bool:
        return self.start_fact is not None or self.finish_ts is not None

    @property
    def metered(self) -> bool:
        return any(sighting.metered for sighting in self.sightings)

    @property
    def guesses(self) -> list[Guess]:
        return self.sightings[0].guesses if self.sightings else []

    def worked_minutes(self, calendar: Calendar, ts: float) -> float:
        """How long it has really been worked on by `ts`, less breaks and breakdowns."""
        return max(0.0, self.earlier_minutes + self.seen_minutes(calendar, ts))

    def worked_by_ts(self, calendar: Calendar, minutes: float) -> float:
        """When it has worked for so long, if it does not stop again."""
        halted = sum(calendar.worked_seconds(*span) for span in self.halts)
        seconds = max(0.0, minutes - self.earlier_minutes) * 60 + halted
        return calendar.working_spans(self.start_ts, seconds)[-1][1]

    def seen_minutes(self, calendar: Calendar, ts: float) -> float:
        """How long it has been worked on from `start_ts` until `ts`."""
        until_ts = min(ts, self.halted_ts or ts)
        seconds = calendar.worked_seconds(max(self.start_ts, until_ts - 100 * 86_400), until_ts)
        for since_ts, end_ts in self.halts:
            seconds -= calendar.worked_seconds(since_ts, min(end_ts, until_ts))
        return max(0.0, seconds) / 60


def breakdowns(facts: list[Fact], sightings: list[Sighting]) -> list[Span]:
    """The spans from each `down` until it is booked as up, or shows that it works again."""
    spans: list[Span] = []
    for place, fact in enumerate(facts):
        if fact.type == "down" and not (spans and fact.ts < spans[-1][1]):
            ends = [each.start_ts for each in sightings if each.metered and each.start_ts > fact.ts]
            for later in facts[place + 1 :]:
                works = later.type in ("started", "finished") and later.ts > fact.ts + STAMP_SECONDS
                if works or later.type == "up":
                    ends.append(later.ts)
            spans.append((fact.ts, min(ends, default=math.inf)))
    return spans


def runs_of(beliefs: Beliefs, machine: str, down: list[Span]) -> list[Run]:
    """In order of time. Only the last may still be going."""
    return _Matching(beliefs, machine, down).runs()


class _Matching:
    def __init__(self, beliefs: Beliefs, machine: str, down: list[Span]) -> None:
        self._beliefs, self._log, self._machine, self._down = beliefs, beliefs.log, machine, down
        self._calendar = beliefs.model.calendars[machine]
        self._facts = beliefs.log.on_machine(machine)
        sightings = beliefs.machines[machine].sightings
        self._pieces = [Run(machine, each.start_ts, each.end_ts, [each]) for each in sightings]
        self._named: dict[Key, Run] = {}
        self._guessed: set[Key] = set()

    def runs(self) -> list[Run]:
        for fact in self._facts:
            if fact.type in ("started", "finished") and self._beliefs.counts(fact):
                (self._started if fact.type == "started" else self._finished)(fact)
        runs: list[Run] = []
        pieces = [each for each in self._pieces if each.named or each.metered or each.guesses]
        for piece, after in zip(pieces, [*pieces[1:], None], strict=False):
            if runs and self._continues(runs[-1], piece):
                _extend(runs[-1], piece)
                continue
            if runs:
                self._close(runs[-1], piece.start_ts)
            self._choose_keys(piece, after)
            runs.append(piece)
        if runs:
            self._close(runs[-1], None)
        return [run for run in runs if run.keys or run.named or not _is_a_blip(run)]

    def _started(self, fact: Fact) -> None:
        piece, finish = self._piece_of(fact), fact.key and self._beliefs.finish(fact.key)
        if piece and (finish or fact.ts <= (piece.end_ts or math.inf)):
            _note_start(piece, fact)
            return
        piece = self._batch_of(fact) or self._best_piece(fact)
        if piece and fact.still_going and (piece.end_ts or math.inf) < fact.ts:
            piece = None
        if piece is None and finish and finish.ts <= fact.ts:
            return
        if piece is None:
            piece = Run(self._machine, fact.ts, None, [])
            insort(self._pieces, piece, key=lambda each: each.start_ts)
        elif not piece.metered and not piece.named and piece.end_ts is None:
            piece.start_ts = fact.ts
        elif not piece.named and 0 < piece.start_ts - fact.ts <= STAMP_SECONDS:
            piece.start_ts = fact.ts  # The meter's next reading came that much later.
        _note_start(piece, fact)
        self._name(piece, fact)

    def _finished(self, fact: Fact) -> None:
        piece = self._piece_of(fact) or self._batch_of(fact) or self._best_piece(fact)
        first = self._beliefs.finish(fact.key) if fact.key else None
        # What began after an operation was first known to be over is other work.
        if piece and (piece.named or first is None or piece.start_ts < first.ts):
            piece.finish_ts = piece.finish_ts or fact.ts
            self._name(piece, fact)

    def _name(self, piece: Run, fact: Fact) -> None:
        piece.job = piece.job or fact.job
        if fact.key:
            piece.booked = tuple(dict.fromkeys((*piece.booked, fact.key)))
            self._named[fact.key] = piece

    def _piece_of(self, fact: Fact) -> Run | None:
        """The piece that an earlier booking has given to the same work."""
        if fact.key:
            return self._named.get(fact.key)
        earlier = [each for each in self._pieces if each.named and each.start_ts <= fact.ts]
        last = earlier[-1] if earlier else None
        same = last and not last.booked and not last.finish_ts and fact.job in (None, last.job)
        return last if same else None

    def _batch_of(self, fact: Fact) -> Run | None:
        """A batch of the same recipe that began, or ended, at about that time."""
        if not (fact.key and self._beliefs.model.machines[self._machine].batch_capacity):
            return None
        own = self._beliefs.expected(fact.key, self._machine)
        for piece in reversed(self._pieces):
            if piece.booked and piece.start_ts <= fact.ts + STAMP_SECONDS:
                recipe = self._beliefs.expected(piece.booked[0], self._machine).mode.recipe
                share = piece.seen_minutes(self._calendar, fact.ts) / own.minutes
                late = fact.ts > (piece.end_ts or math.inf) + LATEST_BOOKING_SECONDS
                going = fact.ts < (piece.end_ts or math.inf)
                fits = share <= 0.5 and going if fact.type == "started" else share > 0.5
                if recipe and recipe == own.mode.recipe and fits and not late:
                    return piece
        return None

    def _best_piece(self, fact: Fact) -> Run | None:
        since_ts, until_ts = fact.ts - LATEST_BOOKING_SECONDS, fact.ts + EARLIEST_BOOKING_SECONDS
        near = (
            (self._misfit(fact, piece), -piece.start_ts, piece)
            for piece in self._pieces
            if not piece.named
            and piece.start_ts < until_ts
            and (piece.end_ts or until_ts) > since_ts
        )
        misfit, _, piece = min(near, key=lambda each: each[:2], default=(1.0, 0.0, None))
        return piece if misfit < 1 else None

    def _misfit(self, fact: Fact, piece: Run) -> float:
        """How badly a piece suits a booking. At 1 it does not."""
        starts, end_ts = fact.type == "started", min(piece.end_ts or fact.ts, math.inf)
        late = fact.ts - (piece.start_ts if starts else end_ts)
        if not starts and (piece.start_ts >= fact.ts or late < -EARLIEST_BOOKING_SECONDS):
            return 1.0
        misfit = late / LATEST_BOOKING_SECONDS if late >= 0 else -late / EARLIEST_BOOKING_SECONDS
        if fact.key is None:
            return misfit
        minutes = self._beliefs.expected(fact.key, self._machine).minutes
        share = self._worked(piece, end_ts) / minutes
        if fact.exported and starts:  # It was given to whatever ran then, however long that takes.
            return misfit
        expected = bool(piece.guesses) and fact.key in piece.guesses[0].keys
        if piece.end_ts is not None and starts and late > 0 and not expected:
            misfit += 0.4 if fact.ts > piece.end_ts else 0.1
        if share > 1 or not starts or fact.ts > (piece.end_ts or math.inf):
            misfit += min(1.0, abs(share - 1)) * (0.9 if starts else 0.6)
        return misfit

    def _worked(self, run: Run, ts: float) -> float:
        return run.worked_minutes(self._calendar, ts)

    def _choose_keys(self, piece: Run, after: Run | None) -> None:
        """Its booked operations with their likely mates, or else its likeliest guess."""
        if piece.booked:
            mates = self._beliefs.mates_at(piece.booked[0], piece.start_ts)
            piece.keys = (*piece.booked, *(key for key in mates if self._is_free(key, piece)))
        until_ts = (piece.end_ts or math.inf) + LATEST_BOOKING_SECONDS
        taken_off = any(f.is_rest and piece.start_ts < f.ts < until_ts for f in self._facts)
        for keys, _, _ in () if piece.job or piece.booked or taken_off else piece.guesses:
            resumed = after and keys and keys[0] in after.booked and not after.start_fact
            if not (resumed and self._is_short(piece, keys)):
                piece.keys = tuple(key for key in keys if self._is_free(key, piece))
            else:
                piece.keys = keys
            if piece.keys or not keys:
                break
        self._guessed.update(piece.keys)

    def _is_free(self, key: Key, piece: Run) -> bool:
        taken = key in self._named or key in self._guessed
        return not taken and self._beliefs.may_be_guessed(key, self._machine, piece.start_ts)

    def _is_short(self, run: Run, keys: tuple[Key, ...]) -> bool:
        if not keys or run.end_ts is None:
            return False
        worked = self._worked(run, run.end_ts)
        if run.begun_ts:  # Pieces are often confirmed long after they are made.
            since = self._beliefs.model.open_seconds(run.machine, run.begun_ts, run.end_ts)
            worked = max(worked, since / 60)
        return worked < self._beliefs.shortest_minutes(keys[0], run.machine)

    def _broke_down(self, run: Run, until_ts: float) -> bool:
        """Whether a `down` was booked during a run, or so soon after that it is what stopped it."""
        stopped_ts = min((run.end_ts or math.inf) + LATEST_BOOKING_SECONDS / 2, until_ts)
        since_ts = run.halts[-1][1] if run.halts else run.start_ts
        return any(since_ts <= down_ts <= stopped_ts for down_ts, _ in self._down)

    def _finish_ts(self, run: Run) -> float | None:
        facts = filter(None, map(self._beliefs.finish, run.booked or run.keys))
        return min((fact.ts for fact in facts), default=run.finish_ts)

    def _continues(self, run: Run, piece: Run) -> bool:
        """Whether a piece is the same run going on."""
        finish_ts = self._finish_ts(run)
        if piece.named:
            return bool(set(piece.booked) & set(run.keys))
        if piece.sightings[0].cut or run.end_ts is None:
            return finish_ts is None and (run.end_ts is not None or not run.sightings)
        if not run.keys or not piece.metered:
            return False
        minutes = self._beliefs.expected(run.keys[0], self._machine).minutes
        worked, gap_seconds = self._worked(run, run.end_ts), piece.start_ts - run.end_ts
        if finish_ts is not None:
            more = self._worked(piece, min(finish_ts, piece.end_ts or finish_ts))
            closer = more > 0 and abs(worked + more - minutes) < abs(worked - minutes)
            return closer and gap_seconds > LULL_SECONDS / 2
        if self._timed_out_ts(run, piece.start_ts) is not None:
            return False
        short = self._is_short(run, run.keys)
        if (short and run.named) or (
            self._broke_down(run, piece.start_ts) and worked < 1.2 * minutes
        ):
            return True
        listed = any(keys and weight >= LIKELY_WEIGHT for keys, weight, _ in piece.guesses)
        return not listed and (short or (gap_seconds < LULL_SECONDS and worked < 1.25 * minutes))

    def _timed_out_ts(self, run: Run, until_ts: float) -> float | None:
        since_ts = run.halts[-1][1] if run.halts else run.start_ts
        found = (f.ts for f in self._facts if f.type == "timed_out" and since_ts < f.ts <= until_ts)
        return next(found, None)

    def _close(self, run: Run, next_ts: float | None) -> None:
        """Settle how a run ended, or whether it is still going or has only stopped."""
        until_ts, finish_ts = next_ts or math.inf, self._finish_ts(run)
        timed_out_ts = self._timed_out_ts(run, until_ts)
        broke_down = self._broke_down(run, until_ts)
        stopped_ts, run.finish_ts = run.end_ts, finish_ts
        if finish_ts and stopped_ts and finish_ts > stopped_ts + LULL_SECONDS and not broke_down:
            stopped_ts = (
                None if self._is_short(run, run.keys) else stopped_ts
            )  # A quiet last phase.
        end_ts = min(filter(None, (stopped_ts, finish_ts, timed_out_ts, until_ts)))
        run.end_ts = None if end_ts == math.inf else max(end_ts, run.start_ts)
        down = [(max(a, run.start_ts), b) for a, b in self._down if a < end_ts and b > run.start_ts]
        if not run.sightings or not run.sightings[-1].end_seen:
            run.halts = merge_spans([*run.halts, *((a, b) for a, b in down if b < math.inf)])
        run.short = self._is_short(run, run.keys)
        if finish_ts is not None:
            return
        if run.end_ts is None:
            run.halted_ts = next((a for a, b in down if b == math.inf), None)
            return
        minutes = self._beliefs.expected(run.keys[0], run.machine).minutes if run.keys else 0.0
        worked = self._worked(run, run.end_ts)
        halted = (run.short and run.named) or (broke_down and worked < 1.2 * minutes)
        if halted and next_ts is None and timed_out_ts is None:
            run.halted_ts, run.end_ts = min([run.end_ts, *(a for a, _ in down[-1:])]), None
            return
        barely = worked < LEAST_SHARE * minutes
        if (broke_down and run.short) or (barely and (not run.named or worked * 60 < BLIP_SECONDS)):
            self._guessed.difference_update(run.keys)
            run.keys = run.booked = ()  # It was given up, so its work is still to do.
        run.doubtful = run.named and (barely or (run.short and timed_out_ts is not None))


def _note_start(piece: Run, fact: Fact) -> None:
    piece.start_fact = piece.start_fact or fact
    if fact.worked_minutes is not None:
        piece.earlier_minutes, piece.begun_ts = fact.worked_minutes, fact.start_ts


def _extend(run: Run, piece: Run) -> None:
    if run.end_ts is not None and piece.start_ts > run.end_ts:
        run.halts.append((run.end_ts, piece.start_ts))
    run.end_ts, run.sightings = piece.end_ts, [*run.sightings, *piece.sightings]
    run.booked = tuple(dict.fromkeys((*run.booked, *piece.booked)))
    run.keys = tuple(dict.fromkeys((*run.keys, *piece.booked)))
    run.start_fact, run.job = piece.start_fact or run.start_fact, run.job or piece.job
    run.finish_ts = run.finish_ts or piece.finish_ts


def _is_a_blip(run: Run) -> bool:
    return run.end_ts is not None and run.end_ts - run.start_ts < BLIP_SECONDS
