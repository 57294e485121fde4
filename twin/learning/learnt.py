"""What has been learnt about a plant, and how it takes the place of the typed values."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from typing import Any, Literal

import numpy as np
from pydantic import model_validator

from twin.learning.prediction.sisters import Sisterhood
from twin.learning.records import (
    Drift,
    LearntMachine,
    Profile,
    snapped_minutes,
    typed_kw,
    variant_of,
    work_of,
)
from twin.learning.site.model import SiteLoad
from twin.model.arrays import Floats
from twin.model.base import Strict
from twin.model.jobs import DEFAULT_KW_SPREAD, DEFAULT_MINUTES_SPREAD, operation_key
from twin.model.scenario import Machine, Mode, Scenario, Supply
from twin.telemetry import PowerSeries

TRUSTED_RESTARTS = 5
"""After this many restarts nothing is left of the typed value."""
TRUSTED_MINUTES = 30
"""The same for time spent idle or off."""

_BASE_STEP_MINUTES = 15

_Place = tuple[str, str | None, int | str | None]
"""A machine, a product and an operation."""


class Learnt(Strict):
    """Everything learnt so far. `Learnt()` is nothing yet, and leaves typed values as they are."""

    version: Literal[1, 2] = 2
    """Format 1 has no `samples`, so its profiles serve only as they were measured."""
    machines: dict[str, LearntMachine] = {}
    profiles: list[Profile] = []
    drifts: list[Drift] = []
    site: SiteLoad | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_runs_and_jobs(cls, data: Any) -> Any:
        """So that the output of `calibrate --json` serves as a saved calibration too."""
        return (
            {key: data[key] for key in data if key not in ("runs", "jobs")}
            if isinstance(data, dict)
            else data
        )

    def profile(
        self, mode: Mode, product: str | None, operation: int, operation_id: str | None = None
    ) -> Profile | None:
        """The profile that was learnt for this mode on its own machine, if any."""
        if mode.recipe:
            loads = self._profiles.get((mode.machine, None, None), {})
            if found := loads.get(work_of(mode, None, 0)[2]):
                return found
        named = operation_id and operation_key(operation_id)
        for key in (*([named] if named else []), operation, None):
            own = self._profiles.get((mode.machine, product, key), {})
            exact, general = own.get(variant_of(mode)), own.get(None) if product else None
            # Nothing said at which speed those runs were, so they serve only a mode like them.
            if general and mode.speed and not _within(mode.run_minutes, general.minutes, 1.2):
                general = None
            found = exact if exact and (exact.samples or not general) else general
            # Another route may have another operation in this place.
            if found and not (named and operation_key(found.operation_id or named) != named):
                return found
        found = self._stand_ins.get(mode.machine)
        if found is None or (found.varies_in_length and mode.speed is None):
            return found
        return (
            found if _within(mode.run_minutes, found.minutes, 1.2 if mode.speed else 2.5) else None
        )

    def mode(
        self,
        mode: Mode,
        product: str | None,
        operation: int,
        quantity: float | None = None,
        operation_id: str | None = None,
    ) -> Mode:
        """`mode`, typed for an order of `quantity`, as it is now expected to run.

        The spreads are those of the next run about this prediction, so they include how unsure the
        prediction is. They are wide for what has never been measured, and where the twin is poor.
        """
        own = self.profile(mode, product, operation, operation_id)
        work = own.work if own else work_of(mode, product, operation)
        pool = self._sisterhood.pool(mode.machine, work, typed_kw(mode))
        # A load takes as long whichever of its jobs is asked about.
        expected = pool.mode(mode, work, None if mode.recipe else quantity or mode.for_quantity)
        update: dict[str, float | None] = {}
        if own and (after_kw := self._idle_after_kw(mode, own)) != mode.idle_after_kw:
            update["idle_after_kw"] = after_kw
        if mode.machine in self._distrusted:
            update["minutes_spread"] = max(expected.minutes_spread or 0, DEFAULT_MINUTES_SPREAD)
            update["kw_spread"] = max(expected.kw_spread or 0, self._distrusted[mode.machine])
        return expected.model_copy(update=update) if update else expected

    def inherit(self, earlier: Learnt) -> None:
        """Take over what `earlier` has worked out from runs that are still the same."""
        self._sisterhood.inherit(earlier._sisterhood)

    def machine(self, machine: Machine) -> Machine:
        """`machine` with its learnt powers. One without `turn_off` never gains it."""
        own = self.machines.get(machine.id)
        if own is None:
            return machine
        rule = machine.turn_off
        if rule and own.turn_off:
            trust = own.turn_off.restarts / TRUSTED_RESTARTS
            kwh = _towards(rule.kwh, own.turn_off.kwh, trust)
            minutes = snapped_minutes(_towards(rule.minutes, own.turn_off.minutes, trust))
            rule = rule.model_copy(update={"kwh": kwh, "minutes": minutes})
        idle_kw = _towards(machine.idle_kw, own.idle_kw, own.idle_minutes / TRUSTED_MINUTES)
        off_kw = _towards(machine.off_kw, own.off_kw, own.off_minutes / TRUSTED_MINUTES)
        return machine.model_copy(update={"idle_kw": idle_kw, "off_kw": off_kw, "turn_off": rule})

    def apply(self, scenario: Scenario) -> Scenario:
        """`scenario` with learnt machines and modes, and the learnt base load where it has none."""
        jobs = []
        for job in scenario.jobs:
            operations = [
                each.model_copy(
                    update={
                        "modes": [
                            self.mode(m, job.product, n, job.quantity, each.id) for m in each.modes
                        ]
                    }
                )
                for n, each in enumerate(job.operations, 1)
            ]
            jobs.append(job.model_copy(update={"operations": operations}))
        machines = [self.machine(machine) for machine in scenario.machines]
        update = {"machines": machines, "jobs": jobs, "supply": self._supply(scenario)}
        return scenario.model_copy(update=update)

    def site_load(
        self, now_ts: float, step_seconds: float, steps: int, recent: PowerSeries
    ) -> tuple[Floats, Floats] | None:
        """The mean and standard deviation, per step, of the main meter less the machines."""
        return self.site.forecast(now_ts, step_seconds, steps, recent) if self.site else None

    def reports_on_change(self, machine_id: str) -> bool:
        """Whether silence from this meter means that nothing has changed."""
        return machine_id in self.machines and self.machines[machine_id].reports_on_change

    def _idle_after_kw(self, mode: Mode, profile: Profile) -> float | None:
        trust = profile.runs / TRUSTED_RESTARTS
        if mode.idle_after_kw is not None:
            return _towards(mode.idle_after_kw, profile.idle_after_kw, trust)
        usual_kw = self.machines.get(mode.machine, LearntMachine()).idle_kw
        if usual_kw is None or profile.idle_after_kw is None:
            return None
        if abs(profile.idle_after_kw - usual_kw) <= 0.05 * usual_kw + 0.01:
            return None
        return _towards(usual_kw, profile.idle_after_kw, trust)

    def _supply(self, scenario: Scenario) -> Supply:
        """The pattern is net of generation and has no date, so it suits only some scenarios."""
        supply, timebase = scenario.supply, scenario.timebase
        typed = supply.base_kw is not None or supply.generation_kw is not None
        if self.site is None or typed or timebase.start_ts is None:
            return supply
        length = (
            28 * 1440 if scenario.end is None else min(timebase.minute(scenario.end), 366 * 1440)
        )
        minutes = np.arange(0, length, float(_BASE_STEP_MINUTES))
        kw = self.site.usual_kw(timebase.start_ts + (minutes + _BASE_STEP_MINUTES / 2) * 60)
        pairs = list(zip(minutes.tolist(), kw.tolist(), strict=True))
        return supply.model_copy(update={"base_kw": pairs})

    @cached_property
    def _profiles(self) -> dict[_Place, dict[str | None, Profile]]:
        """By the operation's number, and by its id, which a number that was booked may be."""
        found: dict[_Place, dict[str | None, Profile]] = defaultdict(dict)
        for each in self.profiles:
            name = each.operation_id or each.operation
            keys: list[int | str | None] = [] if name is None else [operation_key(str(name))]
            for key in [*keys, each.operation] if each.operation is not None else keys or [None]:
                found[each.machine, each.product, key][each.variant] = each
        return found

    @cached_property
    def _distrusted(self) -> dict[str, float]:
        """The machines whose twin is poor, each with the least spread of its power."""
        poor = {name: each.quality for name, each in self.machines.items() if each.quality.is_poor}
        return {
            name: DEFAULT_KW_SPREAD
            if quality.kw_error is None or quality.predicted_runs < 5
            else min(DEFAULT_KW_SPREAD, round(1.5 * quality.kw_error, 4))
            for name, quality in poor.items()
        }

    @cached_property
    def _stand_ins(self) -> dict[str, Profile]:
        return {profile.machine: profile for profile in self.profiles if profile.stands_in}

    @cached_property
    def _sisterhood(self) -> Sisterhood:
        return Sisterhood(self.machines, self.profiles)


def break_even_minutes(machine: Machine) -> float | None:
    """The gap g at which idle × g − off × (g − restart) is (1 + allowance) × the restart energy."""
    rule, saved_kw = machine.turn_off, machine.idle_kw - machine.off_kw
    if rule is None or saved_kw < 1e-3:
        return None
    kw_minutes = (1 + rule.allowance) * rule.kwh * 60 - machine.off_kw * rule.minutes
    return round(max(rule.minutes, kw_minutes / saved_kw), 2)


def _towards(typed: float, learnt: float | None, trust: float) -> float:
    return typed if learnt is None else round(typed + min(1.0, trust) * (learnt - typed), 6)


def _within(one: float, other: float, ratio: float) -> bool:
    return one <= other * ratio and other <= one * ratio
