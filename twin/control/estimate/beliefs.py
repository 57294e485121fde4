"""Runs and progress, worked out from the logs. They are remembered only until a log changes."""

from __future__ import annotations

import math
from collections import defaultdict

from twin.control.estimate.facts import Fact, FactLog
from twin.control.estimate.plant_state import part_ts
from twin.control.estimate.progress import OrderState, order_state
from twin.control.estimate.runs import Run, breakdowns, runs_of
from twin.control.estimate.sightings import MachineLog
from twin.control.orders import Key, Order, OrderBook
from twin.control.parameters import (
    EARLY_END_DEVIATIONS,
    LATEST_BOOKING_SECONDS,
    LEAVE_WEIGHT,
    SHORTEST_SHARE,
    STAMP_SECONDS,
)
from twin.control.plan.timetable import Timetable
from twin.control.plant_model import ExpectedRun, PlantModel
from twin.model.calendar import Span
from twin.model.scenario import Job


class Beliefs:
    """Nothing here is stored. Say what has changed with `touch`, and `update` before reading."""

    def __init__(
        self,
        model: PlantModel,
        book: OrderBook,
        log: FactLog,
        machines: dict[str, MachineLog],
        timetable: Timetable,
    ) -> None:
        self.model, self.book, self.log = model, book, log
        self.machines, self.timetable = machines, timetable
        self.runs: dict[str, list[Run]] = {name: [] for name in machines}
        self.down: dict[str, list[Span]] = {name: [] for name in machines}
        self.run_of: dict[Key, Run] = {}
        self.orders: dict[str, OrderState] = {}
        self.next_on: dict[str, set[Key]] = defaultdict(set)
        """For each machine, the next two operations of each order that it could run."""
        self._with_rests: dict[str, tuple[Job, list[Fact], Job]] = {}
        self._machines, self._jobs = dict.fromkeys(machines), dict.fromkeys(book.orders)

    def touch(self, machine: str | None = None, job: str | None = None) -> None:
        if machine in self.machines:
            self._machines[str(machine)] = None
        if job is not None:
            self._jobs[job] = None
            known = self.orders.get(job)
            for fact in self.log.of_job(job):
                self.touch(fact.machine)
            for stage in known.stages if known else ():
                self.touch(stage.machine)

    def update(self) -> None:
        while self._machines:
            name = next(iter(self._machines))
            self._derive_runs(name)
            del self._machines[name]
        for name in self._jobs:
            self._derive_order(name)
        self._jobs = {}

    def _derive_runs(self, name: str) -> None:
        down = breakdowns(self.log.on_machine(name), self.machines[name].sightings)
        old, runs = self.runs[name], runs_of(self, name, down)
        before = {key: _outcome(run) for run in old for key in run.keys}
        after = {key: _outcome(run) for run in runs for key in run.keys}
        for key in before.keys() | after.keys():
            if before.get(key) != after.get(key):
                self._jobs[key[0]] = None
            holder = self.run_of.get(key)
            if holder and holder.machine == name:
                del self.run_of[key]
            elif holder and key in after and key not in holder.booked:
                self.touch(holder.machine)  # A booking has taken what was guessed there.
        self.run_of.update((key, run) for run in runs for key in run.keys)
        self.runs[name], self.down[name] = runs, down

    def _derive_order(self, name: str) -> None:
        if old := self.orders.get(name):
            for key, machine in _next_work(old):
                self.next_on[machine].discard(key)
        if name not in self.book.orders:
            self.orders.pop(name, None)
            self._with_rests.pop(name, None)
            return
        new = self.orders[name] = order_state(self, self.book.orders[name])
        for key, machine in _next_work(new):
            self.next_on[machine].add(key)

    def current(self, machine: str) -> Run | None:
        runs = self.runs[machine]
        return runs[-1] if runs and runs[-1].end_ts is None else None

    def is_down(self, machine: str) -> bool:
        return bool(self.down[machine]) and self.down[machine][-1][1] == math.inf

    def knows_of(self, order: Order) -> bool:
        name, numbers = order.job.id, range(1, len(order.job.operations) + 1)
        return bool(order.settled or self.log.of_job(name)) or any(
            (name, number) in self.run_of for number in numbers
        )

    def _order_with(self, key: Key) -> Order | None:
        order = self.book.orders.get(key[0])
        operations = order.job.operations[key[1] - 1 : key[1]] if order else []
        return order if operations and not operations[0].is_away else None

    def job(self, name: str) -> Job:
        """An order's job, with only the rest of each run that has been taken off its machine."""
        job = ordered = self.book.orders[name].job
        facts = [
            f for f in self.log.of_job(name) if f.is_rest and f.key and self._order_with(f.key)
        ]
        if not facts:
            self._with_rests.pop(name, None)
            return job
        known = self._with_rests.get(name)
        if known is None or known[0] is not ordered or known[1] != facts:
            for fact in facts:
                number = fact.operation or 0
                mode = self.mode_on((name, number), fact.machine)
                job = self.model.with_rest(job, number, mode, fact.worked_minutes or 0.0)
            known = self._with_rests[name] = ordered, facts, job
        return known[2]

    def finish(self, key: Key) -> Fact | None:
        """The booking that shows an operation to be finished."""
        job = self.book.orders[key[0]].job
        return self.log.finish(key, self.model.routes.last_overlapping(job, key[1]))

    def counts(self, fact: Fact) -> bool:
        """Whether a booking still bears on its machine's runs."""
        if (key := fact.key) is None:
            return True
        if fact.vague or (order := self._order_with(key)) is None:
            return False
        if key[1] <= len(order.settled) and not self.log.denied_ts(key):
            stage = order.settled[key[1] - 1]
            return stage.presumed and fact.ts > (stage.end_ts or 0.0) + LATEST_BOOKING_SECONDS
        starts = [f for f in self.log.of_job(key[0]) if f.type == "started" and f.key == key]
        return not starts or starts[-1].machine == fact.machine

    def may_be_guessed(self, key: Key, machine: str, start_ts: float) -> bool:
        """Whether nothing shows that a run which began then cannot be this operation."""
        order, holder = self._order_with(key), self.run_of.get(key)
        if order is None or (holder and holder.machine != machine):
            return False
        denied_ts, facts = self.log.denied_ts(key), self.log.of_job(key[0])
        if start_ts < denied_ts or (key[1] <= len(order.settled) and not denied_ts):
            return False
        bookings = (fact for fact in facts if fact.type in ("started", "finished"))
        return not any(
            fact.key == key and (fact.machine != machine or fact.ts < start_ts) for fact in bookings
        )

    def mates_at(self, key: Key, ts: float) -> list[Key]:
        """The planned members of an operation's batch whose parts were there at `ts`."""
        entry, found = self.timetable.entries.get(key), []
        for job, number in entry.mates if entry else ():
            if order := self.orders.get(job):
                there_ts = part_ts(self.model, self.orders, order, number)
                found += [(job, number)] if (there_ts or math.inf) <= ts + STAMP_SECONDS else []
        return found

    def is_weak_guess(self, key: Key, run: Run) -> bool:
        """Whether a meter was silent throughout, or the work had no leave at the time."""
        if run.named:
            return False
        if not run.metered:
            return run.machine not in self.model.settings.unmetered
        entry = self.timetable.entries.get(key)
        weight = next((guess.weight for guess in run.guesses if key in guess.keys), 0.0)
        return weight < LEAVE_WEIGHT and bool(entry and (run.end_ts or 0) < entry.permitted_ts)

    def planned_machine(self, key: Key) -> str:
        entry = self.timetable.entries.get(key)
        modes = self.book.orders[key[0]].job.operations[key[1] - 1].modes
        return modes[entry.planned.mode if entry else 0].machine

    def mode_on(self, key: Key, machine: str) -> int:
        """The mode in which an operation runs on a machine: as it was told, if it was."""
        entry = self.timetable.entries.get(key)
        modes = self.book.orders[key[0]].job.operations[key[1] - 1].modes
        told = [each.mode for each in (entry.published, entry.offer) if each] if entry else []
        choices = (*told, *range(len(modes)))
        return next((mode for mode in choices if modes[mode].machine == machine), choices[0])

    def expected(self, key: Key, machine: str) -> ExpectedRun:
        """An operation that has begun is worked out afresh only while it runs."""
        job = self.job(key[0])
        mode = self.mode_on(key, machine)
        run = self.run_of.get(key)
        if (
            run
            and run.end_ts is not None
            and job.operations[key[1] - 1].modes[mode].machine == machine
        ):
            return self.model.remembered(job, key[1], mode)
        return self.model.expected(job, key[1], mode, machine)

    def shortest_minutes(self, key: Key, machine: str) -> float:
        """The least time in which an operation could plausibly be done."""
        run = self.expected(key, machine)
        spread = max(0.08, run.minutes_spread)
        return run.minutes * max(SHORTEST_SHARE, 1 - EARLY_END_DEVIATIONS * spread)


def _outcome(run: Run) -> object:
    return (
        run.start_ts,
        run.end_ts,
        run.booked,
        run.doubtful,
        run.metered,
        run.halted_ts,
        len(run.halts),
        run.earlier_minutes,
    )


def _next_work(order: OrderState) -> list[tuple[Key, str]]:
    job = order.job
    return [
        ((job.id, number), mode.machine)
        for number in order.ahead[:2]
        for mode in job.operations[number - 1].modes
    ]
