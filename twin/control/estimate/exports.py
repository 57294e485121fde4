"""Turns the progress that comes with an order into facts, and fits them to the meters.

An export is older and vaguer than a booking. It may name only a work centre, and it may still call
work started that stands beside its machine. So it never overrules a booking, and the meters decide
where a started run is, and whether it is running at all.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

from twin.control.estimate.beliefs import Beliefs
from twin.control.estimate.facts import Fact
from twin.control.estimate.runs import Run
from twin.control.orders import Key
from twin.control.parameters import (
    LATEST_BOOKING_SECONDS,
    LIKELY_WEIGHT,
    LULL_SECONDS,
    STAMP_SECONDS,
)
from twin.control.routes import run_before
from twin.model.base import When
from twin.model.changeovers import Setup
from twin.model.jobs import Job, Progress
from twin.model.part_runs import worked_minutes

_LONG_AGO_TS = 1.0


class Exports:
    """`put` and `remove` change the log, and bring the beliefs up to date."""

    def __init__(
        self,
        beliefs: Beliefs,
        put: Callable[[Fact], object],
        remove: Callable[[Fact], object],
        now_ts: float,
    ) -> None:
        self._beliefs, self._put, self._remove, self._now_ts = beliefs, put, remove, now_ts
        self._model = beliefs.model

    def take(self, jobs: list[tuple[Job, Job | None]]) -> None:
        """Take orders, each with what it was before. Only what has changed is news."""
        started: list[tuple[Key, Progress]] = []
        set_up: dict[str, tuple[float, Setup]] = {}
        for job, old in jobs:
            said, before = _statements(job), _statements(old) if old else {}
            news = {n for n in said.keys() | before.keys() if said.get(n) != before.get(n)}
            for fact in [f for f in self._beliefs.log.of_job(job.id) if f.exported]:
                if fact.operation in news:
                    self._remove(fact)
            for number in sorted(news & said.keys()):
                if (entry := said[number]).finished is None:
                    started.append(((job.id, number), entry))
                    continue
                self._finished((job.id, number), entry)
                if entry.machine in self._beliefs.machines:
                    run = self._ts(entry.finished) or 0.0, Setup.of(job, job.operations[number - 1])
                    known = set_up.get(entry.machine, run)
                    set_up[entry.machine] = max(run, known, key=lambda each: each[0])
        for name, (_, setup) in set_up.items():
            self._beliefs.machines[name].setup = self._beliefs.machines[name].setup or setup
        # Those with no choice go first, and of two on one machine the one that began last.
        started.sort(key=lambda s: (len(self._machines(*s)), -(self._ts(s[1].started) or 0.0)))
        for key, entry in started:
            self._started(key, entry)

    def fit_to_the_meters(self, rests_since_ts: Callable[[str], float | None]) -> None:
        """Move a run that no meter shows to a sister machine that works, or else let it wait."""
        beliefs, model = self._beliefs, self._model
        for name in beliefs.machines:
            run = beliefs.current(name)
            if not (run and (fact := run.start_fact) and fact.exported and fact.key):
                continue
            if run.sightings or run.halted_ts or (since_ts := rests_since_ts(name)) is None:
                continue
            rested = model.open_seconds(name, max(since_ts, fact.ts), self._now_ts)
            entry = beliefs.book.orders[fact.key[0]].job.progress_by_position().get(fact.key[1])
            sisters = self._machines(fact.key, entry) if entry and rested >= STAMP_SECONDS else []
            runs = filter(None, map(beliefs.current, sisters))
            if other := next((each for each in runs if self._is_unexplained(each, fact)), None):
                self._remove(fact)
                self._put(replace(fact, machine=other.machine, ts=other.start_ts).with_id())
            elif rested > LULL_SECONDS:
                self._remove(fact)
                self._put(replace(fact, type="waiting", ts=self._now_ts).with_id())

    def _is_unexplained(self, run: Run, fact: Fact) -> bool:
        """Whether it was going on before the export came, or nothing on the list fits it."""
        if run.named or not run.metered:
            return False
        was_going = self._model.open_seconds(run.machine, fact.ts, run.start_ts) <= STAMP_SECONDS
        return was_going or not run.keys or run.guesses[0].weight < LIKELY_WEIGHT

    def _ts(self, when: When | None) -> float | None:
        if when is None or when is True:
            return None
        return min(self._now_ts, max(_LONG_AGO_TS, self._model.timebase.ts(when)))

    def _machines(self, key: Key, entry: Progress) -> list[str]:
        """Those that an operation may be on, by the export."""
        machines, job = self._model.machines, self._beliefs.book.orders[key[0]].job
        if entry.machine in machines:
            return [str(entry.machine)]
        own = list(dict.fromkeys(mode.machine for mode in job.operations[key[1] - 1].modes))
        return [name for name in own if entry.machine == machines[name].group] or own

    def _finished(self, key: Key, entry: Progress) -> None:
        beliefs, ts = self._beliefs, self._ts(entry.finished)
        stage, machines = beliefs.orders[key[0]].stage(key[1]), self._machines(key, entry)
        if stage and stage.confirmed_done:
            return
        machine = stage.machine if stage and stage.machine in machines else machines[0]
        end_ts = ts or (stage and stage.end_ts) or self._now_ts
        vague = ts is None or len(machines) > 1
        self._put(Fact("finished", end_ts, machine, *key, exported=True, vague=vague).with_id())

    def _started(self, key: Key, entry: Progress) -> None:
        beliefs, now_ts = self._beliefs, self._now_ts
        stage, run = beliefs.orders[key[0]].stage(key[1]), beliefs.run_of.get(key)
        if stage and stage.end_ts is not None:
            is_news = entry.done is not None and stage.end_ts < now_ts - LATEST_BOOKING_SECONDS
            if stage.confirmed_done or not is_news or key[1] < len(beliefs.orders[key[0]].stages):
                return
        machines = self._machines(key, entry)
        if run and run.end_ts is None and (run.machine in machines or key in run.booked):
            machines = [run.machine]
        free = [name for name in machines if self._is_free_for(name, key)]
        machine = min(free or machines, key=lambda name: beliefs.current(name) is None)
        if entry.done is not None:  # It counts from the whole order, and not from an earlier rest.
            for fact in [f for f in beliefs.log.of_job(key[0]) if f.key == key and f.is_rest]:
                self._remove(fact)
        is_going = bool(free) and entry.interrupted is None
        current = beliefs.current(machine) if is_going else None
        ts = current.start_ts if current else now_ts
        until_ts = self._ts(entry.interrupted) or ts
        worked = self._worked_minutes(key, entry, machine, until_ts)
        if current and entry.done is not None:
            worked -= current.seen_minutes(self._model.calendars[machine], now_ts)
        fact = Fact(
            "started" if is_going else "waiting",
            ts,
            machine,
            *key,
            start_ts=self._ts(entry.started) or _LONG_AGO_TS,
            worked_minutes=round(worked, 3),
            exported=True,
        )
        if is_going or not (run and key in run.booked and entry.interrupted is None):
            booked = [
                f.id for f in beliefs.log.of_job(key[0]) if f.key == key and f.type == "started"
            ]
            fact = replace(fact, overrules=() if is_going else tuple(booked)).with_id()
            known = beliefs.log.facts.get(fact.id)
            self._put(replace(fact, id=f"{fact.id}e") if known and not known.exported else fact)

    def _is_free_for(self, machine: str, key: Key) -> bool:
        """Whether no booking says that it runs something else, with which it shares no batch."""
        run, expected = self._beliefs.current(machine), self._beliefs.expected
        if run is None or not run.named or key in run.keys:
            return True
        recipes = {expected(each, machine).mode.recipe for each in (key, *run.keys[:1])}
        batching = self._model.machines[machine].batch_capacity and run.keys
        return bool(batching) and len(recipes) == 1 and None not in recipes

    def _worked_minutes(self, key: Key, entry: Progress, machine: str, until_ts: float) -> float:
        """How much of its expected length was done by then."""
        run, since_ts = self._beliefs.expected(key, machine), self._ts(entry.started) or until_ts
        elapsed = max(0.0, until_ts - since_ts)
        if self._model.calendars[machine].rule != "run_on":
            elapsed = self._model.open_seconds(machine, since_ts, until_ts)
        quantity = self._beliefs.book.orders[key[0]].job.quantity
        worked = worked_minutes(run.typed, quantity, entry.done, -1.0)
        worked = elapsed / 60 if worked < 0 else worked * run.minutes / run.typed.run_minutes
        return min(worked, run.minutes)


def _statements(job: Job) -> dict[int, Progress]:
    """What a job says of its runs, and that the last one which it has passed is done."""
    if not job.progress:
        return {}
    progress, done = job.progress_by_position(), job.finished_operations()
    said = {
        number: entry
        for number, entry in progress.items()
        if not job.operations[number - 1].is_away and (number > done or entry.finished is not None)
    }
    if (passed := run_before(job, done + 1)) and passed not in said:
        said[passed] = Progress(operation=str(passed), finished=_first_time(progress, passed))
    return said


def _first_time(progress: dict[int, Progress], after: int) -> When:
    def times() -> Iterator[When | None]:
        for number in sorted(n for n in progress if n > after):
            yield from (progress[number].started, progress[number].finished)

    return next((each for each in times() if each is not None and each is not True), True)
