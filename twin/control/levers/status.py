"""Batteries and loads as the page and the metrics show them."""

from __future__ import annotations

from pydantic import BaseModel

from twin.control.levers.conditions import intention
from twin.control.levers.devices import Health
from twin.control.levers.steerer import Steerer
from twin.control.supply import finite


class BatteryView(BaseModel):
    id: str
    health: Health
    kw: float | None
    """Positive while it discharges. This and `kwh` are null while it is not believed."""
    kwh: float | None
    capacity_kwh: float
    setpoint_kw: float | None
    """Null while none is in force."""
    reason: str | None


class LoadView(BaseModel):
    id: str
    health: Health
    kw: float | None
    paused_until_ts: float | None
    free_ts: float | None
    """Until then it must stay on."""
    owed_kwh: float


class LeversView(BaseModel):
    """Amounts are those of the open calendar month."""

    batteries: list[BatteryView]
    loads: list[LoadView]
    steering: bool
    """False while the main meter is stale."""
    advice: str | None
    """In advise mode, what would be done now."""
    target_kw: float | None
    """The demand that is held for the bill's sake."""
    reserve_kwh: float
    """What is kept back for limits and curtailments."""
    given_kwh: float
    paused_kwh: float
    pauses: int
    demand_saving: float
    energy_saving: float
    """Less losses and wear."""


def levers_view(steerer: Steerer, advises: bool, now_ts: float) -> LeversView | None:
    """None for a plant with no battery and no pausable load."""
    if not steerer.devices:
        return None
    batteries, loads, aim, month = [], [], steerer.aim, steerer.record.month
    for battery in steerer.batteries:
        known, last = battery.health in ("ready", "ignores"), battery.standing(now_ts + 1e-3)
        batteries.append(
            BatteryView(
                id=battery.terms.id,
                health=battery.health,
                kw=battery.kw(now_ts) if known else None,
                kwh=battery.lever.kwh if known else None,
                capacity_kwh=battery.terms.kwh,
                setpoint_kw=last.kw if last else None,
                reason=last.reason if last else None,
            )
        )
    for load in steerer.loads:
        pause = load.lever.record
        loads.append(
            LoadView(
                id=load.terms.id,
                health=load.health,
                kw=load.reading.kw if load.reading and load.health != "silent" else None,
                paused_until_ts=pause.until_ts if now_ts < pause.until_ts else None,
                free_ts=pause.free_ts if now_ts < pause.free_ts else None,
                owed_kwh=load.lever.owed_kwh(now_ts),
            )
        )
    return LeversView(
        batteries=batteries,
        loads=loads,
        steering=aim is not None,
        advice=intention(steerer) if advises else None,
        target_kw=finite(aim.target_kw) if aim else None,
        reserve_kwh=aim.reserve_kwh if aim else 0,
        given_kwh=month.given_kwh,
        paused_kwh=month.paused_kwh,
        pauses=month.pauses,
        demand_saving=steerer.books.demand_saving(now_ts),
        energy_saving=month.energy_saving,
    )
