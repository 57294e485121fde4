"""The runs that the guard must count: what is running, and all that may start before long."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twin.control.admission.backfill import may_backfill
from twin.control.admission.problem import Draw, Standing, Start
from twin.control.admission.start_constraints import StartConstraints
from twin.control.estimate.plant_state import (
    MachineState,
    PlantState,
    handed_ts,
    predecessors,
    released_ts,
)
from twin.control.estimate.progress import OrderState
from twin.control.orders import Key
from twin.control.parameters import (
    BACKFILL_MINUTES,
    HEAVY_SHARE,
    IN_THE_WAY_SHARE,
    LONGEST_DRAW_MINUTES,
    METERED_KW_SPREAD,
    RESERVED_MINUTES,
    SOONEST_END_DEVIATIONS,
)
from twin.control.plan.timetable import Entry
from twin.control.plant_model import ExpectedRun
from twin.model.arrays import Floats

_MOST_UNBIDDEN = 6


class Part(NamedTuple):
    """When an operation's part may be there, in minutes from now."""

    key: Key
    ready: float
    """Apart from the running work on the machines in `after`."""
    after: list[str]
    soonest: float


class NearWork:
    """The operations whose part may be there within the time for which places are kept."""

    def __init__(self, state: PlantState, entries: Mapping[Key, Entry]) -> None:
        self.state, self._entries = state, entries
        self.constraints = StartConstraints(state, entries)
        self.soonest_free = {
            name: self._soonest_free(each) for name, each in state.machines.items()
        }
        self.parts: dict[Key, Part] = {}
        near_ts = state.now_ts + RESERVED_MINUTES * 60
        limits = (state.supply.now(key, state.now_ts) for key in ("limit_kw", "demand_limit_kw"))
        curtailed = (each.lowest_kw for each in state.supply.record.ahead(state.now_ts))
        self.limit_kw = min(*limits, *curtailed)
        self.backfills = may_backfill(state)
        watchful = self.backfills or state.habits.unbidden_chance > 0
        for order in state.with_work_ahead:
            key = order.job.id, order.ahead[0]
            entry = entries.get(key)
            if entry and (
                watchful or entry.offer or min(entry.published.ts, entry.earliest_ts) <= near_ts
            ):
                self._follow(order, self._first_part(order, key))
        self._coming: dict[str, list[Part]] = defaultdict(list)
        for key, part in self.parts.items():
            self._coming[self.machine_of(key, entries[key].planned.mode)].append(part)

    def may_go_early(self, key: Key, mode: int) -> bool:
        """Whether an operation could go before its planned time, and be in nobody's way."""
        entry, machine = self._entries[key], self.machine_of(key, mode)
        if not self.backfills or entry.pin or entry.published == entry.own:
            return False
        run = self.state.model.remembered(self.state.orders[key[0]].job, key[1], mode)
        if run.kw.max() >= HEAVY_SHARE * self.limit_kw:
            return False
        minutes = run.minutes
        start = max(self.parts[key].soonest, self.soonest_free[machine])
        return not any(
            self._entries[other.key].planned.ts < entry.planned.ts
            and other.soonest < start + IN_THE_WAY_SHARE * minutes
            for other in self._coming[machine]
        )

    def minute(self, ts: float) -> float:
        return (ts - self.state.now_ts) / 60

    def _soonest_free(self, machine: MachineState) -> float:
        rest = machine.remainder
        until_ts = self.state.model.unavailable_until_ts(machine.id, self.state.now_ts)
        left = 0.0
        if rest and not (machine.outage and not machine.outage.booked):
            left = rest.minutes * (1 - SOONEST_END_DEVIATIONS * rest.minutes_spread)
        return max(0.0, left, self.minute(max(machine.soonest_ts, until_ts or 0.0)))

    def _first_part(self, order: OrderState, key: Key) -> Part:
        state, model = self.state, self.state.model
        end_ts = released_ts(model, state.orders, order, key[1])
        after, soonest = [], -math.inf
        for other, number in predecessors(state.orders, order, key[1]):
            stage = other.stage(number)
            if stage is None:
                first = number == other.ahead[0]
                left = (
                    self._soonest_finish(self._first_part(other, (other.job.id, number)))
                    if first
                    else math.inf
                )
                end_ts = max(end_ts, handed_ts(model, other, order, state.now_ts + 60 * left))
            elif stage.passed_ts is None:
                if (
                    back_ts := model.routes.back_ts(other.job, number, state.now_ts)
                ) > state.now_ts:
                    return Part(key, self.minute(back_ts), [], self.minute(back_ts))
                after.append(stage.machine)
                soonest = max(soonest, self.soonest_free[stage.machine])
            else:
                end_ts = max(end_ts, handed_ts(model, other, order, stage.passed_ts))
        if end_ts == math.inf:
            return Part(key, math.inf, after, math.inf)
        ready = self.minute(state.model.arrival_ts(order.job, key[1], end_ts))
        return Part(key, ready, after, max(ready, soonest + self.wait_minutes(key)))

    def wait_minutes(self, key: Key) -> float:
        """From the end of the work before an operation, were that now, until it may start."""
        job, now_ts = self.state.orders[key[0]].job, self.state.now_ts
        return self.minute(self.state.model.arrival_ts(job, key[1], now_ts))

    def _soonest_finish(self, part: Part) -> float:
        """When an operation that seems to be waiting may be done."""
        state, (job, number), entry = self.state, part.key, self._entries.get(part.key)
        if machine := state.rivals.get(part.key):
            run = state.machines[machine].run
            in_doubt = run is not None and any(part.key in guess.keys for guess in run.guesses)
            return self.soonest_free[machine] if in_doubt else 0.0
        if entry is None:
            return math.inf
        mode = state.orders[job].job.operations[number - 1].modes[entry.published.mode]
        start = max(part.soonest, self.minute(entry.published.ts))
        if state.machines[mode.machine].kw is not None:  # Otherwise it may have begun unseen.
            start = max(start, self.soonest_free[mode.machine])
        order, model = state.orders[job], state.model
        expected = model.remembered(order.job, number, entry.published.mode)
        handover = model.handover_minutes(order.job, number, expected)
        return max(0.0, start + 0.7 * (mode.run_minutes if handover is None else handover))

    def _follow(self, order: OrderState, part: Part) -> None:
        """Short or doubted operations let those after them come near too."""
        window = self.state.model.window_seconds / 60
        while part.soonest <= RESERVED_MINUTES and part.key in self._entries:
            self.parts[part.key], key = part, (part.key[0], order.following(part.key[1]) or 0)
            if not key[1] or (finish := self._soonest_finish(part)) > window:
                return
            ready = finish + self.wait_minutes(key)
            part = Part(key, ready, [], ready)

    def members(self, key: Key) -> list[Key]:
        """The waiting operations that go as one run with this one."""
        entry, entries = self._entries[key], self._entries
        mates = (each for each in entry.mates if each in entries and self.state.is_waiting(each))
        return [
            key,
            *(m for m in mates if m != key and entries[m].published.ts == entry.published.ts),
        ]

    def machine_of(self, key: Key, mode: int) -> str:
        return self.state.orders[key[0]].job.operations[key[1] - 1].modes[mode].machine


class Starts:
    """Lists them in order of rank, and remembers which operations each stands for."""

    def __init__(self, near: NearWork, entries: Mapping[Key, Entry]) -> None:
        self._near, self._state, self._entries = near, near.state, entries
        self._model, self._window = near.state.model, near.state.model.window_seconds / 60
        self._patience = near.state.habits.patience_seconds / 60
        self._openings: dict[float | None, float] = {}
        unbidden = near.state.habits.unbidden_chance
        self._heavy_kw = HEAVY_SHARE * near.limit_kw if unbidden else math.inf
        self.running = [
            start for each in near.state.machines.values() for start in self._running(each)
        ]
        self.members: dict[Start, list[Key]] = {}
        self.others: list[Start] = []
        self._find_waiting()

    def _running(self, machine: MachineState) -> Iterator[Start]:
        run, rest, outage = machine.run, machine.remainder, machine.outage
        if run is None or rest is None:
            return
        draw = self._draw(machine.id, rest.kw, rest.minutes, rest.minutes_spread, rest.kw_spread)
        start = Start(*(run.keys[0] if run.keys else ("", 0)), machine.id, draw, "running")
        if outage and (machine.kw is None or machine.kw < machine.idle_kw + draw.kw[0] / 2):
            start.repair_minutes = self._near.minute(outage.expected_end_ts)
            start.may_be_over = not outage.booked
        if rest.expected and rest.expected.mode.profile_kw is None and machine.opening_kw:
            typed_kw = rest.expected.mode.kw
            self._openings[typed_kw] = max(machine.opening_kw, self._openings.get(typed_kw, 0.0))
        if rest.surplus:
            kw, minutes, spread = rest.surplus
            yield replace(start, draw=Draw(np.array([kw]), minutes, spread, METERED_KW_SPREAD))
        start.chain = [later for key in run.keys for later in self._chain(key)]
        yield start

    def _draw(
        self, name: str, kw: Floats, minutes: float, minutes_spread: float, kw_spread: float
    ) -> Draw:
        machine = self._state.machines[name]
        if minutes > LONGEST_DRAW_MINUTES:
            kw, minutes = kw[:LONGEST_DRAW_MINUTES], LONGEST_DRAW_MINUTES
        added_kw = np.maximum(kw - machine.idle_kw, 0)
        share = min(3.0, float(kw.sum()) / max(float(added_kw.sum()), 1e-9))
        return Draw(added_kw, minutes, minutes_spread, kw_spread * share, *(machine.cycling or ()))

    def _draw_of(self, run: ExpectedRun) -> Draw:
        """Work that has never been measured is expected to open as its like just did."""
        kw = run.kw
        if run.mode.profile_kw is None and self._openings.get(run.mode.kw, 0.0) > 1.15 * kw[0]:
            kw = np.where(np.arange(len(kw)) < len(kw) / 2, self._openings[run.mode.kw], kw)
        return self._draw(run.machine, kw, run.minutes, run.minutes_spread, run.kw_spread)

    def _plain(self, key: Key, mode: int, standing: Standing) -> Start:
        run = self._model.expected(self._state.orders[key[0]].job, key[1], mode)
        start = Start(*key, run.machine, self._draw_of(run), standing)
        start.wait_minutes = self._near.wait_minutes(key)
        return start

    def _chain(self, key: Key) -> Iterator[Start]:
        """The operations after one that cannot wait, so that their power is booked with its."""
        order = self._state.orders[key[0]]
        for later in ((key[0], number) for number in order.ahead if number > key[1]):
            entry = self._entries.get(later)
            is_back = order.job.operations[later[1] - 2].is_away
            if is_back or not order.cannot_wait(later[1]) or (entry and entry.admitted):
                return
            yield self._plain(later, entry.planned.mode if entry else 0, "due")

    def _unbidden(self, key: Key) -> Start | None:
        """An operation as it would be started without leave, if it is heavy enough to matter."""
        order, entry = self._state.orders[key[0]], self._entries.get(key)
        if (
            self._heavy_kw == math.inf
            or entry is None
            or key[1] not in order.ahead
            or order.cannot_wait(key[1])
        ):
            return None
        if self._model.remembered(order.job, key[1], entry.planned.mode).kw.max() < self._heavy_kw:
            return None
        start = self._plain(key, entry.planned.mode, "unbidden")
        modes = order.job.operations[key[1] - 1].modes
        start.other_machines = sorted({mode.machine for mode in modes} - {start.machine})
        return start

    def _find_waiting(self) -> None:
        near, entries, counts = self._near, self._entries, Counter[str]()
        seen: set[Key] = set()
        unbidden = []
        for key in sorted(near.parts, key=lambda key: (entries[key].planned.ts, key)):
            entry, part, offer = entries[key], near.parts[key], entries[key].offer
            if offer and near.minute(offer.until_ts) > -self._patience:
                same = entry.admitted and offer.mode == entry.published.mode
                if not same and (
                    start := self._start([key], offer.mode, offer.from_ts, "withdrawn")
                ):
                    start.until_minute = near.minute(offer.until_ts)
                    self.others.append(start)
            if start := self._unbidden(key):
                start.ready_minute, start.after_machines = part.ready, part.after
                unbidden.append(start)
            published = self._published_ts(entry)
            due = near.minute(published) <= self._window
            waits = entry.held or self._state.orders[key[0]].cannot_wait(key[1])
            early = near.minute(published) > BACKFILL_MINUTES and near.may_go_early(
                key, entry.published.mode
            )
            waits = waits or early
            machine = near.machine_of(key, entry.published.mode)
            if key in seen or not (
                due or (waits and counts[machine] < 3 and not entry.is_outdated)
            ):
                continue
            members = near.members(key)
            standing: Standing = ("admitted" if entry.admitted else "due") if due else "held"
            if start := self._start(members, entry.published.mode, published, standing):
                if early and start.planned_minute is not None:
                    start.planned_minute = min(start.planned_minute, self._window)
                seen.update(members)
                counts[machine] += not due
                self.members[start] = members
        self.others += [each for each in unbidden if self._is_untried(each)][-_MOST_UNBIDDEN:]

    def _is_untried(self, start: Start) -> bool:
        """Whether the line has not yet had its chance with it, or only just."""
        machines = [self._state.machines[name] for name in (start.machine, *start.other_machines)]
        free = [self._near.minute(each.free_ts) for each in machines if each.run is None]
        since = max(start.ready_minute, min(free, default=0.0))
        return (
            bool(start.after_machines)
            or self._model.open_seconds(
                start.machine, self._state.now_ts + 60 * since, self._state.now_ts
            )
            < 60 * self._patience
        )

    def _published_ts(self, entry: Entry) -> float:
        """A line that ignores the plan starts by its own schedule."""
        if entry.own and self._state.habits.ignores_plans:
            return min(entry.own.ts, entry.published.ts)
        return entry.published.ts

    def _start(
        self, keys: list[Key], mode: int, from_ts: float, standing: Standing
    ) -> Start | None:
        """The start of a run, unless its parts or its machine cannot be there in time."""
        near, state, key, entry = self._near, self._state, keys[0], self._entries[keys[0]]
        order, machine = state.orders[key[0]], state.machines[near.machine_of(key, mode)]
        reach = RESERVED_MINUTES if standing == "held" else self._window
        parts = [near.parts.get(each) for each in keys]
        if near.soonest_free[machine.id] > reach or any(not p or p.soonest > reach for p in parts):
            return None
        start = self._plain(key, mode, standing)
        heard_ts = 0.0 if standing == "withdrawn" else entry.published_ts
        until_ts = self._model.unavailable_until_ts(machine.id, state.now_ts) or 0.0
        start.from_minute = near.minute(from_ts)
        start.ready_minute = near.minute(max(machine.free_ts, until_ts, heard_ts))
        for part in filter(None, parts):
            start.ready_minute = max(start.ready_minute, part.ready)
            start.after_machines += part.after
        start.chain = [later for each in keys for later in self._chain(each)]
        start.successor, start.pinned = self._unbidden((key[0], key[1] + 1)), entry.pin is not None
        start.fixed = any(state.orders[job].cannot_wait(number) for job, number in keys)
        start.planned_minute = near.minute(entry.earliest_ts)
        if start.fixed and not start.pinned:
            start.planned_minute = min(0.0, start.planned_minute)
        if standing == "held" and any(near.constraints.hindrance(k, state.now_ts) for k in keys):
            start.planned_minute = None
        if entry.held:
            start.held_minutes = max(0.0, -near.minute(entry.held.since_ts))
        since = max(start.ready_minute, start.from_minute)
        if (
            standing == "admitted"
            and since < 0
            and not start.after_machines
            and machine.run is None
        ):
            waited = self._model.open_seconds(machine.id, state.now_ts + 60 * since, state.now_ts)
            if waited > 60 * self._patience:
                start.standing, start.neglected = "due", True
        self._weigh_lateness(start, order)
        return start

    def _weigh_lateness(self, start: Start, order: OrderState) -> None:
        job, ts, objective = order.job, self._model.timebase.ts, self._model.scenario.objective
        start.late_cost_per_minute = objective.weighted_tardiness_minutes * job.weight
        left = sum(job.operations[number - 1].modes[0].run_minutes for number in order.ahead)
        away = (each.away_days or 0 for each in job.operations[order.ahead[0] :])
        left += 1440 * sum(away)
        start.slack_minutes, start.deadline_minutes = (
            None if moment is None else max(0.0, self._near.minute(ts(moment)) - left)
            for moment in (job.due, job.deadline)
        )
