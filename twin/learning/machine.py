"""Learns one machine: decides what to read again, and sums up what is remembered."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from twin.learning.batches import read_batch
from twin.learning.learnt import break_even_minutes
from twin.learning.memory import MachineMemory
from twin.learning.readings import Held, metering_of
from twin.learning.records import Drift, LearntMachine, Profile, Restart
from twin.learning.runs.events import Told, read_events
from twin.learning.runs.ledger import USED, Run
from twin.learning.runs.naming import Catalogue
from twin.learning.runs.order import Key
from twin.learning.runs.profiles import Summary, summarise
from twin.learning.runs.tracked import followed
from twin.learning.scan import Scan, Subject, longest_pulse_seconds, scan_power, scan_with_events
from twin.learning.states import rests, spans
from twin.learning.states.levels import Labels, typed_levels
from twin.learning.states.survey import survey_levels
from twin.model.scenario import Machine, TurnOffRule
from twin.telemetry import Event, History, PowerSeries, TrackedRun

CONTEXT_SECONDS = 1800
"""Read this much before a scan's beginning, to see what the machine was doing then."""

_DAY_SECONDS = 86_400
_SURVEY_READINGS = 100_000
_SURVEY_DAYS = 28
_EVENTS_LAPSE_DAYS = 7
"""A machine that has sent no start or finish for this long is judged by its power again."""
_STAND_IN_SPREAD = 0.15
_MOST_HANDED_OVER = 2000


class Digest(NamedTuple):
    """One machine's part of `Learnt`."""

    machine: LearntMachine
    profiles: list[Profile]
    drifts: list[Drift]


class MachineLearner:
    """One machine's memory, and the summaries of it that are still good."""

    def __init__(
        self, typed: Machine, sisters: list[str], catalogue: Catalogue, memory: MachineMemory
    ) -> None:
        self._sisters = sisters
        self.typed, self.memory, self._catalogue = typed, memory, catalogue
        self._summaries: dict[Key, Summary] = {}
        self._digest: Digest | None = None
        self._told_profiles: list[Profile] = []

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
        memory.read_until_ts, self._digest = until_ts, None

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

    def runs(self) -> Iterator[tuple[Key, Run]]:
        """Each remembered run, with the reason for which it is set aside, if it is."""
        for ledger, summary in zip(self.memory.ledgers, self._summarised(), strict=True):
            for run, verdict in zip(ledger.runs, summary.verdicts, strict=True):
                yield ledger.key, run._replace(set_aside=None if verdict == USED else verdict)

    def digest(self) -> Digest:
        """What the memory shows."""
        self._digest = self._digest or self._digested()
        return self._digest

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
        longest_seconds = max(2 * _DAY_SECONDS, 3 * self._catalogue.longest_seconds)
        told = read_events(events, until_ts, longest_seconds)
        work_times = [event.ts for event in events if event.type in ("started", "finished")]
        memory.last_event_ts = max(work_times, default=memory.last_event_ts)
        lapse_ts = since_ts - _EVENTS_LAPSE_DAYS * _DAY_SECONDS
        has_events = (
            memory.last_event_ts is not None and lapse_ts < memory.last_event_ts <= until_ts
        )
        if survey:
            self._survey(held, told if has_events or len(told.labels.off) else None, events)
        restart = self.typed.turn_off
        subject = Subject(
            memory.levels or typed_levels(self.typed),
            self._catalogue,
            restart.minutes * 60 if restart else None,
            [run for run in memory.tracked(held.edges[0]) if run.end_ts <= until_ts],
            [run for run in memory.handed_over if run.end_ts <= until_ts],
        )
        if memory.warmings:
            subject = subject._replace(restart_seconds=rests.usual_warming(memory.warmings)[1])
        if has_events:
            return scan_with_events(series, held, told, subject)
        if memory.levels is not None or subject.tracked or subject.handed_over:
            return scan_power(held, told, subject, until_ts)
        # One steady power could be any state, unless it is near a typed one.
        if not self.typed.idle_kw:
            return Scan({}, held, [], [], [], None)
        return scan_power(held, told, subject, until_ts)._replace(runs={}, open_ts=None)

    def _survey(self, held: Held, told: Told | None, events: Sequence[Event]) -> None:
        memory, (first_ts, last_ts) = self.memory, held.edges[[0, -1]].tolist()
        labels = told.labels if told else None
        if tracked := [*memory.tracked(first_ts), *memory.handed_over]:
            none = np.empty((0, 2))
            labels = labels or Labels(none, none, none)
            working = spans.union(labels.working, spans.spans_of(run[:2] for run in tracked))
            labels = labels._replace(working=working)
        levels = survey_levels(held, self.typed, labels, longest_pulse_seconds(self._catalogue))
        # A stretch without real work, such as a holiday, would take idling for it.
        if levels and (memory.levels is None or levels.high_kw > 0.4 * memory.levels.high_kw):
            memory.levels = levels
        memory.first_ts = min(first_ts, memory.first_ts or first_ts)
        memory.surveyed = first_ts, last_ts
        memory.levels_from = "".join(sorted({*memory.levels_from, *_kinds(events)}))

    def _summarised(self) -> list[Summary]:
        for ledger in self.memory.ledgers:
            if ledger.key not in self._summaries:
                self._summaries[ledger.key] = summarise(self.typed.id, ledger)
                ledger.has_risen = bool(self._summaries[ledger.key].drifts)
        return [self._summaries[ledger.key] for ledger in self.memory.ledgers]

    def _digested(self) -> Digest:
        memory, summaries = self.memory, self._summarised()
        idle_kw, idle_seconds, after_kw = None, 0.0, dict[Key | None, float]()
        idle, idle_cycle_seconds = rests.idle_cycle(memory.idle)
        if idle:
            idle_kw, idle_seconds, after_kw = rests.idle_powers(idle)
        off_kw, off_seconds = rests.usual_kw(memory.off) if memory.off else (None, 0.0)
        restart = None
        if memory.warmings:
            kwh, seconds, count = rests.usual_warming(memory.warmings)
            restart = Restart(kwh=round(kwh, 5), minutes=round(seconds / 60, 2), restarts=count)
        told = {each.work: each.idle_after_kw for each in self._told_profiles}
        profiles = [
            each.model_copy(
                update={"idle_after_kw": _settled(after_kw.get(ledger.key), told.get(each.work))}
            )
            for ledger, summary in zip(memory.ledgers, summaries, strict=True)
            for each in summary.profiles
        ]
        if len(profiles) == 1 and self._catalogue.is_empty and _may_stand_in(profiles[0]):
            profiles = [profiles[0].model_copy(update={"stands_in": True})]
        self._told_profiles = profiles = sorted(profiles, key=lambda each: each.label)
        latest = max(profiles, key=lambda each: each.samples[-1].end_ts, default=None)
        machine = LearntMachine(
            idle_peak_kw=None if idle_kw is None else max(idle_kw, rests.usual_peak_kw(idle)),
            idle_cycle_seconds=idle_cycle_seconds,
            work_cycle=latest.cycle if latest else None,
            sisters=self._sisters,
            typed_idle_kw=self.typed.idle_kw,
            idle_kw=None if idle_kw is None else round(idle_kw, 5),
            idle_minutes=round(idle_seconds / 60, 1),
            off_kw=None if off_kw is None else round(off_kw, 5),
            off_minutes=round(off_seconds / 60, 1),
            turn_off=restart,
            break_even_minutes=break_even_minutes(_as_learnt(self.typed, idle_kw, off_kw, restart)),
            set_aside=dict(sum((summary.unplaced for summary in summaries), Counter[str]())),
            reports_on_change=bool(memory.metering and memory.metering.on_change),
            reading_seconds=memory.metering.period_seconds if memory.metering else None,
            levels=memory.levels,
        )
        return Digest(machine, profiles, [drift for each in summaries for drift in each.drifts])


def _kinds(events: Sequence[Event]) -> str:
    """A letter for each kind of event that helps to find levels: f for finished, o for off."""
    return "".join({event.type[0] for event in events if event.type in ("finished", "off")})


def _settled(new: float | None, old: float | None) -> float | None:
    """A figure that has hardly moved keeps its value, so that its profile stays the same."""
    return old if new and old and abs(new - old) <= 0.005 * old else new


def _may_stand_in(profile: Profile) -> bool:
    steady = profile.kw_spread is not None and profile.kw_spread <= _STAND_IN_SPREAD
    return profile.product is None and profile.variant is None and steady


def _as_learnt(
    typed: Machine, idle_kw: float | None, off_kw: float | None, restart: Restart | None
) -> Machine:
    """The machine with whatever was learnt, and its typed values for the rest."""
    rule = typed.turn_off
    if restart:
        rule = (rule or TurnOffRule(kwh=0)).model_copy(
            update=restart.model_dump(exclude={"restarts"})
        )
    update = {"idle_kw": idle_kw, "off_kw": off_kw, "turn_off": rule}
    return typed.model_copy(
        update={key: value for key, value in update.items() if value is not None}
    )
