"""The fast loop: what batteries and loads do now, so that the open interval closes at its aim."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from twin.levers.pauses import LoadLever
from twin.levers.reservoir import Reservoir
from twin.model.levers import Battery

MARGIN = 0.01
"""The loop aims this share under a limit, and recharges this far under a paid peak, since it
answers a step of the load only at the next reading."""
PAUSE_TRUST = 0.7
"""A pause begins once this share of what it can still give is needed."""
SHORTEST_SECONDS = 20
"""No order is given for a shorter pause, or to change one that ends sooner."""
_LIMIT_PAUSE_SECONDS = 120
"""A pause for `limit_kw` lasts this long, and is lengthened while it is needed."""

Motive = Literal["limit", "peak", "price", "recharge", "rest", "relief"]


@dataclass
class BatteryLever:
    """A battery as the live rule sees it."""

    terms: Battery
    kwh: float
    usable: bool = True


class Aim(NamedTuple):
    """What is wanted of the open interval. Levels are mean kW of the whole interval."""

    limit_kw: float = math.inf
    """The limit on the load of any moment."""
    demand_limit_kw: float = math.inf
    target_kw: float = math.inf
    """The demand to hold for the bill's sake."""
    recharge_kw: float = math.inf
    """The demand that recharging may lead to."""
    reserve_kwh: float = 0
    """What only a limit may take out of the batteries."""
    keep_kwh: float = math.inf
    """What the batteries are to hold when the interval closes, where nothing above prevents it."""
    buy_kwh: float = math.inf
    """Up to this they charge from the grid, and above it only from a surplus."""


class OpenInterval(NamedTuple):
    """The open interval. Powers are the site's as they would be with all levers at rest."""

    now_ts: float
    closes_ts: float
    hours: float
    drawn_kwh: float
    present_kw: float
    expected_kw: float
    """The mean for what is left of it."""
    holds_seconds: float
    """How long a set-point may stand before the next."""


class Steering(NamedTuple):
    battery_kw: list[float]
    motive: Motive
    pauses: list[tuple[LoadLever, float, Motive]]
    """Loads, each with the new end of its pause."""


def pooled(batteries: Sequence[BatteryLever]) -> Reservoir:
    """The usable batteries as one."""
    kw = kwh = held_kwh = back_kw = 0.0
    for each in batteries:
        if each.usable:
            terms = each.terms
            kw, back_kw = kw + terms.kw, back_kw + terms.kw * terms.efficiency**2
            kwh += terms.kwh * terms.efficiency
            held_kwh += each.kwh * terms.efficiency
    return Reservoir(kw, kwh, held_kwh, back_kw / kw if kw else 1.0)


def steer(
    now: OpenInterval, aim: Aim, batteries: Sequence[BatteryLever], loads: Sequence[LoadLever]
) -> Steering:
    """Loads go first, in the order given, and the batteries give the rest."""
    left_hours, store = max(1.0, now.closes_ts - now.now_ts) / 3600, pooled(batteries)
    heading_kwh = now.drawn_kwh + now.expected_kw * left_hours
    heading_kwh -= sum(load.shifted_kwh(now.now_ts, now.closes_ts) for load in loads)
    limit_kwh = aim.demand_limit_kw * (1 - MARGIN) * now.hours
    target_kwh = aim.target_kw * now.hours
    motive: Motive = "limit" if limit_kwh <= target_kwh else "peak"
    over_kwh = heading_kwh - min(limit_kwh, target_kwh)
    pauses, shed_kwh = _pauses_for_demand(now, loads, over_kwh, motive)
    heading_kwh -= shed_kwh

    hours = now.holds_seconds / 3600
    gives_kw = [_can_give_kw(each, hours) for each in batteries]
    load_kw = now.present_kw - 3600 * sum(
        load.shifted_kwh(now.now_ts, now.now_ts + 1) for load in loads
    )
    over_kw = load_kw - aim.limit_kw * (1 - MARGIN)
    if math.isfinite(over_kw):
        begun = {load.terms.id for load, _, why in pauses if why != "relief"}
        others = [load for load in loads if load.terms.id not in begun]
        pauses = [each for each in pauses if each[2] != "relief"]
        pauses += _pauses_for_limit(now.now_ts, others, over_kw - sum(gives_kw))

    spare_kw = max(0.0, store.held_kwh - aim.reserve_kwh) / hours
    for_peak_kw = min((heading_kwh - target_kwh) / left_hours, spare_kw)
    recharge_kwh = aim.recharge_kw * (1 - MARGIN) * now.hours
    floors: list[tuple[float, Motive]] = [
        (max(over_kw, (heading_kwh - limit_kwh) / left_hours), "limit"),
        (for_peak_kw if for_peak_kw > 0 else -math.inf, "peak"),
        (_wish_kw(store, aim, load_kw, left_hours), "price"),
        (min(0.0, (heading_kwh - recharge_kwh) / left_hours), "recharge"),
    ]
    kw, motive = max(floors, key=lambda floor: floor[0])
    kw = min(kw, max(0.0, load_kw))
    able_kw = gives_kw if kw > 0 else [-_can_take_kw(each, hours) for each in batteries]
    battery_kw = _shared(kw, able_kw, batteries)
    total_kw = sum(battery_kw)
    return Steering(
        battery_kw, motive if total_kw > 0 else "recharge" if total_kw else "rest", pauses
    )


def _wish_kw(store: Reservoir, aim: Aim, load_kw: float, left_hours: float) -> float:
    """What the batteries would do if no level stood in the way."""
    kw = (store.held_kwh - max(aim.keep_kwh, aim.reserve_kwh)) / left_hours
    if kw < 0:
        short_kwh = max(0.0, aim.buy_kwh - store.held_kwh, aim.reserve_kwh - store.held_kwh)
        kw = -short_kwh / store.round_trip / left_hours
    return min(kw, load_kw)


def _pauses_for_demand(
    now: OpenInterval, loads: Sequence[LoadLever], over_kwh: float, motive: Motive
) -> tuple[list[tuple[LoadLever, float, Motive]], float]:
    """The orders to give, and what they and later ones will take out of the interval.

    A pause comes as late as it can and ends with the interval, so that its rebound lies beyond,
    and so that it is never made if the load falls in time.
    """
    now_ts, left_seconds = now.now_ts, now.closes_ts - now.now_ts
    pauses: list[tuple[LoadLever, float, Motive]] = []
    shed_kwh = 0.0
    if left_seconds < SHORTEST_SECONDS:
        return pauses, shed_kwh
    for load in loads:
        if shed_kwh >= over_kwh:
            break
        seconds = load.spare_seconds(now_ts, now.closes_ts)
        kwh = load.running_kw * seconds / 3600
        if kwh and seconds >= left_seconds and over_kwh - shed_kwh >= PAUSE_TRUST * kwh:
            pauses.append((load, min(now.closes_ts, load.latest_ts(now_ts)), motive))
            shed_kwh += kwh
        else:
            shed_kwh += min(over_kwh - shed_kwh, PAUSE_TRUST * kwh)
    last = next((load for load in reversed(loads) if load.is_paused(now_ts)), None)
    if last and last.record.until_ts - now_ts >= 3 * SHORTEST_SECONDS:
        back_kwh = last.on_kw(now_ts) * (last.record.until_ts - now_ts) / 3600
        # Once it is back it cannot be paused again, so it needs room to spare.
        if 2 * back_kwh < -over_kwh:
            pauses.append((last, now_ts // 1, "relief"))
    return pauses, shed_kwh


def _pauses_for_limit(
    now_ts: float, loads: Sequence[LoadLever], over_kw: float
) -> list[tuple[LoadLever, float, Motive]]:
    """`over_kw` is what the batteries cannot take off the present load."""
    pauses: list[tuple[LoadLever, float, Motive]] = []
    over_kw += sum(load.on_kw(now_ts) for load in loads if load.is_paused(now_ts))
    for load in sorted(loads, key=lambda load: not load.is_paused(now_ts)):
        until_ts = min((now_ts + _LIMIT_PAUSE_SECONDS) // 1, load.latest_ts(now_ts))
        if load.is_paused(now_ts):
            runs_seconds = load.record.until_ts - now_ts
            due = SHORTEST_SECONDS <= runs_seconds <= _LIMIT_PAUSE_SECONDS / 2
        elif not (due := load.usable and now_ts >= load.record.free_ts):
            continue
        if over_kw > 0 and due and until_ts > load.record.until_ts:
            pauses.append((load, until_ts, "limit"))
        over_kw -= load.on_kw(now_ts)
    return pauses


def _can_give_kw(battery: BatteryLever, hours: float) -> float:
    terms = battery.terms
    return min(terms.kw, battery.kwh * terms.efficiency / hours) if battery.usable else 0.0


def _can_take_kw(battery: BatteryLever, hours: float) -> float:
    terms = battery.terms
    kw = (terms.kwh - battery.kwh) / terms.efficiency / hours
    return min(terms.kw, kw) if battery.usable else 0.0


def _shared(kw: float, able_kw: list[float], batteries: Sequence[BatteryLever]) -> list[float]:
    """Split a power by what each holds or lacks, so that they run empty or full together."""
    weights = [each.kwh if kw > 0 else each.terms.kwh - each.kwh for each in batteries]
    shares = [0.0] * len(batteries)
    able = [number for number, most in enumerate(able_kw) if most]
    able.sort(key=lambda number: abs(able_kw[number]) / weights[number])
    for place, number in enumerate(able):
        fair_kw = kw * weights[number] / sum(weights[each] for each in able[place:])
        shares[number] = min(fair_kw, able_kw[number], key=abs)
        kw -= shares[number]
    return shares
