"""Sums up what is remembered of one machine."""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from twin.learning.learnt import break_even_minutes
from twin.learning.memory import MachineMemory
from twin.learning.prediction.scoring import quality_of
from twin.learning.records import Drift, LearntMachine, Profile, Restart
from twin.learning.runs.ledger import USED
from twin.learning.runs.naming import Catalogue
from twin.learning.runs.order import Key
from twin.learning.runs.profiles import Summary
from twin.learning.states import rests
from twin.model.calendar import Calendar
from twin.model.scenario import Machine, TurnOffRule

_STAND_IN_SPREAD = 0.15
_LEAST_TALLIED_KWH = 1e-3


class TypedMachine(NamedTuple):
    """What the scenario says of one machine."""

    typed: Machine
    catalogue: Catalogue
    sisters: list[str]
    calendar: Calendar | None
    """Its working hours, if its runs pause outside them."""


class Digest(NamedTuple):
    """One machine's part of `Learnt`."""

    machine: LearntMachine
    profiles: list[Profile]
    drifts: list[Drift]


def digest_of(
    setting: TypedMachine, memory: MachineMemory, summaries: list[Summary], earlier: Digest | None
) -> Digest:
    """`summaries` are those of the memory's ledgers."""
    typed, idle_kw, idle_seconds, after_kw = setting.typed, None, 0.0, dict[Key | None, float]()
    idle, idle_cycle_seconds = rests.idle_cycle(memory.idle)
    if idle and memory.levels and memory.levels.step_kw:
        idle_kw, idle_seconds = rests.mean_kw(idle)
    elif idle:
        idle_kw, idle_seconds, after_kw = rests.idle_powers(idle)
    off_kw, off_seconds = rests.usual_kw(memory.off) if memory.off else (None, 0.0)
    restart = None
    if memory.warmings:
        kwh, seconds, count = rests.usual_warming(memory.warmings)
        restart = Restart(kwh=round(kwh, 5), minutes=round(seconds / 60, 2), restarts=count)
    told = {each.work: each.idle_after_kw for each in (earlier.profiles if earlier else [])}
    ids = setting.catalogue.operation_ids
    profiles = [
        each.model_copy(
            update={
                "idle_after_kw": _settled(after_kw.get(ledger.key), told.get(each.work)),
                "operation_id": each.operation_id or ids.get(ledger.key[:2]),
            }
        )
        for ledger, summary in zip(memory.ledgers, summaries, strict=True)
        for each in summary.profiles
    ]
    if len(profiles) == 1 and setting.catalogue.is_empty and _may_stand_in(profiles[0]):
        profiles = [profiles[0].model_copy(update={"stands_in": True})]
    latest = max(profiles, key=lambda each: each.samples[-1].end_ts, default=None)
    machine = LearntMachine(
        idle_kw=None if idle_kw is None else round(idle_kw, 5),
        idle_minutes=round(idle_seconds / 60, 1),
        idle_peak_kw=None if idle_kw is None else max(idle_kw, rests.usual_peak_kw(idle)),
        idle_cycle_seconds=idle_cycle_seconds,
        work_cycle=latest.cycle if latest else None,
        off_kw=None if off_kw is None else round(off_kw, 5),
        off_minutes=round(off_seconds / 60, 1),
        turn_off=restart,
        break_even_minutes=break_even_minutes(_as_learnt(typed, idle_kw, off_kw, restart)),
        set_aside=dict(sum((summary.unplaced for summary in summaries), Counter[str]())),
        reports_on_change=bool(memory.metering and memory.metering.on_change),
        reading_seconds=memory.metering.period_seconds if memory.metering else None,
        quality=quality_of(_explained_share(memory, summaries), memory.scores),
        sisters=setting.sisters,
        typed_idle_kw=typed.idle_kw,
        levels=memory.levels,
    )
    drifts = [drift for each in summaries for drift in each.drifts]
    return Digest(machine, sorted(profiles, key=lambda each: each.label), drifts)


def _explained_share(memory: MachineMemory, summaries: list[Summary]) -> float | None:
    """Old runs are not remembered one by one, so the remembered ones speak for them."""
    _, kwh, run_kwh, unknown_kwh = np.sum([(0, 0, 0, 0), *memory.tallies], axis=0).tolist()
    if kwh < _LEAST_TALLIED_KWH:
        return None
    all_kwh = aside_kwh = 0.0
    for ledger, summary in zip(memory.ledgers, summaries, strict=True):
        for run, verdict in zip(ledger.runs, summary.verdicts, strict=True):
            all_kwh += run.kwh
            aside_kwh += run.kwh * (verdict != USED or not summary.profiles)
    unknown_kwh += run_kwh * aside_kwh / all_kwh if all_kwh else 0
    return round(max(0.0, 1 - unknown_kwh / kwh), 3)


def _settled(new: float | None, old: float | None) -> float | None:
    """A figure that has hardly moved keeps its value, so that its profile stays the same."""
    return old if new and old and abs(new - old) <= 0.005 * old else new


def _may_stand_in(profile: Profile) -> bool:
    steady = profile.kw_spread is not None and profile.kw_spread <= _STAND_IN_SPREAD
    return profile.product is None and profile.variant is None and steady


def _as_learnt(
    typed: Machine, idle_kw: float | None, off_kw: float | None, restart: Restart | None
) -> Machine:
    """The machine with whatever was learnt, and its typed values for the rest."""
    rule = typed.turn_off
    if restart:
        rule = (rule or TurnOffRule(kwh=0)).model_copy(
            update=restart.model_dump(exclude={"restarts"})
        )
    update = {"idle_kw": idle_kw, "off_kw": off_kw, "turn_off": rule}
    return typed.model_copy(
        update={key: value for key, value in update.items() if value is not None}
    )
