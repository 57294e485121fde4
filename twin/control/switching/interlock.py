"""The one place that decides whether a machine may be turned off.

The proof is the meter's own unbroken record of rest. Bookings and estimates can only forbid.
"""

from __future__ import annotations

import numpy as np

from twin.control.estimate.estimator import Estimator
from twin.control.estimate.plant_state import PlantState
from twin.control.parameters import (
    CONTRADICTED_SECONDS,
    HIDDEN_RUN_SECONDS,
    REST_SECONDS,
    STAMP_SECONDS,
)
from twin.control.switching.turn_off import Switch
from twin.telemetry import SITE


def may_turn_off(estimator: Estimator, state: PlantState, name: str, switch: Switch) -> bool:
    """It has opted in, its meter proves it at rest, its terms allow it, and nothing forbids it."""
    machine, meters, now_ts = state.machines[name], estimator.meters, state.now_ts
    rule, meter = state.model.machines[name].turn_off, meters.ledger.meter(name)
    recent = [ts for ts in switch.turned_off_at if ts > now_ts - 86_400]
    return (
        rule is not None
        and machine.activity == "idle"
        and meter.online
        and name not in meters.screen.waiting
        and meters.rest[name].seconds(now_ts, meter.on_change) is not None
        and now_ts >= allowed_ts(estimator, name, switch, now_ts)
        and switch.under_way is None
        and (rule.max_per_day is None or len(recent) < rule.max_per_day)
        and not may_hold_a_part(estimator, state, name)
        and not _may_be_taken_up(state, name)
        and not _main_meter_objects(estimator, state, name)
    )


def allowed_ts(estimator: Estimator, name: str, switch: Switch, now_ts: float) -> float:
    """The soonest time at which its rest can be proven, and its terms allow a turn-off."""
    model, meters = estimator.beliefs.model, estimator.meters
    pause_seconds = estimator.beliefs.machines[name].rhythm.pause_seconds
    needed = model.settings.rest_seconds.get(name, max(REST_SECONDS, 1.5 * pause_seconds))
    rested = meters.rest[name].seconds(now_ts, meters.ledger.meter(name).on_change) or 0.0
    rule = model.machines[name].turn_off
    on_until_ts = switch.on_ts + 60 * rule.min_on_minutes if rule else 0.0
    return max(now_ts + needed - rested, on_until_ts, switch.leave_until_ts)


def may_hold_a_part(estimator: Estimator, state: PlantState, name: str) -> bool:
    """Whether work may have stopped in an unreported breakdown, or be about to begin."""
    run, log = state.machines[name].last_run, estimator.log
    booking = log.latest(name, "started", "finished")
    if booking and booking.type == "started" and booking.ts > state.now_ts - CONTRADICTED_SECONDS:
        return True
    if (last := log.latest(name, "down", "up", "started")) and last.type == "down":
        return True
    if run is None:
        return False
    if run.finish_ts is not None:  # A finish that the meter does not bear out may be a slip.
        return run.short and state.now_ts < run.finish_ts + REST_SECONDS
    closed = (
        booking and booking.type == "finished" and booking.ts > (run.end_ts or 0) - STAMP_SECONDS
    )
    # Where runs are booked, only a booked finish shows that one is over.
    return run.named or (not closed and (run.short or booking is not None))


def _may_be_taken_up(state: PlantState, name: str) -> bool:
    """Where work starts without leave, a part that has just come may be starting this instant."""
    since_ts = state.now_ts - state.habits.patience_seconds
    return bool(state.habits.unbidden_chance) and any(
        since_ts < (state.part_ts((order.job.id, order.ahead[0])) or 0.0) <= state.now_ts
        for order in state.with_work_ahead
        if any(mode.machine == name for mode in order.job.operations[order.ahead[0] - 1].modes)
    )


def _main_meter_objects(estimator: Estimator, state: PlantState, name: str) -> bool:
    """A slow or frozen meter hides a run, but the main meter has then risen with no cause."""
    meters, now_ts = estimator.meters, state.now_ts
    main_kw = meters.kw(SITE, now_ts)
    since_ts = max(meters.screen.repeats[name].changed_ts, now_ts - HIDDEN_RUN_SECONDS)
    if main_kw is None or since_ts > now_ts - 5:
        return False
    before = meters.ledger.unexplained(since_ts - 240)
    if len(before_kw := before.kw[before.ts < since_ts - 30]) == 0:
        return False
    added_kw = estimator.beliefs.machines[name].work_kw[0] - state.machines[name].idle_kw
    return main_kw - meters.machines_kw() - float(np.median(before_kw)) > max(added_kw, 0.1) / 2
