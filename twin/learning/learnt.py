"""What has been learnt about a plant, and how it takes the place of the typed values."""

from __future__ import annotations

from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, model_validator

from twin.forecast import DEFAULT_KW_SPREAD, DEFAULT_MINUTES_SPREAD
from twin.learning.readings import minute_edges, rebin
from twin.learning.site.model import SiteLoad
from twin.model.arrays import Floats
from twin.model.base import Amount, Positive, Strict
from twin.model.scenario import LONGEST_RUN_MINUTES, Machine, Mode, Scenario, Supply
from twin.telemetry import PowerSeries

TRUSTED_COUNT = 5
"""After this many runs or restarts nothing is left of the typed value."""
TRUSTED_MINUTES = 30
"""The same for time spent idle or off."""

_BASE_STEP_MINUTES = 15
_MOST_REMEMBERED_MODES = 20_000

Count = Annotated[int, Field(ge=0)]
Spread = Annotated[Amount, Field(le=2)]


class SeenRun(Strict):
    """One recent run, for drawing."""

    start_ts: float
    minutes: Amount
    kwh: Amount
    profile_kw: list[Amount]
    set_aside: str | None = None
    """Why it was not used."""


class Profile(Strict):
    """How one operation of one product runs on one machine."""

    machine: str
    product: str | None
    operation: int | None
    variant: str | None = None
    """Which of several ways to run it: a speed, a typed length, or a kind of unnamed run."""
    runs: Annotated[int, Field(ge=1)]
    """How many were used."""
    set_aside: dict[str, Count] = {}
    """How many were not, by reason."""
    minutes: Annotated[Positive, Field(le=LONGEST_RUN_MINUTES)]
    kwh: Amount
    profile_kw: Annotated[list[Amount], Field(min_length=1)]
    """The mean power of each minute. It adds up to `kwh`, so a part of a last minute reads low."""
    minutes_spread: Spread | None = None
    """The standard deviation between runs, as a share. None with one run."""
    kw_spread: Spread | None = None
    idle_after_kw: Amount | None = None
    stands_in: bool = False
    """Nothing names this machine's work and all of it is alike, so this serves any product."""
    recent: list[SeenRun] = []

    @property
    def peak_kw(self) -> float:
        """The highest minute."""
        return max(self.profile_kw)

    @property
    def edges(self) -> Floats:
        """The minutes between which `drawn_kw` holds."""
        count, minutes = len(self.profile_kw), snapped_minutes(self.minutes)
        return np.append(np.arange(count), minutes if 0 < count - minutes < 1 else count)

    @property
    def drawn_kw(self) -> Floats:
        """As `profile_kw`, but a part of a last minute at the power that it is drawn at."""
        return np.array(self.profile_kw) / np.diff(self.edges)

    @property
    def label(self) -> str:
        """Its product, operation and variant in words."""
        operation = "" if self.operation is None else f" / {self.operation}"
        variant = f" ({self.variant})" if self.variant else ""
        return f"{self.product or 'unnamed work'}{operation}{variant}"


class Restart(Strict):
    """What it takes to get from off to ready."""

    kwh: Amount
    minutes: Amount
    restarts: Count


class Levels(Strict):
    """The powers and times that tell a machine's states apart."""

    off_below_kw: float | None = None
    """None: off cannot be told from idle."""
    idle_kw: float | None = None
    idle_band_kw: Amount = 0
    """How far idle readings stray either way."""
    working_above_kw: float
    high_kw: float
    pause_seconds: Amount = 0
    """A dip that is no longer than this is part of a run."""
    least_kwh: Amount = 0
    """A burst with less energy is no run."""


class LearntMachine(Strict):
    """A machine between its runs. None is what the data cannot show."""

    idle_kw: Amount | None = None
    idle_minutes: Amount = 0
    """How much idling that rests on."""
    off_kw: Amount | None = None
    off_minutes: Amount = 0
    turn_off: Restart | None = None
    break_even_minutes: Amount | None = None
    """The gap above which a turn-off saves energy. Typed values fill in for those not learnt."""
    set_aside: dict[str, Count] = {}
    """Runs that no profile accounts for, by reason."""
    reports_on_change: bool = False
    reading_seconds: Amount | None = None
    levels: Levels | None = None


class Drift(Strict):
    """A job that draws clearly more than it used to."""

    key: str
    machine: str
    message: str


class Learnt(Strict):
    """Everything learnt so far. `Learnt()` is nothing yet, and leaves typed values as they are."""

    version: Literal[1] = 1
    machines: dict[str, LearntMachine] = {}
    profiles: list[Profile] = []
    drifts: list[Drift] = []
    site: SiteLoad | None = None

    @model_validator(mode="before")
    @classmethod
    def _without_the_list_of_runs(cls, data: Any) -> Any:
        """So that the output of `calibrate --json` serves as a saved calibration too."""
        return {key: data[key] for key in data if key != "runs"} if isinstance(data, dict) else data

    def profile(self, mode: Mode, product: str | None, operation: int) -> Profile | None:
        """The profile that was learnt for this mode, if any."""
        for number in (operation, None):
            own = self._profiles.get((mode.machine, product, number), {})
            if found := own.get(variant_of(mode)):
                return found
            found = own.get(None) if product is not None else None
            # Nothing said at which speed those runs were, so they serve only a mode like them.
            if found and (mode.speed is None or _within(mode.run_minutes, found.minutes, 1.2)):
                return found
        found = self._stand_ins.get(mode.machine)
        reach = 2.5 if mode.speed is None else 1.2
        return found if found and _within(mode.run_minutes, found.minutes, reach) else None

    def mode(self, mode: Mode, product: str | None, operation: int) -> Mode:
        """`mode`, moved towards what was learnt as far as the runs justify, with its spreads."""
        key = (product, operation, id(mode))
        if key not in self._modes or self._modes[key][0] is not mode:
            if len(self._modes) >= _MOST_REMEMBERED_MODES:
                self._modes.clear()
            # The typed mode is kept too, so that no other object can take its id.
            self._modes[key] = mode, self._blended(mode, self.profile(mode, product, operation))
        return self._modes[key][1]

    def machine(self, machine: Machine) -> Machine:
        """`machine` with its learnt powers. One without `turn_off` never gains it."""
        own = self.machines.get(machine.id)
        if own is None:
            return machine
        rule = machine.turn_off
        if rule and own.turn_off:
            trust = own.turn_off.restarts / TRUSTED_COUNT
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
                    update={"modes": [self.mode(m, job.product, n) for m in each.modes]}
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

    def _blended(self, mode: Mode, profile: Profile | None) -> Mode:
        minutes_spread = (
            DEFAULT_MINUTES_SPREAD if mode.minutes_spread is None else mode.minutes_spread
        )
        kw_spread = DEFAULT_KW_SPREAD if mode.kw_spread is None else mode.kw_spread
        if profile is None:
            return mode.model_copy(
                update={"minutes_spread": minutes_spread, "kw_spread": kw_spread}
            )
        trust = min(1.0, profile.runs / TRUSTED_COUNT)
        minutes = snapped_minutes(_towards(mode.run_minutes, float(profile.edges[-1]), trust))
        shares = minute_edges(minutes) / minutes
        typed_kw = np.array(mode.profile_kw or [mode.kw or 0.0], float)
        typed_edges = np.append(np.arange(len(typed_kw)), mode.run_minutes)
        kw = trust * rebin(profile.edges / profile.edges[-1], profile.drawn_kw, shares)
        kw += (1 - trust) * rebin(typed_edges / mode.run_minutes, typed_kw, shares)
        return mode.model_copy(
            update={
                "minutes": minutes,
                "kw": None,
                "profile_kw": kw.round(5).clip(0).tolist(),
                "idle_after_kw": self._idle_after_kw(mode, profile, trust),
                "minutes_spread": _pooled(minutes_spread, profile.minutes_spread, profile.runs),
                "kw_spread": _pooled(kw_spread, profile.kw_spread, profile.runs),
            }
        )

    def _idle_after_kw(self, mode: Mode, profile: Profile, trust: float) -> float | None:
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
    def _profiles(self) -> dict[tuple[str, str | None, int | None], dict[str | None, Profile]]:
        found: dict[tuple[str, str | None, int | None], dict[str | None, Profile]] = {}
        for each in self.profiles:
            found.setdefault((each.machine, each.product, each.operation), {})[each.variant] = each
        return found

    @cached_property
    def _stand_ins(self) -> dict[str, Profile]:
        return {profile.machine: profile for profile in self.profiles if profile.stands_in}

    @cached_property
    def _modes(self) -> dict[tuple[str | None, int, int], tuple[Mode, Mode]]:
        return {}


def break_even_minutes(machine: Machine) -> float | None:
    """The gap g at which idle × g − off × (g − restart) is (1 + allowance) × the restart energy."""
    rule, saved_kw = machine.turn_off, machine.idle_kw - machine.off_kw
    if rule is None or saved_kw < 1e-3:
        return None
    kw_minutes = (1 + rule.allowance) * rule.kwh * 60 - machine.off_kw * rule.minutes
    return round(max(rule.minutes, kw_minutes / saved_kw), 2)


def variant_of(mode: Mode) -> str:
    """What tells a mode from others for the same product, operation and machine."""
    return mode.speed or f"typed {mode.run_minutes:g} min, {typed_kw(mode):.3g} kW"


def typed_kw(mode: Mode) -> float:
    """A mode's mean power."""
    return sum(mode.profile_kw) / len(mode.profile_kw) if mode.profile_kw else mode.kw or 0.0


def _towards(typed: float, learnt: float | None, trust: float) -> float:
    return typed if learnt is None else round(typed + min(1.0, trust) * (learnt - typed), 6)


def snapped_minutes(minutes: float) -> float:
    """Just over a whole minute is noise, and would cost a plan one more step."""
    whole = round(minutes)
    return float(whole) if whole and abs(minutes - whole) <= 0.02 * whole else minutes


def _pooled(typed: float, learnt: float | None, runs: int) -> float:
    """The typed spread counts as two runs. A mean of few is unsure, which adds to it."""
    if learnt is None:
        return typed
    variance = (2 * typed**2 + (runs - 1) * learnt**2) / (runs + 1)
    return min(2.0, round((variance * (1 + 1 / runs)) ** 0.5, 4))


def _within(one: float, other: float, ratio: float) -> bool:
    return one <= other * ratio and other <= one * ratio
