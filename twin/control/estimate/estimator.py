"""Keeps the logs, and answers with the state of the plant."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

from twin.control.estimate import bookings, interruptions, presuming
from twin.control.estimate.beliefs import Beliefs
from twin.control.estimate.exports import Exports
from twin.control.estimate.facts import FINDINGS, Fact, FactLog
from twin.control.estimate.guessing import Guesser, rivals
from twin.control.estimate.machine_state import MachineReader, idle_kw_of
from twin.control.estimate.meters import Meters
from twin.control.estimate.plant_state import MachineState, PlantState
from twin.control.estimate.runs import Run
from twin.control.estimate.screening import Screen
from twin.control.estimate.sightings import MachineLog
from twin.control.estimate.site import SiteWatch
from twin.control.estimate.tracking import Tracker
from twin.control.inputs import Correction, Pin
from twin.control.levers.room import LeverRoom
from twin.control.orders import Key
from twin.control.parameters import LEAVE_WEIGHT, SURE_SHARE
from twin.control.plan.timetable import Timetable
from twin.control.plant_model import PlantModel
from twin.control.supply import LiveSupply, feeder_key
from twin.control.switching.turn_off import TurnOffUnderWay
from twin.errors import InputError
from twin.model.scenario import Job
from twin.telemetry import SITE, Event, TrackedRun, feeder_meter

if TYPE_CHECKING:
    from twin.control.state import State

_LENGTHS_KEPT, _RUNS_REPORTED = 30, 6


class Estimator:
    """The only writer of the facts, the machines' logs and the floor's habits."""

    def __init__(
        self,
        model: PlantModel,
        supply: LiveSupply,
        stored: State,
        timetable: Timetable,
        now_ts: float,
    ) -> None:
        self.stored = stored
        logs = {name: stored.machines.get(name) or MachineLog() for name in model.machines}
        stored.machines, self.log = logs, FactLog(stored.facts)
        for fact in [fact for fact in stored.facts.values() if fact.machine not in logs]:
            self.log.remove(fact)
        self.beliefs = Beliefs(model, stored.book, self.log, logs, timetable)
        self.meters = Meters(model, supply, stored.ledger, Screen(stored.screen), logs, now_ts)
        self._site = SiteWatch(stored.ledger)
        self._trackers = {
            name: Tracker(
                self.beliefs, name, self.meters.activity[name], partial(self._guesser, name)
            )
            for name in logs
        }
        self._blur_seconds = {name: self.meters.blur_seconds(name) for name in logs}
        self.beliefs.update()
        self._noted = {id_: True for runs in self.beliefs.runs.values() for id_ in _starts(runs)}
        """The starts that the habits have been told of, and whether they were booked by then."""
        self._reported: dict[str, list[TrackedRun]] = {name: [] for name in logs}
        self._tune(now_ts)

    def use(self, model: PlantModel, supply: LiveSupply) -> None:
        self.beliefs.model = self.meters.model = model
        self.meters.supply = supply

    def _guesser(self, machine: str) -> Guesser:
        return Guesser(self.beliefs, self.stored.habits, machine, self._blur_seconds)

    def _tune(self, now_ts: float) -> None:
        idle_kw = {name: idle_kw_of(self.beliefs, name) for name in self._trackers}
        self.meters.tune(idle_kw, now_ts)

    def orders_changed(self, added: Iterable[Job], others: Iterable[str], now_ts: float) -> None:
        """Also remember what each machine's work is like."""
        for job in added:
            self.beliefs.touch(job=job.id)
            for mode in (mode for operation in job.operations for mode in operation.modes):
                if mode.machine not in self.stored.machines:
                    continue  # It was done on a machine that has gone since.
                log = self.stored.machines[mode.machine]
                profile = mode.profile_kw or [mode.kw or 0.0]
                (lowest_kw, highest_kw), kw = log.work_kw, sum(profile) / len(profile)
                if kw > 1.15 * self.beliefs.model.machines[mode.machine].idle_kw + 0.05:
                    lowest_kw = min(lowest_kw or kw, kw)
                log.work_kw = lowest_kw, max(highest_kw, *profile, 1e-9)
                log.work_minutes = [*log.work_minutes[1 - _LENGTHS_KEPT :], mode.run_minutes]
        for name in others:
            self.beliefs.touch(job=name)
        self.beliefs.update()
        self._tune(now_ts)

    def hear(self, said: Event | Correction | Pin, now_ts: float, by_hand: bool) -> Fact | None:
        """Log what was said, unless that is known already. Raises InputError."""
        if isinstance(said, Event):
            if said.type == "started":  # Whichever run it is taken to mean, work may be beginning.
                self.meters.rest[said.machine].break_off()
            if self.meters.sees(said.machine, now_ts):
                self._trackers[said.machine].follow_meter()
            fact = bookings.fact_of_event(self.beliefs, said, self._guesser(said.machine), now_ts)
        elif isinstance(said, Correction):
            fact = bookings.fact_of_correction(self.beliefs, said, now_ts)
        else:
            fact = bookings.fact_of_pin(self.beliefs, said, now_ts)
        if fact is None:
            return None
        for before in self.log.on_machine(fact.machine)[-1:] if by_hand else ():
            if 0 <= before.ts - fact.ts < 1:  # Taps within one tick of the clock keep their order.
                fact = replace(fact, ts=before.ts + 0.001)
        holder = self.beliefs.run_of.get(fact.key) if fact.key else None
        if fact.key and fact.type == "started" and holder and holder.machine != fact.machine:
            self.take_off(fact.key, fact.ts - 0.001)
        while by_hand and fact.with_id().id in self.log.facts:
            fact = replace(fact, ts=fact.ts + 0.001)
        fact = replace(fact.with_id(), by_hand=by_hand)
        return None if fact.id in self.log.facts else self.put(fact)

    def take_off(self, key: Key, ts: float) -> bool:
        """Let the rest of a run that a breakdown holds wait for any machine. False if none does."""
        fact = interruptions.taken_off(self.beliefs, key, ts)
        return bool(fact and self.put(fact))

    def exports(self, now_ts: float) -> Exports:
        return Exports(self.beliefs, self.put, self._remove, now_ts)

    def _remove(self, fact: Fact) -> None:
        self.beliefs.touch(fact.machine, fact.job)
        self.log.remove(fact)
        self.beliefs.update()

    def undo(self, fact_id: str) -> Fact | None:
        """Raises InputError for one that is not in the log."""
        fact = self.log.facts.get(fact_id)
        if fact is None or fact.type in FINDINGS:
            raise InputError(
                f"there is nothing to undo with the id {fact_id!r:.40}; it may be too old"
            )
        return None if fact.undone else self.put(replace(fact, undone=True, by_hand=True))

    def was_undone(self, fact_id: str) -> bool:
        return fact_id in self.log.facts and self.log.facts[fact_id].undone

    def merge(self, facts: Iterable[Fact]) -> bool:
        """Take facts from another daemon. Returns whether any was news."""
        news = [
            fact
            for fact in facts
            if fact.machine in self._trackers
            and (fact.id not in self.log.facts or (fact.undone and not self.was_undone(fact.id)))
        ]
        for fact in news:
            self.put(fact)
        return bool(news)

    def put(self, fact: Fact) -> Fact:
        changed = [fact, *self.log.overruled_by(fact)]
        for each in changed:  # Both those that it bore on, and those that it bears on now.
            self.beliefs.touch(each.machine, each.job)
        self.log.put(fact)
        if fact.undone or fact.overrules:  # A guess that a booking had ruled out may stand again.
            for name, log in self.stored.machines.items():
                guesses = (guess for sighting in log.sightings for guess in sighting.guesses)
                if any(job == fact.job for guess in guesses for job, _ in guess.keys):
                    self.beliefs.touch(name)
        for each in changed:
            self.beliefs.touch(each.machine, each.job)
        self.beliefs.update()
        return fact

    def rewind(self, now_ts: float) -> None:
        """After the clock has stepped back, nothing that is known may lie ahead."""
        for fact in sorted(self.log.facts.values(), key=lambda fact: fact.ts):
            if fact.ts > now_ts:
                self.put(replace(fact, ts=now_ts - 1 / (2 + fact.ts - now_ts)))
        for name, log in self.stored.machines.items():
            log.sightings = [each for each in log.sightings if each.start_ts < now_ts]
            for sighting in log.sightings:
                sighting.end_ts = sighting.end_ts and min(sighting.end_ts, now_ts)
                if sighting.course:
                    sighting.course.judged_ts = sighting.course.paused_until_ts = now_ts
            level = log.level
            level.dark_ts, level.contrary_ts = level.dark_ts and min(level.dark_ts, now_ts), None
            level.came_on_ts = min(level.came_on_ts, now_ts)
            self.meters.rest[name].reading_ts = self.meters.rest[name].since_ts = None
            self.beliefs.touch(name)
        self.beliefs.update()

    def follow(self, now_ts: float) -> None:
        """Bring the logs up to date with the meters, or where there are none, with the list."""
        meters, beliefs, stored = self.meters, self.beliefs, self.stored
        meters.go_by_silence(now_ts)
        meters.count(now_ts)
        self._blur_seconds.update((name, meters.blur_seconds(name)) for name in self._trackers)
        resting: dict[str, float] = {}
        for name, tracker in self._trackers.items():
            guesser, since_ts = self._guesser(name), None
            if meters.sees(name, now_ts):
                since_ts = meters.unbroken_ts.get(name, meters.listening_ts)
                tracker.follow_meter()
            elif (
                name in beliefs.model.settings.unmetered
                or meters.is_missing(name, now_ts)
                or meters.kw(name, now_ts) is not None
            ):
                presuming.follow_the_list(beliefs, name, tracker, guesser, stored.habits, now_ts)
            watched = presuming.Watched(name, meters.activity[name], since_ts)
            if since_ts is not None and beliefs.machines[name].open is None:
                resting[name] = since_ts
            found = presuming.findings(beliefs, watched, guesser, stored.habits, now_ts)
            for fact in list(found):
                self.put(fact.with_id())
            for fact in list(interruptions.gone_on_after_all(beliefs, name)):
                stored.habits = replace(stored.habits, stayed_ts=self.put(fact).ts)
            self._note_start(name)
        self.exports(now_ts).fit_to_the_meters(resting.get)
        self._tune(now_ts)

    def _note_start(self, name: str) -> None:
        """Tell the habits of a run that the meter has shown, or that only a booking could."""
        for run in self.beliefs.runs[name][-2:]:
            booked = run.start_fact is not None and bool(run.booked)
            exact = run.metered and not run.sightings[0].cut
            if (
                run.begun_ts
                or not run.keys
                or self._noted.get(start := (name, run.start_ts)) in (True, booked)
            ):
                continue
            if booked and (
                exact or run.end_ts is not None or (not run.sightings and self._is_blind(name))
            ):
                habits = self._guesser(name).habits_after(run.booked[0], run.start_ts, True)
                if start in self._noted or not exact:
                    habits = replace(habits, delays_seconds=self.stored.habits.delays_seconds)
            elif not booked and exact and run.guesses[0].weight >= LEAVE_WEIGHT:
                habits = self._guesser(name).habits_after(run.keys[0], run.start_ts, False)
            elif not run.named and exact and len(run.guesses) == 2 and self._tracked(run):
                habits = self._guesser(name).habits_after(run.keys[0], run.start_ts, True)
            else:
                continue
            self.stored.habits, self._noted[start] = habits, booked
        if len(self._noted) > 20 * len(self._trackers):
            recent = (id_ for runs in self.beliefs.runs.values() for id_ in _starts(runs[-3:]))
            self._noted = {id_: self._noted[id_] for id_ in recent if id_ in self._noted}

    def _is_blind(self, name: str) -> bool:
        return not self.meters.sees(name, self.meters.ledger.counted_ts)

    def state(
        self, turn_offs: Mapping[str, TurnOffUnderWay], levers: LeverRoom, now_ts: float
    ) -> PlantState:
        beliefs, meters, habits = self.beliefs, self.meters, self.stored.habits
        model, supply, patience = beliefs.model, meters.supply, habits.patience_seconds
        meters.count(now_ts)
        machines = {
            name: MachineReader(beliefs, meters, name, turn_offs.get(name), now_ts).state(patience)
            for name in model.machines
        }
        for name in meters.names & {*machines, *meters.ledger.meters}:
            if meters.kw(name, now_ts) is None:
                stand_in = _assumed_kw(model, machines[name], now_ts) if name in machines else None
                meters.ledger.assume(name, stand_in)
        main_kw, feeder_kw, beyond_kw = meters.kw(SITE, now_ts), {}, {}
        for feeder in model.scenario.feeders:
            typed_kw = supply.now(feeder_key("base_kw", feeder.id), now_ts)
            expected_kw = meters.machines_kw(feeder.machines) + typed_kw
            own_kw = meters.kw(feeder_meter(feeder.id), now_ts)
            feeder_kw[feeder.id] = expected_kw if own_kw is None else own_kw
            beyond_kw[feeder.id] = feeder_kw[feeder.id] - expected_kw
        unexplained_kw = None if main_kw is None else main_kw - meters.machines_kw()
        return PlantState(
            now_ts=now_ts,
            model=model,
            supply=supply,
            site=self._site.rest_of_site(model, supply, unexplained_kw, now_ts),
            levers=levers,
            orders=dict(beliefs.orders),
            machines=machines,
            pins=self._pins(),
            rivals=rivals(beliefs),
            habits=habits,
            load_kw=meters.load_kw(now_ts),
            opened_ts=meters.opened_ts(now_ts),
            drawn_kwh=meters.drawn_kwh(now_ts),
            feeder_kw=feeder_kw,
            feeder_beyond_kw=beyond_kw,
        )

    def _pins(self) -> dict[Key, Fact]:
        keys = {fact.key for fact in self.log.facts.values() if fact.type == "pinned"}
        pins, orders = (self.log.pin(key) for key in keys if key), self.beliefs.orders
        return {
            pin.key: pin
            for pin in pins
            if pin and pin.key and pin.job in orders and pin.key[1] in orders[pin.key[0]].ahead
        }

    def take_finished_runs(self) -> list[TrackedRun]:
        """The runs that have ended, or been named anew, since the last call, if they are sure."""
        new = []
        for name, runs in self.beliefs.runs.items():
            sure = [each for run in runs[-_RUNS_REPORTED:] if (each := self._tracked(run))]
            known, self._reported[name] = self._reported[name], sure
            new += [each for each in sure if each not in known]
        return new

    def _tracked(self, run: Run) -> TrackedRun | None:
        last = run.sightings[-1] if run.sightings else None
        ended = run.finish_ts is not None if last is None else last.end_seen
        if not (run.keys and run.end_ts and ended) or run.halts or (last and last.end_ts is None):
            return None
        key, guess = run.keys[0], run.guesses[0] if run.guesses else None
        if not (run.booked or (guess and key in guess.keys and guess.share >= SURE_SHARE)):
            return None
        job = self.beliefs.orders[key[0]].job
        typed = job.operations[key[1] - 1].modes[self.beliefs.mode_on(key, run.machine)]
        if typed.machine != run.machine or typed.is_rest or run.begun_ts:
            return None
        span, confirmed = (run.start_ts, run.end_ts), bool(run.booked)
        return TrackedRun(run.machine, *span, *key, job.product, job.quantity, typed, confirmed)


def _starts(runs: list[Run]) -> list[tuple[str, float]]:
    return [(run.machine, run.start_ts) for run in runs]


def _assumed_kw(model: PlantModel, machine: MachineState, now_ts: float) -> float:
    """What stands in for a machine's stale meter."""
    calendar = model.calendars[machine.id]
    paused = machine.outage or (calendar.rule == "pause" and not calendar.is_open(now_ts))
    return (
        float(machine.remainder.kw[0]) if machine.remainder and not paused else machine.resting_kw
    )
