"""Learns a whole plant from its history, reading only what is new."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel

from twin.learning.batches import last_reading_ts
from twin.learning.digest import TypedMachine
from twin.learning.learnt import TRUSTED_MINUTES, Learnt
from twin.learning.machine import CONTEXT_SECONDS, MachineLearner
from twin.learning.memory import MachineMemory
from twin.learning.prediction.sisters import Sisterhood, typed_sisters
from twin.learning.records import LearntMachine
from twin.learning.runs.ledger import MeasuredRun
from twin.learning.runs.naming import Catalogue, catalogues
from twin.learning.runs.order import BatchMember, Key
from twin.learning.site.meter import SiteMemory
from twin.model.base import validate
from twin.model.scenario import Machine, Scenario
from twin.telemetry import SITE, Event, History, TrackedRun

_QUIET_SCAN_SECONDS = 3600
"""A machine whose runs come with events is read this often while it sends none."""
_WORTH_TELLING = {
    "idle_kw": 0.005,
    "off_kw": 0.005,
    "idle_peak_kw": 0.05,
    "idle_cycle_seconds": 0.1,
}
"""The share by which each of a machine's figures must move."""


class FoundRun(NamedTuple):
    """A run that the learner remembers."""

    machine: str
    start_ts: float
    end_ts: float
    product: str | None
    operation: int | None
    kwh: float
    set_aside: str | None
    operation_id: str | None = None
    jobs: tuple[BatchMember, ...] = ()
    """Its job, or the jobs of its load, as far as they are known."""


class _Snapshot(BaseModel):
    version: Literal[1, 2] = 2
    refreshed_ts: float | None = None
    machines: dict[str, MachineMemory] = {}
    site: SiteMemory = SiteMemory()


class Learner:
    """Learns the scenario's machines or, if it has none, every meter. Not thread-safe."""

    def __init__(self, scenario: Scenario) -> None:
        self._zone, self._catalogues = scenario.zone, catalogues(scenario)
        self._typed = {machine.id: machine for machine in scenario.machines}
        self._machines: dict[str, MachineLearner] = {}
        self._pausing = {
            machine.id: scenario.calendar_of(machine)
            for machine in scenario.machines
            if machine.at_shift_end == "pause"
        }
        self._site = SiteMemory()
        self._refreshed_ts: float | None = None
        self._sisters, self._told = typed_sisters(scenario), Learnt()

    def refresh(
        self,
        history: History,
        now_ts: float,
        touched_since_ts: float | None = None,
        tracked: Sequence[TrackedRun] = (),
    ) -> Learnt:
        """Learn from what came since the last refresh, up to `now_ts`.

        `touched_since_ts` is the oldest stamp that was stored since then, so that late and
        backfilled history is learnt too. A refresh that fails can be repeated.

        `tracked` are the runs that the controller has followed to their end since then. One that
        is handed over again replaces the earlier. While nothing worth telling has changed, the
        result is the very same object.
        """
        for name in {run.machine for run in tracked if self._is_learnt(run.machine)}:
            self._machine(name).hand_over([run for run in tracked if run.machine == name])
        until_ts = now_ts + 1e-3
        since_ts = self._refreshed_ts
        if since_ts is None:
            span = history.span()
            if span is None:
                return self.learnt()
            since_ts = span[0]
        since_ts = min(since_ts, now_ts, math.inf if touched_since_ts is None else touched_since_ts)
        meters = history.machines()
        for machine in self._machines.values():
            machine.forget()
        self._read_machines(history, [name for name in meters if name != SITE], since_ts, until_ts)
        last_ts = last_reading_ts(history, SITE, until_ts) if SITE in meters else None
        if last_ts is not None:
            memories = {name: machine.memory for name, machine in self._machines.items()}
            self._site.refresh(history, memories, since_ts, last_ts, self._zone)
        self._refreshed_ts = now_ts
        return self.learnt()

    def learnt(self) -> Learnt:
        """What is known now, without reading anything."""
        read = {
            name: machine
            for name, machine in sorted(self._machines.items())
            if machine.memory.read_until_ts is not None
        }
        _score(read)
        digests = {name: machine.digest() for name, machine in read.items()}
        machines = {name: digest.machine for name, digest in digests.items()}
        profiles = [profile for digest in digests.values() for profile in digest.profiles]
        drifts = [drift for digest in digests.values() for drift in digest.drifts]
        told = self._told
        if (
            (profiles, drifts) == (told.profiles, told.drifts)
            and self._site.load is told.site
            and machines.keys() == told.machines.keys()
            and all(_is_much_the_same(own, told.machines[name]) for name, own in machines.items())
        ):
            return told
        self._told = Learnt(
            machines=machines, profiles=profiles, drifts=drifts, site=self._site.load
        )
        self._told.inherit(told)
        return self._told

    def runs(self) -> list[FoundRun]:
        """The runs in order of time: all after a first refresh, later only the recent ones."""
        found = [
            _found(name, key, run)
            for name, machine in self._machines.items()
            for key, run in machine.runs()
        ]
        return sorted(found, key=lambda run: (run.start_ts, run.machine))

    def snapshot(self) -> dict[str, Any]:
        """Its memory as versioned JSON."""
        for machine in self._machines.values():
            machine.forget()
        machines = {name: machine.memory for name, machine in self._machines.items()}
        snapshot = _Snapshot(refreshed_ts=self._refreshed_ts, machines=machines, site=self._site)
        return snapshot.model_dump(mode="json")

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Carry on from a snapshot. A bad one raises InputError and changes nothing."""
        saved = validate(_Snapshot, snapshot)
        self._refreshed_ts, self._site = saved.refreshed_ts, saved.site
        self._machines = {
            name: self._learner_of(name, memory)
            for name, memory in saved.machines.items()
            if self._is_learnt(name)
        }

    def _read_machines(
        self, history: History, names: list[str], since_ts: float, until_ts: float
    ) -> None:
        new_events = _by_machine(history.events(since_ts, until_ts))
        starts: dict[str, tuple[float, bool]] = {}
        span = cache(history.span)
        for name in filter(self._is_learnt, names):
            machine, news = self._machine(name), new_events.get(name, [])
            read_ts = machine.memory.read_until_ts
            if read_ts is None:
                # A machine that is new to the scenario may have history from before it was.
                starts[name] = machine.scan_start((span() or (since_ts,))[0], until_ts, news)
                continue
            memory = machine.memory
            followed = (memory.last_tracked_ts or 0) > until_ts - _QUIET_SCAN_SECONDS * 24
            # The controller will hand a followed machine's run over, so its events can wait.
            has_news = bool(memory.handed_over) or (bool(news) and not followed)
            told = followed or memory.last_event_ts is not None
            recent_ts = until_ts - _QUIET_SCAN_SECONDS
            if told and not has_news and machine.is_caught_up(since_ts, recent_ts):
                continue
            last_ts = last_reading_ts(history, name, until_ts)
            if last_ts is not None and (
                has_news or last_ts >= min(since_ts, read_ts) - _QUIET_SCAN_SECONDS
            ):
                starts[name] = machine.scan_start(min(since_ts, read_ts), last_ts, news)
        if starts:
            oldest_ts = min(start[0] for start in starts.values()) - CONTEXT_SECONDS
            old_events = _by_machine(history.events(oldest_ts, since_ts))
            for name, start in starts.items():
                events = old_events.get(name, []) + new_events.get(name, [])
                self._machines[name].read(history, events, start, until_ts)

    def _machine(self, name: str) -> MachineLearner:
        if name not in self._machines:
            self._machines[name] = self._learner_of(name, MachineMemory())
        return self._machines[name]

    def _is_learnt(self, name: str) -> bool:
        return name in self._typed or not self._typed

    def _learner_of(self, name: str, memory: MachineMemory) -> MachineLearner:
        typed = self._typed.get(name) or Machine.model_construct(id=name)
        catalogue = self._catalogues.get(name) or Catalogue([], {})
        setting = TypedMachine(
            typed, catalogue, self._sisters.get(name, []), self._pausing.get(name)
        )
        return MachineLearner(setting, memory)


def _score(machines: dict[str, MachineLearner]) -> None:
    waiting = [name for name, machine in machines.items() if machine.needs_scores()]
    if not waiting:
        return
    digests = {name: machine.digest() for name, machine in machines.items()}
    sisterhood = Sisterhood(
        {name: digest.machine for name, digest in digests.items()},
        [profile for digest in digests.values() for profile in digest.profiles],
    )
    for name in waiting:
        machines[name].score({n: machines[n].memory.ledgers for n in sisterhood.members(name)})


def _found(machine: str, key: Key, run: MeasuredRun) -> FoundRun:
    order, booked = run.order, key.operation
    number, name = (None, booked) if isinstance(booked, str) else (booked, None)
    jobs = order.load or ((BatchMember(order.job, order.quantity),) if order.job else ())
    return FoundRun(machine, *run[:2], key.product, number, run.kwh, run.set_aside, name, jobs)


def _is_much_the_same(one: LearntMachine, other: LearntMachine) -> bool:
    """Whether a plan or a control decision could tell the two apart."""
    if one is other:
        return True
    for key, share in _WORTH_TELLING.items():
        new, old = getattr(one, key), getattr(other, key)
        if new != old and (new is None or old is None or abs(new - old) > share * old):
            return False
    new_quality, old_quality = one.quality, other.quality
    moved = abs((new_quality.explained_share or 0) - (old_quality.explained_share or 0)) > 0.02
    if moved or (new_quality.is_poor, new_quality.kwh_error) != (
        old_quality.is_poor,
        old_quality.kwh_error,
    ):
        return False
    trusted = [
        (min(each.idle_minutes, TRUSTED_MINUTES), min(each.off_minutes, TRUSTED_MINUTES))
        for each in (one, other)
    ]
    same = ("turn_off", "set_aside", "reports_on_change", "reading_seconds", "levels")
    return trusted[0] == trusted[1] and all(
        getattr(one, key) == getattr(other, key) for key in same
    )


def _by_machine(events: list[Event]) -> dict[str, list[Event]]:
    grouped = defaultdict(list)
    for event in events:
        grouped[event.machine].append(event)
    return grouped
