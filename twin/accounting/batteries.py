"""What a schedule's dispatch does to the batteries, and how a plan writes it down."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from twin.accounting.rules import Fault
from twin.errors import InputError
from twin.model.arrays import Floats
from twin.model.base import refuse_duplicates, unknown
from twin.model.levers import Battery
from twin.model.plan import PlannedBattery
from twin.model.problem import Problem, require_steps
from twin.model.schedule import Schedule
from twin.model.series import Steps
from twin.model.supply import Series

TOLERANCE = 1e-4
"""In kW and in kWh."""


class BatteryUse(NamedTuple):
    """A row for each battery."""

    kw: Floats
    """In each step; positive when it discharges."""
    kwh: Floats
    """What it holds at each step's edge."""
    short_kwh: Floats
    """How far it ends below `final_kwh`."""
    wear: float


def stored_kwh(battery: Battery, kw: Floats, step_hours: float) -> Floats:
    """What a battery holds at each edge of the steps in which it gives `kw`."""
    taken = np.where(kw > 0, kw / battery.efficiency, kw * battery.efficiency) * step_hours
    return battery.opening_kwh - np.concatenate(([0], np.cumsum(taken)))


def battery_use(problem: Problem, schedule: Schedule, steps: int) -> BatteryUse:
    """The dispatch over `steps` steps. Where the schedule gives none, the batteries rest."""
    batteries, hours = problem.scenario.batteries, problem.step_hours
    kw, kwh = np.zeros((len(batteries), steps)), np.zeros((len(batteries), steps + 1))
    if schedule.battery_kw is not None:
        kw[:, : schedule.battery_kw.shape[1]] = schedule.battery_kw[:, :steps]
    wear = 0.0
    for row, battery in enumerate(batteries):
        kwh[row] = stored_kwh(battery, kw[row], hours)
        wear += battery.wear_per_kwh * kw[row].clip(0).sum() * hours
    short_kwh = np.array([battery.final_kwh for battery in batteries]) - kwh[:, -1].clip(0)
    return BatteryUse(kw, kwh, np.where(short_kwh > TOLERANCE, short_kwh, 0), wear)


def battery_faults(problem: Problem, use: BatteryUse) -> Iterator[Fault]:
    """The first step in which each battery is asked for what it cannot do."""
    for battery, kw, kwh in zip(problem.scenario.batteries, use.kw, use.kwh[:, 1:], strict=True):
        for broken, cause in (
            (abs(kw) > battery.kw + TOLERANCE, f"is run beyond its {battery.kw:g} kW"),
            (kwh < -TOLERANCE, "gives more than it holds"),
            (kwh > battery.kwh + TOLERANCE, f"is charged beyond its {battery.kwh:g} kWh"),
        ):
            if broken.any():
                yield Fault(int(broken.argmax()), f"{battery.id} {cause}")


def planned_batteries(problem: Problem, use: BatteryUse) -> list[PlannedBattery]:
    """Each battery's power as pairs that hold until the next. The last is 0."""
    planned = []
    for battery, kw in zip(problem.scenario.batteries, use.kw, strict=True):
        kw = np.append(kw.round(9) + 0.0, 0)
        changes = np.flatnonzero(np.diff(kw, prepend=np.nan) != 0).tolist()
        pairs = [(problem.grid.minutes(step), float(kw[step])) for step in changes]
        planned.append(PlannedBattery(id=battery.id, kw=pairs))
    return planned


def dispatch_in(problem: Problem, planned: list[PlannedBattery], steps: int) -> Floats | None:
    """A plan's dispatch over `steps` steps. Raises InputError for an unknown battery."""
    if not planned:
        return None
    names = [battery.id for battery in problem.scenario.batteries]
    refuse_duplicates("batteries", (each.id for each in planned))
    require_steps(steps, rows=len(names))
    kw, edges = np.zeros((len(names), steps)), np.arange(steps + 1.0) * problem.step_minutes
    for row, each in enumerate(planned, 1):
        if each.id not in names:
            raise InputError(unknown("battery", each.id, names), place=f"batteries[{row}]")
        series: Series = [*each.kw] if isinstance(each.kw, list) else each.kw
        kw[names.index(each.id)] = Steps.of(series, problem.timebase, 0.0).mean(edges)
    return kw
