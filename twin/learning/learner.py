"""Learns a whole plant from its history, reading only what is new."""

from __future__ import annotations

import math
from collections import defaultdict
from functools import cache
from typing import Any, Literal, NamedTuple

from pydantic import BaseModel

from twin.learning.batches import last_reading_ts
from twin.learning.learnt import Learnt
from twin.learning.machine import CONTEXT_SECONDS, MachineLearner
from twin.learning.memory import MachineMemory
from twin.learning.runs.naming import Catalogue, catalogues
from twin.learning.site.meter import SiteMemory
from twin.model.base import validate
from twin.model.scenario import Machine, Scenario
from twin.telemetry import SITE, Event, History

_QUIET_SCAN_SECONDS = 3600
"""A machine whose runs come with events is read this often while it sends none."""


class FoundRun(NamedTuple):
    """A run that the learner remembers."""

    machine: str
    start_ts: float
    end_ts: float
    product: str | None
    operation: int | None
    kwh: float
    set_aside: str | None


class _Snapshot(BaseModel):
    version: Literal[1] = 1
    refreshed_ts: float | None = None
    machines: dict[str, MachineMemory] = {}
    site: SiteMemory = SiteMemory()


class Learner:
    """Learns the scenario's machines or, if it has none, every meter. Not thread-safe."""

    def __init__(self, scenario: Scenario) -> None:
        self._zone, self._catalogues = scenario.zone, catalogues(scenario)
        self._typed = {machine.id: machine for machine in scenario.machines}
        self._machines: dict[str, MachineLearner] = {}
        self._site = SiteMemory()
        self._refreshed_ts: float | None = None

    def refresh(
        self, history: History, now_ts: float, touched_since_ts: float | None = None
    ) -> Learnt:
        """Learn from what came since the last refresh, up to `now_ts`.

        `touched_since_ts` is the oldest stamp that was stored since then, so that late and
        backfilled history is learnt too. A refresh that fails can be repeated.
        """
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
        digests = {name: self._machines[name].digest() for name in sorted(self._machines)}
        profiles = [profile for digest in digests.values() for profile in digest.profiles]
        return Learnt(
            machines={name: digest.machine for name, digest in digests.items()},
            profiles=sorted(profiles, key=lambda each: (each.machine, each.label)),
            drifts=[drift for digest in digests.values() for drift in digest.drifts],
            site=self._site.load,
        )

    def runs(self) -> list[FoundRun]:
        """The runs in order of time: all after a first refresh, later only the recent ones."""
        found = [
            FoundRun(
                name, run.start_ts, run.end_ts, key.product, key.operation, run.kwh, run.set_aside
            )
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
            if name not in self._machines:
                self._machines[name] = self._learner_of(name, MachineMemory())
            machine, news = self._machines[name], new_events.get(name, [])
            read_ts = machine.memory.read_until_ts
            if read_ts is None:
                # A machine that is new to the scenario may have history from before it was.
                starts[name] = machine.scan_start((span() or (since_ts,))[0], until_ts, news)
                continue
            labelled = machine.memory.last_event_ts is not None
            if (
                labelled
                and not news
                and machine.is_caught_up(since_ts, until_ts - _QUIET_SCAN_SECONDS)
            ):
                continue
            last_ts = last_reading_ts(history, name, until_ts)
            if last_ts is not None and (
                news or last_ts >= min(since_ts, read_ts) - _QUIET_SCAN_SECONDS
            ):
                starts[name] = machine.scan_start(min(since_ts, read_ts), last_ts, news)
        if starts:
            oldest_ts = min(start[0] for start in starts.values()) - CONTEXT_SECONDS
            old_events = _by_machine(history.events(oldest_ts, since_ts))
            for name, start in starts.items():
                events = old_events.get(name, []) + new_events.get(name, [])
                self._machines[name].read(history, events, start, until_ts)

    def _is_learnt(self, name: str) -> bool:
        return name in self._typed or not self._typed

    def _learner_of(self, name: str, memory: MachineMemory) -> MachineLearner:
        typed = self._typed.get(name) or Machine.model_construct(id=name)
        return MachineLearner(typed, self._catalogues.get(name) or Catalogue([]), memory)


def _by_machine(events: list[Event]) -> dict[str, list[Event]]:
    grouped = defaultdict(list)
    for event in events:
        grouped[event.machine].append(event)
    return grouped
