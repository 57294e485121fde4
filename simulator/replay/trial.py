"""A rebuilt period with a what-if applied, ready to be run under any policy."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from simulator.driver import Policy, run_out
from simulator.plant import SimulatedPlant
from simulator.plant.script import Breakdown, Happening, unplanned
from simulator.plant.truth import Delays, TrueRun, typed_other, typed_run
from simulator.policies.controlled import Replaying
from simulator.policies.reactive import Reactive
from simulator.replay.changes import WhatIf, changed
from simulator.replay.jobs import RecordedOperation
from simulator.replay.like_for_like import Allowance, for_limits_only, saving_of, with_lost_output
from simulator.replay.record import RecordedPeriod
from simulator.replay.variations import (
    as_ordered,
    changed_feeder_bases,
    changed_resting,
    repeated_jobs,
    with_copies,
)
from simulator.results import PolicyRun, ReplayResult
from simulator.score import PeriodGrid, judge
from simulator.settings import SimulationSettings
from simulator.trace import Trace
from twin.control.inputs import JobChange
from twin.control.settings import ControlSettings
from twin.model.compile import compile_problem
from twin.model.scenario import Feeder, Job, Machine, Mode, Scenario, check_jobs
from twin.search import Optimiser
from twin.tariff.caveats import price_caveats, require_prices, tariff_caveats
from twin.tariff.rates import Rates

Progress = Callable[[float, str], None]
"""Hears the share that is done, and what is being done."""
Share = Callable[[float], None]
OptimiserFor = Callable[[str, dict[str, Any]], Optimiser]
"""Makes the optimiser of a method and its parameters."""

SOLVE_EVALUATIONS = 5000
"""The budget of a re-plan unless the settings give one: seconds would not be repeatable."""
_PACE = {"every_seconds": 180, "notice_seconds": 0, "calibrate_seconds": 7200}
"""Unless the settings give them. A replayed plant reads a change at once, so the guard judges each
start as far ahead as the daemon's does, in a third of the steps."""
_READING_SECONDS = 30
_PRICES = (
    "price_per_kwh",
    "price_currency",
    "demand_charge_per_kw",
    "carbon_g_per_kwh",
    "month_peak_kw",
)
_WORK = {"none": 1, "reactive": 4, "shopwatt": 45}


@dataclass(frozen=True)
class RecordedTruth:
    """Each run draws what it really drew, whenever it starts."""

    operations: Mapping[tuple[str, int], RecordedOperation]
    repeats: Mapping[str, str]
    """For each repeated job, the recorded one that it is a copy of."""
    at_rest: Mapping[str, Trace]
    rest_of_site: Trace
    feeder_bases: Mapping[str, Trace]

    def run(self, job: Job, number: int, mode: Mode) -> TrueRun:
        recorded = self.operations.get((self.repeats.get(job.id, job.id), number))
        if recorded is None:
            return typed_run(mode)
        real, used = recorded.run, recorded.mode
        if (mode.minutes, mode.kw, mode.profile_kw) == (used.minutes, used.kw, used.profile_kw):
            return real
        # In another mode it would have strayed from the typed values by as much as it did.
        typed, (offsets, kw, seconds, _) = typed_run(used), typed_run(mode)
        stretch = real.seconds / typed.seconds
        gain = real.kwh() / (typed.kwh() * stretch) if typed.kwh() else 1.0
        return TrueRun(offsets * stretch, kw * gain, seconds * stretch)

    def delays(self, job: Job, number: int) -> Delays:
        recorded = self.operations.get((job.id, number))
        return recorded.delays if recorded else Delays()

    def resting(self, machine: Machine, since_ts: float, until_ts: float) -> Trace:
        return self.at_rest[machine.id]

    def restart_kwh(self, machine: Machine) -> float:
        return machine.turn_off.kwh if machine.turn_off else 0.0

    def other(self, since_ts: float, until_ts: float) -> Trace:
        return self.rest_of_site

    def feeder_base(self, feeder: Feeder) -> Trace:
        return self.feeder_bases[feeder.id]


class Trial:
    """Raises InputError for a what-if that makes no sense. Picklable, for other processes."""

    def __init__(
        self,
        record: RecordedPeriod,
        control: ControlSettings,
        what_if: WhatIf,
        optimiser_for: OptimiserFor,
    ) -> None:
        self.record, self.what_if = record, what_if
        scenario = as_ordered(record) if what_if.as_ordered else record.scenario
        scenario, likes = with_copies(scenario, what_if.copy_machines)
        repeats = repeated_jobs(scenario.jobs, what_if.more_orders_percent)
        by_id = {job.id: job for job in scenario.jobs}
        more = [
            unplanned(by_id[old]).model_copy(update={"id": new}) for new, old in repeats.items()
        ]
        more += map(scenario.write_out, what_if.orders)
        before = scenario.model_copy(update={"jobs": [*scenario.jobs, *more]})
        # The recorded starts already hold the plant's own answer to each breakdown.
        usual = _PACE | {"replan_for_breakdowns": bool(what_if.as_ordered)}
        given = control.model_fields_set
        control = control.model_copy(update={k: v for k, v in usual.items() if k not in given})
        scenario, control = changed(before, control, what_if.changes)
        check_jobs(scenario.jobs, [machine.id for machine in scenario.machines])
        compile_problem(scenario.model_copy(update={"jobs": []}))
        if scenario.supply.price_per_kwh != before.supply.price_per_kwh:
            require_prices(scenario, record.facts.since_ts, record.facts.until_ts)
        budget = {"solve_evaluations": control.solve_evaluations or SOLVE_EVALUATIONS, "threads": 1}
        self.scenario, self.control = scenario, control.model_copy(update=budget)
        self.optimiser = optimiser_for(control.method, control.parameters)
        other = record.facts.levers.taken_off(record.facts.other, -1)
        if scenario.supply != before.supply:
            # A load that a what-if makes pausable is in the record already.
            was = typed_other(before.model_copy(update={"loads": scenario.loads}))
            other = other.plus(typed_other(scenario).plus(was, -1))
        resting = changed_resting(record, before, scenario, likes)
        bases = changed_feeder_bases(record, scenario)
        self._truth = RecordedTruth(record.jobs.operations, repeats, resting, other, bases)

    @property
    def currency(self) -> str | None:
        """That of every amount. None if the what-if's tariff has another than the record's."""
        named = {each.tariff.currency for each in (self.record.scenario, self.scenario)} - {None}
        return named.pop() if len(named) == 1 else None

    def recorded(self) -> PolicyRun:
        """What happened, at the tariff of the time, held against the what-if's limits."""
        then, facts = self.record.scenario, self.record.facts
        prices = {key: getattr(then.supply, key) for key in _PRICES}
        keys = {"supply": self.scenario.supply.model_copy(update=prices), "tariff": then.tariff}
        facts = facts._replace(feeder_bases={**self._truth.feeder_bases, **facts.feeder_bases})
        return judge(self.scenario.model_copy(update=keys), facts)

    def run(
        self,
        policy_name: str,
        demand_limit_kw: float | None = None,
        progress: Share | None = None,
    ) -> PolicyRun:
        """The period under one policy, perhaps with another contracted demand."""
        scenario = self.scenario
        if demand_limit_kw is not None:
            supply = scenario.supply.model_copy(update={"demand_limit_kw": demand_limit_kw})
            scenario = scenario.model_copy(update={"supply": supply})
        return self._beside(self._run(scenario, "none"), scenario, policy_name, progress)

    def _beside(
        self, uncontrolled: PolicyRun, scenario: Scenario, policy_name: str, progress: Share | None
    ) -> PolicyRun:
        course = uncontrolled
        if policy_name == "shopwatt":
            course = self._steered(scenario, uncontrolled, progress)
        elif policy_name != "none":
            course = self._run(scenario, policy_name, progress)
        return with_lost_output(course, uncontrolled, self.record.facts.until_ts)

    def _steered(
        self, scenario: Scenario, uncontrolled: PolicyRun, progress: Share | None
    ) -> PolicyRun:
        """The daemon's controller, which may delay work for a limit, but for money only a little.

        What a limit forces is found by a controller that knows no tariff. One that knows it then
        gets deadlines, and its course counts only if it ends in time and keeps the limits as well.
        """
        minutes, binds = self.what_if.delay_minutes, uncontrolled.figures.breached_intervals > 0
        can_save = bool(
            scenario.supply.demand_charge_per_kw or scenario.tariff.demand or scenario.batteries
        )

        def for_limits() -> PolicyRun:
            return self._run(scenario, "shopwatt", progress, for_limits_only)

        has_room = minutes is not None or not binds or scenario.batteries
        if not (self.control.improve or (can_save and has_room)):
            return for_limits()
        forced = for_limits() if binds else uncontrolled
        courses = [self.recorded(), uncontrolled, forced]
        allowance = Allowance.of(courses, self.record.facts.until_ts, minutes)
        course = self._run(allowance.with_deadlines(scenario), "shopwatt", progress)
        is_as_safe = course.figures.breached_intervals <= forced.figures.breached_intervals
        if is_as_safe and allowance.is_kept(course, scenario.supply.demand_minutes * 60):
            return course
        harm = "ended the work too late" if is_as_safe else "broken a limit"
        note = (
            f"Steering for the bill would have {harm}, so shopwatt steers for the limits only. "
            "--allow-delay gives it more time."
        )
        return (forced if binds else for_limits()).model_copy(update={"notes": [note]})

    def _run(
        self,
        scenario: Scenario,
        policy_name: str,
        progress: Share | None = None,
        as_told: Callable[[Scenario], Scenario] = lambda scenario: scenario,
    ) -> PolicyRun:
        facts, (known, script) = self.record.facts, self._script(scenario.jobs)
        scenario = scenario.model_copy(update={"jobs": known})
        # The record already shows when such a machine was unpowered.
        as_recorded = {m.id for m in self.record.scenario.machines if m.powered != "always"}
        machines = [
            each.model_copy(update={"powered": "always"}) if each.id in as_recorded else each
            for each in scenario.machines
        ]
        plant = SimulatedPlant(
            scenario.model_copy(update={"machines": machines}),
            SimulationSettings(
                reading_seconds=_READING_SECONDS,
                meter_noise=0,
                follow_commands=self.control.mode == "command",
            ),
            now_ts=facts.since_ts,
            truth=self._truth,
            script=script,
        )
        plant.log.first_planned_ts = dict(facts.log.first_planned_ts)
        policy: Policy | None = None
        if policy_name == "reactive":
            policy = Reactive(plant)
        elif policy_name == "shopwatt":
            past = self.record.past
            policy = Replaying(
                as_told(scenario), self.control, self.optimiser, facts.since_ts, past
            )
        ran = run_out(plant, policy, facts.until_ts, progress)
        return judge(scenario, ran._replace(period_end_ts=facts.until_ts))

    def replay(self, progress: Progress | None = None) -> ReplayResult:
        """The record beside each of the what-if's policies."""
        facts, scenario = self.record.facts, self.scenario
        names = list(dict.fromkeys(self.what_if.policies))
        courses, done, total = {}, 0, sum(_WORK[name] for name in names)

        uncontrolled, recorded, reached = self._run(scenario, "none"), self.recorded(), 0.0

        def tell(share: float) -> None:
            nonlocal reached
            reached = max(reached, (done + share * _WORK[name]) / total)
            if progress:
                progress(reached, f"Replaying under {name}")

        for name in names:
            courses[name] = self._beside(uncontrolled, scenario, name, tell)
            tell(1)
            done += _WORK[name]
        minutes = (facts.until_ts - facts.since_ts) / 60
        overruns = [
            f"Under {name} the work ends {over:,.0f} min after the period. That work is "
            "counted and billed with the period, without the idling and base load of that time."
            for name, course in courses.items()
            if (over := course.figures.makespan_minutes - minutes) >= 1
        ]
        caveats = self.caveats(uncontrolled)
        own_notes = [note for course in courses.values() for note in course.notes]
        return ReplayResult(
            name=scenario.name,
            timezone=scenario.timezone,
            currency=self.currency,
            since_ts=facts.since_ts,
            until_ts=facts.until_ts,
            step_seconds=scenario.step_seconds,
            interval_start_ts=PeriodGrid(scenario, facts.since_ts, facts.until_ts).intervals[0],
            interval_seconds=scenario.supply.demand_minutes * 60,
            machines=[machine.id for machine in scenario.machines],
            changes=self.what_if.in_words(),
            notes=caveats + self.notes() + own_notes + overruns,
            caveats=caveats,
            recorded=recorded,
            policies=courses,
            savings={
                name: saving_of(course.figures, uncontrolled.figures)
                for name, course in courses.items()
                if name != "none"
            },
        )

    def caveats(self, uncontrolled: PolicyRun) -> list[str]:
        """What the amounts rest on that is not known, under the record's tariff and the new one."""
        facts, found = self.record.facts, list(self.record.caveats)
        for scenario, course in (
            (self.scenario, uncontrolled),
            (self.record.scenario, self.recorded()),
        ):
            if scenario.supply.price_per_kwh is not None or scenario.tariff.energy:
                found += price_caveats(scenario, facts.since_ts, facts.until_ts)
                rates = Rates.of(scenario)
                found += tariff_caveats(rates, facts.until_ts, course.kwh, course.export_kwh)
        supply, changes = self.scenario.supply, self.what_if.changes
        for key in ("price_per_kwh", "demand_charge_per_kw") if "tariff" in changes else ():
            if getattr(supply, key) and f"supply.{key}" not in changes:
                found.append(
                    f"The scenario’s supply.{key} is added to the new tariff; "
                    f"--set supply.{key}=0 leaves it out."
                )
        return list(dict.fromkeys(found))

    def notes(self) -> list[str]:
        """The record's notes, and the settings that keep a policy from doing more."""
        notes, control, what_if = list(self.record.notes), self.control, self.what_if
        if control.mode == "advise" and any(each.turn_off for each in self.scenario.machines):
            notes.append("No policy switches machines off, as control.mode is not command.")
        if self.scenario.supply.demand_charge_per_kw or self.scenario.tariff.demand:
            notes.append(
                "In the cost and the bill a demand charge counts whole. In a saving it counts only "
                "for the share of its period that is replayed."
            )
        then, now = (each.tariff.currency for each in (self.record.scenario, self.scenario))
        if then and now and then != now:
            notes.append(f"The recorded amounts are in {then}, and those of the policies in {now}.")
        unordered = {
            job for (job, _), run in self.record.jobs.operations.items() if not run.ordered
        }
        if what_if.as_ordered and unordered:
            notes.append(
                f"Of the jobs, {len(unordered):,} have no order on record. They start no sooner "
                "than they really did, so what a controller did to them is not undone."
            )
        gains = ("price", "tariff", "carbon", "generation", "objective", "turn_off")
        offered = what_if.copy_machines or any(w in key for key in what_if.changes for w in gains)
        if offered and not control.improve:
            notes.append("shopwatt re-plans only for a limit, as control.improve is not true.")
        return notes + self.scenario.tariff.notes

    def _script(self, jobs: list[Job]) -> tuple[list[Job], list[Happening]]:
        """The jobs that are known at the start, and everything else at the time it became known."""
        facts, repeats = self.record.facts, self._truth.repeats
        known_ts = {order.job.id: order.known_ts for order in self.record.jobs.orders}
        arrivals = defaultdict(list)
        for job in jobs:
            ts = known_ts.get(repeats.get(job.id, job.id), -math.inf)
            arrivals[max(ts, facts.since_ts)].append(job)
        known = arrivals.pop(facts.since_ts, [])
        machines = {machine.id for machine in self.scenario.machines}
        script = [
            *(Happening(ts, notice) for ts, notice in facts.log.notices),
            *(Happening(ts, JobChange(add=jobs)) for ts, jobs in arrivals.items()),
            *(
                Happening(down.from_ts, Breakdown(down.machine, down.to_ts))
                for down in facts.log.breakdowns
                if down.machine in machines
            ),
        ]
        return known, sorted(script, key=lambda happening: happening.ts)
