"""Learns one machine: decides what to read again, and reads it."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence

from twin.learning.batches import read_batch
from twin.learning.digest import Digest, TypedMachine, digest_of
from twin.learning.measuring import Scan
from twin.learning.memory import MachineMemory
from twin.learning.prediction.scoring import scored, unscored
from twin.learning.readings import Held, metering_of
from twin.learning.runs.events import Told
from twin.learning.runs.ledger import USED, Ledger, MeasuredRun
from twin.learning.runs.order import Key
from twin.learning.runs.profiles import Summary, summarise
from twin.learning.runs.tracked import followed
from twin.learning.scan import books_late, scan_power, scan_with_events, scan_without_levels
from twin.learning.states import rests, spans
from twin.learning.states.levels import typed_levels
from twin.learning.states.survey import survey_levels
from twin.learning.subject import Subject
from twin.telemetry import Event, History, PowerSeries, TrackedRun

CONTEXT_SECONDS = 1800
"""Read this much before a scan's beginning, to see what the machine was doing then."""

_DAY_SECONDS = 86_400
_SURVEY_READINGS = 100_000
_SURVEY_DAYS = 28
_EVENTS_LAPSE_DAYS = 7
"""A machine that has sent no start or finish for this long is judged by its power again."""
_MOST_HANDED_OVER = 2000


class MachineLearner:
    """One machine's memory, and the summaries of it that are still good."""

    def __init__(self, setting: TypedMachine, memory: MachineMemory) -> None:
        self._setting, self.typed, self.memory = setting, setting.typed, memory
        self._summaries: dict[Key, Summary] = {}
        self._digest: Digest | None = None
        self._is_digested = self._is_scored = False

    def hand_over(self, runs: Sequence[TrackedRun]) -> None:
        """Remember tracked runs until the next read measures them."""
        memory = self.memory
        for new in followed(runs):
            others = [run for run in memory.handed_over if not new.replaces(run)]
            memory.handed_over = [*others[-_MOST_HANDED_OVER:], new]
            memory.last_tracked_ts = max(new.end_ts, memory.last_tracked_ts or 0)

    def scan_start(
        self, since_ts: float, last_ts: float, events: Sequence[Event]
    ) -> tuple[float, bool]:
        """Where to begin if all from `since_ts` is new, and whether to find the levels afresh.

        Levels are found again whenever the data has grown by half, so that this costs a fixed share
        of the reading, and when a new kind of event gives more to go by.
        """
        memory = self.memory
        since_ts = min([since_ts, *(run.start_ts - 300 for run in memory.handed_over)])
        if memory.surveyed is None or memory.metering is None or memory.first_ts is None:
            return min(since_ts, memory.first_ts or since_ts) - 1, True
        first, last = memory.surveyed
        window = min(_SURVEY_DAYS * _DAY_SECONDS, _SURVEY_READINGS * memory.metering.period_seconds)
        grown = last_ts - last > 0.5 * min(last - first, window) or since_ts < first
        if grown or not set(_kinds(events)) <= set(memory.levels_from):
            return memory.resume_ts(min(since_ts, max(memory.first_ts, last_ts - window))), True
        return memory.resume_ts(since_ts), False

    def is_caught_up(self, since_ts: float, recent_ts: float) -> bool:
        """Whether it was read after `recent_ts`, and data from `since_ts` on changes no run."""
        memory = self.memory
        ends = [ledger.runs[-1].end_ts for ledger in memory.ledgers]
        covered_ts = min(since_ts, memory.last_reading_ts or 0)
        return (memory.read_until_ts or 0) > recent_ts and max(ends, default=0) <= covered_ts

    def read(
        self, history: History, events: Sequence[Event], start: tuple[float, bool], until_ts: float
    ) -> None:
        """Scan from what `scan_start` gave up to `until_ts`. `events` are this machine's."""
        memory, (since_ts, survey), read_ts = self.memory, start, start[0]
        times = [event.ts for event in events]
        while read_ts < until_ts:
            lead_ts = since_ts - CONTEXT_SECONDS
            series, read_ts = read_batch(history, self.typed.id, lead_ts, read_ts, until_ts)
            own = events[bisect_left(times, lead_ts) : bisect_left(times, read_ts)]
            if len(series.ts):
                # A short last batch must not overrule what the long ones before it showed.
                ample = since_ts == start[0] or len(series.ts) >= _SURVEY_READINGS
                scan = self._scan(
                    series, own, since_ts, read_ts, survey and (ample or not memory.levels)
                )
                for key in memory.take(scan, since_ts):
                    self._summaries.pop(key, None)
                memory.last_reading_ts = float(series.ts[-1])
                memory.handed_over = [run for run in memory.handed_over if run.end_ts > read_ts]
            since_ts = max(since_ts, memory.resume_ts(read_ts))
        memory.read_until_ts, self._is_digested, self._is_scored = until_ts, False, False

    def forget(self) -> None:
        """Shrink the memory to its bounds."""
        self.memory.drop_rare_work()
        self._summaries = {
            ledger.key: self._summaries[ledger.key]
            for ledger in self.memory.ledgers
            if ledger.key in self._summaries
        }
        for ledger in self.memory.ledgers:
            if ledger.is_crowded:
                ledger.forget(summarise(self.typed.id, ledger).verdicts)
                self._summaries.pop(ledger.key, None)

    def runs(self) -> Iterator[tuple[Key, MeasuredRun]]:
        """Each remembered run, with the reason for which it is set aside, if it is."""
        for ledger, summary in zip(self.memory.ledgers, self._summarised(), strict=True):
            for run, verdict in zip(ledger.runs, summary.verdicts, strict=True):
                yield ledger.key, run._replace(set_aside=None if verdict == USED else verdict)

    def digest(self) -> Digest:
        """What the memory shows."""
        if self._digest is None or not self._is_digested:
            self._digest = digest_of(self._setting, self.memory, self._summarised(), self._digest)
            self._is_digested = True
        return self._digest

    def needs_scores(self) -> bool:
        """Whether it has runs that have not been held against their predictions."""
        self._is_scored = self._is_scored or not unscored(self.memory.ledgers, self.memory.scores)
        return not self._is_scored

    def score(self, sisters: Mapping[str, Sequence[Ledger]]) -> None:
        """Hold the new runs against what its own and its sisters' earlier runs predicted."""
        ledgers = {**sisters, self.typed.id: self.memory.ledgers}
        self.memory.scores = scored(self.typed.id, ledgers, self.memory.scores)
        self._is_digested, self._is_scored = False, True

    def _scan(
        self,
        series: PowerSeries,
        events: Sequence[Event],
        since_ts: float,
        until_ts: float,
        survey: bool,
    ) -> Scan:
        memory = self.memory
        if survey and (memory.metering is None or len(series.ts) >= 20):
            memory.metering = metering_of(series)
        held = Held(series, memory.metering, until_ts)
        work_times = [event.ts for event in events if event.type in ("started", "finished")]
        memory.last_event_ts = max(work_times, default=memory.last_event_ts)
        lapse_ts = since_ts - _EVENTS_LAPSE_DAYS * _DAY_SECONDS
        has_events = (
            memory.last_event_ts is not None and lapse_ts < memory.last_event_ts <= until_ts
        )
        told = self._subject().told(events, until_ts)
        if survey:
            self._survey(held, told, has_events)
        subject = self._subject()._replace(
            tracked=[run for run in memory.tracked(held.edges[0]) if run.end_ts <= until_ts],
            handed_over=[run for run in memory.handed_over if run.end_ts <= until_ts],
        )
        if has_events:
            return scan_with_events(series, held, told, subject, until_ts)
        if memory.levels is not None or subject.tracked or subject.handed_over:
            return scan_power(held, told, subject, until_ts)
        return scan_without_levels(held, told, subject, until_ts)

    def _subject(self) -> Subject:
        memory, typed = self.memory, self.typed
        restart_seconds = typed.turn_off.minutes * 60 if typed.turn_off else None
        return Subject(
            memory.levels or typed_levels(typed),
            self._setting.catalogue,
            rests.usual_warming(memory.warmings)[1] if memory.warmings else restart_seconds,
            typed.batch_capacity is not None,
            self._setting.calendar,
        )

    def _survey(self, held: Held, told: Told, has_events: bool) -> None:
        memory, (first_ts, last_ts) = self.memory, held.edges[[0, -1]].tolist()
        subject, labels, events = self._subject(), told.labels, told.events
        if tracked := [*memory.tracked(first_ts), *memory.handed_over]:
            working = spans.union(labels.working, spans.spans_of(run[:2] for run in tracked))
            labels = labels._replace(working=working)
        known = labels if has_events or tracked or len(labels.off) else None
        # As in later surveys, the latest readings decide, unless they are of a holiday.
        recent = int(held.edges.searchsorted(last_ts - _SURVEY_DAYS * _DAY_SECONDS))
        latest = held.since_step(max(0, min(recent, len(held.kw) - _SURVEY_READINGS)))
        if latest.kwh()[0] > 0.5 * held.kwh()[0] * len(latest.kw) / len(held.kw):
            held = latest
        levels = survey_levels(held, self.typed, known, subject.longest_pulse_seconds)
        # A stretch without real work, such as a holiday, would take idling for it.
        if levels and (memory.levels is None or levels.high_kw > 0.4 * memory.levels.high_kw):
            late = bool(has_events) and books_late(held, events, subject._replace(levels=levels))
            memory.levels = levels.model_copy(update={"books_late": late})
        memory.first_ts = min(first_ts, memory.first_ts or first_ts)
        memory.surveyed = first_ts, last_ts
        memory.levels_from = "".join(sorted({*memory.levels_from, *_kinds(events)}))

    def _summarised(self) -> list[Summary]:
        for ledger in self.memory.ledgers:
            if ledger.key not in self._summaries:
                self._summaries[ledger.key] = summarise(self.typed.id, ledger)
                ledger.has_risen = bool(self._summaries[ledger.key].drifts)
        return [self._summaries[ledger.key] for ledger in self.memory.ledgers]


def _kinds(events: Sequence[Event]) -> str:
    """A letter for each kind of event that helps to find levels: f for finished, o for off."""
    return "".join({event.type[0] for event in events if event.type in ("finished", "off")})
