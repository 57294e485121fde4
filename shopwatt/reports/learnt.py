"""What has been learnt, as the page and the calibration report show it."""

from __future__ import annotations

from collections import defaultdict

from pydantic import BaseModel, ConfigDict

from shopwatt.wording import count
from twin.learning import Learnt, LearntMachine, Profile
from twin.learning.learnt import break_even_minutes
from twin.learning.records import Quality
from twin.model.scenario import Scenario


class _Known(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class KnownProfile(_Known):
    """A learnt profile, and the recent runs behind it. Each has a value for every minute."""

    name: str
    minutes: float
    kwh: float
    basis: str
    """How many runs were used, and how many were set aside and why."""
    profile_kw: list[float]
    recent_runs_kw: list[list[float]]
    set_aside_runs_kw: list[list[float]]


class KnownMachine(_Known):
    """The values that plans use now: typed ones, moved towards what was learnt."""

    id: str
    idle_kw: float
    idle_learnt: bool
    idle_cost_per_hour: float | None
    """At the price in force now. Null without a tariff."""
    break_even_minutes: float | None
    """The gap above which a turn-off saves energy."""
    profiles: int
    quality: Quality
    """How good its twin is."""
    weakness: str | None
    """Why its twin is poor, in whole sentences. Null if it is not."""


def known_profile(profile: Profile) -> KnownProfile:
    basis = count(profile.runs, "run")
    if profile.set_aside:
        basis += f"; set aside: {reasons(profile.set_aside)}"
    return KnownProfile(
        name=profile.label,
        minutes=profile.minutes,
        kwh=profile.kwh,
        basis=basis,
        profile_kw=profile.drawn_kw.tolist(),
        recent_runs_kw=[run.profile_kw for run in profile.recent if not run.set_aside],
        set_aside_runs_kw=[run.profile_kw for run in profile.recent if run.set_aside],
    )


def reasons(set_aside: dict[str, int]) -> str:
    return ", ".join(f"{runs} {reason.replace('_', ' ')}" for reason, runs in set_aside.items())


def weakness(quality: Quality) -> str | None:
    """Why a machine's twin is poor, and what follows from that."""
    said = []
    if quality.misses_energy:
        missed = 100 * (1 - (quality.explained_share or 0))
        said.append(f"No profile or rest accounts for {missed:.0f} % of its energy.")
    if quality.is_vague:
        off = 100 * (quality.kwh_error or 0)
        said.append(
            f"The energy of its runs was predicted {off:.0f} % off; "
            "the quantities or typed lengths of its orders may help."
        )
    if quality.is_too_sure:
        said.append("Too many of its runs fell outside their bands.")
    return " ".join([*said, "Forecasts leave it wide margins."]) if said else None


def profiles_by_machine(learnt: Learnt) -> dict[str, list[Profile]]:
    profiles = defaultdict(list)
    for profile in sorted(learnt.profiles, key=lambda profile: profile.label):
        profiles[profile.machine].append(profile)
    return profiles


def known_machines(learnt: Learnt, scenario: Scenario, per_kwh: float | None) -> list[KnownMachine]:
    profiles, known = profiles_by_machine(learnt), []
    for machine in map(learnt.machine, scenario.machines):
        own = learnt.machines.get(machine.id, LearntMachine())
        known.append(
            KnownMachine(
                id=machine.id,
                idle_kw=machine.idle_kw,
                idle_learnt=own.idle_kw is not None,
                idle_cost_per_hour=None if per_kwh is None else machine.idle_kw * per_kwh,
                break_even_minutes=break_even_minutes(machine) or own.break_even_minutes,
                profiles=len(profiles[machine.id]),
                quality=own.quality,
                weakness=weakness(own.quality),
            )
        )
    return known
