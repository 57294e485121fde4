"""The one place that decides whether a machine may be turned off."""

from __future__ import annotations

import numpy as np

from twin.control.floor.floor import Floor
from twin.telemetry import SITE

REST_SECONDS = 300
UNFINISHED_REST_SECONDS = 900
"""After a booked start whose finish has not been booked, the machine may only be pausing."""
HIDDEN_RUN_SECONDS = 3600
DAY_SECONDS = 86_400


def may_turn_off(floor: Floor, name: str, now_ts: float) -> bool:
    """It has opted in, its meter proves it at rest, its terms allow it, and nothing forbids it.

    The proof is the meter's own unbroken record. Events and estimates can only forbid.
    """
    rule, record = floor.machines[name].turn_off, floor.state.machines[name]
    switch, meter = record.switch, floor.state.ledger.meter(name)
    rested_seconds = floor.rest[name].seconds(now_ts, meter.on_change)
    recent = [ts for ts in switch.turned_off_at if ts > now_ts - DAY_SECONDS]
    return (
        rule is not None
        and meter.online
        and rested_seconds is not None
        and rested_seconds >= needed_rest_seconds(floor, name)
        and switch.state == "on"
        and now_ts >= max(switch.since_ts + rule.min_on_minutes * 60, switch.leave_until_ts)
        and (rule.max_per_day is None or len(recent) < rule.max_per_day)
        and record.run is None
        and record.down_ts is None
        and not _main_meter_objects(floor, name, now_ts)
    )


def _main_meter_objects(floor: Floor, name: str, now_ts: float) -> bool:
    """A slow or stuck meter hides a run, but the main meter has then risen with no cause."""
    ledger, main_kw = floor.state.ledger, floor.reading_kw(SITE, now_ts)
    since_ts = max(floor.rest[name].changed_ts, now_ts - HIDDEN_RUN_SECONDS)
    before = ledger.unexplained(since_ts - 240)
    before_kw = before.kw[before.ts < since_ts - 30]
    if main_kw is None or since_ts > now_ts - 5 or len(before_kw) == 0:
        return False
    machines_kw = sum(ledger.meter(each).held_kw or 0.0 for each in floor.machines)
    added_kw = floor.state.machines[name].work_kw[0] - floor.idle_kw(name)
    return main_kw - machines_kw - float(np.median(before_kw)) > max(added_kw, 0.1) / 2


def needed_rest_seconds(floor: Floor, name: str) -> float:
    """Five minutes, or longer where this machine's work is known to pause for about as long."""
    if name in floor.settings.rest_seconds:
        return floor.settings.rest_seconds[name]
    record = floor.state.machines[name]
    last = record.earlier[-1] if record.earlier else None
    work = floor.work(last.task) if last and last.booked else None
    unfinished = work is not None and not work[1].confirmed_done
    return max(
        UNFINISHED_REST_SECONDS if unfinished else REST_SECONDS, 1.5 * record.rhythm.pause_seconds
    )


def rested_ts(floor: Floor, name: str, now_ts: float) -> float:
    """The soonest time at which the machine's rest can be proven."""
    rested_seconds = floor.rest[name].seconds(now_ts, floor.state.ledger.meter(name).on_change)
    return now_ts + needed_rest_seconds(floor, name) - (rested_seconds or 0.0)
