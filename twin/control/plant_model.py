"""The plant as typed and as learnt: its machines, their hours, and how each run should go."""

from __future__ import annotations

import math
from collections.abc import Collection
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np

from twin.control.parameters import FIRST_RUNS_SPREAD
from twin.control.routes import Routes, run_before
from twin.control.settings import ControlSettings
from twin.control.shifts import cut_to, room_minutes
from twin.control.words import clock
from twin.learning import Learnt
from twin.model.arrays import Floats
from twin.model.changeovers import Changeover, Setup, changeover_between
from twin.model.jobs import DEFAULT_KW_SPREAD, DEFAULT_MINUTES_SPREAD
from twin.model.part_runs import interrupted
from twin.model.problem import MOST_STEPS
from twin.model.scenario import Job, Mode, Scenario

_FURTHEST_AHEAD_SECONDS = 2 * 366 * 86_400
_MOST_REMEMBERED = 50_000


class ExpectedRun:
    """How an operation should run on one machine."""

    def __init__(self, typed: Mode, mode: Mode, learnt: Learnt | None) -> None:
        self.typed, self.mode, self.learnt = typed, mode, learnt
        self.machine, self.minutes = mode.machine, mode.run_minutes
        spread, kw_spread = mode.minutes_spread, mode.kw_spread
        self.minutes_spread = DEFAULT_MINUTES_SPREAD if spread is None else spread
        self.kw_spread = DEFAULT_KW_SPREAD if kw_spread is None else kw_spread
        self.on_grid: tuple[object, Any] | None = None
        """For the prediction, which lays the same runs out at every step."""

    @cached_property
    def kw(self) -> Floats:
        """Its power in each minute that it touches."""
        if self.mode.profile_kw is not None:
            return np.array(self.mode.profile_kw, float)
        return np.full(math.ceil(self.minutes), self.mode.kw or 0.0)


class PlantModel:
    """It never changes. Learning makes a new one, so a search can go on with the old."""

    def __init__(self, scenario: Scenario, settings: ControlSettings, learnt: Learnt) -> None:
        self.scenario, self.settings, self.timebase = scenario, settings, scenario.timebase
        self.typed_machines = {machine.id: machine for machine in scenario.machines}
        self.calendars = {each.id: scenario.calendar_of(each) for each in scenario.machines}
        self.resource_calendars = {r.id: scenario.calendar_of(r) for r in scenario.resources}
        self.powered_hours = {each.id: scenario.powered_hours(each) for each in scenario.machines}
        self.routes, ts = Routes(scenario), self.timebase.ts
        self.unavailable = {
            each.id: sorted((ts(since), ts(until)) for since, until in each.unavailable)
            for each in scenario.machines
        }
        self.reach_seconds = min(_FURTHEST_AHEAD_SECONDS, MOST_STEPS / 2 * scenario.step_seconds)
        """How far ahead work may be planned."""
        self.window_seconds = settings.notice_seconds + settings.every_seconds
        """A start that may come within this cannot be stopped at the next step."""
        self._runs: dict[tuple[str, int, int, str | None], ExpectedRun] = {}
        self._rooms: dict[tuple[str, frozenset[Setup]], float] = {}
        self._changeovers: dict[tuple[str, Setup, Setup], Changeover | None] = {}
        self._take(learnt)

    def _take(self, learnt: Learnt) -> None:
        self.learnt = learnt
        self.machines = {name: learnt.machine(each) for name, each in self.typed_machines.items()}

    def with_learnt(self, learnt: Learnt) -> PlantModel:
        model = copy(self)
        model._take(learnt)
        return model

    def expected(self, job: Job, number: int, mode: int, machine: str | None = None) -> ExpectedRun:
        """An operation in one of its modes, as now learnt. It may be on another `machine`."""
        operation = job.operations[number - 1]
        typed = operation.modes[mode]
        key = job.id, number, mode, None if machine == typed.machine else machine
        known = self._runs.get(key)
        if known is None or known.typed is not typed or known.learnt is not self.learnt:
            here = typed if key[3] is None else typed.model_copy(update={"machine": machine})
            learnt = here
            if not here.is_rest:
                learnt = self.learnt.mode(here, job.product, number, job.quantity, operation.id)
                learnt = self._with_doubt(here, learnt)
            known = self._runs[key] = ExpectedRun(typed, learnt, self.learnt)
        return known

    def _with_doubt(self, typed: Mode, learnt: Mode) -> Mode:
        """A first run that opens at resting power may only have had a stuck meter."""
        rest_kw, profile = 1.15 * self.machines[typed.machine].idle_kw, learnt.profile_kw
        if not (profile and typed.kw) or (learnt.kw_spread or 0.0) < FIRST_RUNS_SPREAD:
            return learnt
        first = next((n for n, kw in enumerate(profile) if kw > rest_kw), len(profile))
        opening = [max(kw, typed.kw) for kw in profile[:first]]
        return learnt.model_copy(update={"profile_kw": opening + profile[first:]})

    def remembered(self, job: Job, number: int, mode: int) -> ExpectedRun:
        """The same as it was last worked out, or else as typed. This takes no time."""
        typed, key = job.operations[number - 1].modes[mode], (job.id, number, mode, None)
        known = self._runs.get(key)
        if known is None or known.typed is not typed:
            known = self._runs[key] = ExpectedRun(typed, typed, None)
        return known

    def keep_to(self, jobs: Collection[str]) -> None:
        """Forget the runs of other jobs."""
        for key in [key for key in list(self._runs) if key[0] not in jobs]:
            del self._runs[key]
        for answers in (self._rooms, self._changeovers):
            if len(answers) > _MOST_REMEMBERED:
                answers.clear()

    def room_minutes(self, machine: str, job: Job | None) -> float:
        """The longest run of a job that some shift of a machine can hold."""
        setups = frozenset[Setup]()
        if job and self.machines[machine].changeovers:
            setups = frozenset(Setup.of(job, each) for each in job.operations)
        room = self._rooms.get((machine, setups))
        if room is None:
            room = room_minutes(self.scenario, self.machines[machine], setups)
            self._rooms[machine, setups] = room
        return room

    def plannable(self, job: Job, run: ExpectedRun) -> Mode:
        """What no shift could hold is left to overtime."""
        return cut_to(run.mode, self.room_minutes(run.machine, job))

    def changeover(self, machine: str, before: Setup | None, after: Setup) -> Changeover | None:
        rules = self.machines[machine].changeovers
        if not rules or before is None:
            return None
        if (machine, before, after) not in self._changeovers:
            self._changeovers[machine, before, after] = changeover_between(rules, before, after)
        return self._changeovers.get((machine, before, after))

    def arrival_ts(self, job: Job, number: int, end_ts: float) -> float:
        """When an operation may start, if the work before it ends at `end_ts`."""
        back_ts = self.routes.back_ts(job, run_before(job, number), end_ts)
        return back_ts + 60 * job.operations[number - 1].min_wait_minutes

    def handover_minutes(self, job: Job, number: int, run: ExpectedRun) -> float | None:
        """How long an operation works until the next may start, if that is before it ends."""
        if not (pieces := self.routes.transfer_quantity(job, number + 1)):
            return None
        return min(run.minutes, run.mode.handover_minutes(pieces, job.quantity))

    def with_rest(self, job: Job, number: int, mode: int, worked_minutes: float) -> Job:
        """`job`, where an operation has been taken off its machine with so much of it done."""
        operations, operation = list(job.operations), job.operations[number - 1]
        modes = [self.expected(job, number, each).mode for each in range(len(operation.modes))]
        learnt = operation.model_copy(update={"modes": modes})
        operations[number - 1] = interrupted(learnt, mode, worked_minutes)
        return job.model_copy(update={"operations": operations})

    def restart_seconds(self, machine: str) -> float:
        """How long a machine takes to warm up."""
        rule = self.machines[machine].turn_off
        return rule.minutes * 60 if rule else 0.0

    def unavailable_until_ts(self, machine: str, ts: float) -> float | None:
        """When a machine is available again, if it is not at `ts`."""
        until_ts = ts
        for since_ts, end_ts in self.unavailable[machine]:
            if since_ts <= until_ts < end_ts:
                until_ts = end_ts
        return until_ts if until_ts > ts else None

    def open_seconds(self, machine: str, since_ts: float, until_ts: float) -> float:
        """The working time of a machine between two instants, within the last month."""
        spans = self.calendars[machine].open_spans(max(since_ts, until_ts - 31 * 86_400), until_ts)
        return sum(until - since for since, until in spans)

    def clock(self, ts: float, now_ts: float) -> str:
        return clock(ts, now_ts, self.timebase.zone)
