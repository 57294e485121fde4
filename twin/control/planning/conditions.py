"""Each machine's condition now, in the scenario's terms."""

from __future__ import annotations

from twin.control.floor.floor import Floor, restart_of
from twin.control.safety import rested_ts
from twin.model.scenario import Machine, MachineNow, Mode

LONGEST_REPAIR_SECONDS = 7 * 86_400
"""The most that is still expected of a repair, however long it has taken."""


def expected_up_ts(floor: Floor, name: str, now_ts: float) -> float | None:
    """When a machine that is down should be back. The longer it has been, the longer it takes."""
    down_ts, repair_seconds = floor.state.machines[name].down_ts, floor.settings.repair_minutes * 60
    if down_ts is None:
        return None
    left_seconds = max(repair_seconds / 4, (now_ts - down_ts) / 2)
    up_ts = max(down_ts + repair_seconds, now_ts + left_seconds)
    return min(up_ts, now_ts + LONGEST_REPAIR_SECONDS)


def warm_up(floor: Floor, name: str, origin_ts: float, now_ts: float) -> Mode | None:
    """What is left of a restart that is under way."""
    machine, ready_ts = floor.machines[name], floor.state.machines[name].switch.ready_ts
    if floor.machine_state(name, now_ts) != "warming" or not (machine.turn_off and ready_ts):
        return None
    return Mode(
        machine=name,
        minutes=max(ready_ts - origin_ts, 1) / 60,
        kw=machine.turn_off.kwh * 3600 / max(restart_of(machine), 60),
        minutes_spread=0,
    )


def machine_now(
    floor: Floor, name: str, origin_ts: float, step_seconds: int, now_ts: float
) -> Machine:
    """The machine with its times counted from `origin_ts`, and its state as `now`."""
    machine, record = floor.machines[name], floor.state.machines[name]
    switch, state = record.switch, floor.machine_state(name, now_ts)
    measured_kw, meter = floor.reading_kw(name, now_ts), floor.state.ledger.meter(name)

    def minute(ts: float) -> float:
        return (ts - origin_ts) / 60

    spans = [(floor.timebase.ts(a), floor.timebase.ts(b)) for a, b in machine.unavailable]
    if up_ts := expected_up_ts(floor, name, now_ts):
        spans.append((origin_ts, up_ts))
    if state == "off" and switch.ready_ts and measured_kw is None:
        spans.append((origin_ts, switch.ready_ts))  # we cannot wake it without its meter

    # A command goes out up to a step after its time, so each minimum is planned a step longer.
    rule, slack = machine.turn_off, step_seconds / 60
    off = state == "off" and switch.state == "off"
    lost = measured_kw is None and (
        meter.reading_ts is not None or floor.state.alerts.get("stale_meter", name) is not None
    )
    if not off and (
        lost or switch.ignored or state in ("down", "off") or name in floor.settings.unmetered
    ):
        rule = None
    since: float | None = None
    if rule and off:
        since = minute(switch.since_ts) - slack if switch.ready_ts else None
    elif rule:
        ready_ts = switch.ready_ts if state == "warming" and switch.ready_ts else switch.since_ts
        allowed_ts = max(switch.leave_until_ts, rested_ts(floor, name, now_ts))
        since = max(minute(ready_ts), minute(allowed_ts) - rule.min_on_minutes) - slack
    if rule:
        longer = {
            "min_gap_minutes": max(rule.min_gap_minutes, rule.minutes) + slack,
            "min_on_minutes": rule.min_on_minutes + slack,
        }
        rule = rule.model_copy(update=longer)

    settled = (meter.reading_ts or 0.0) > max(record.finished_ts, switch.since_ts)
    steady = measured_kw is not None and settled and not record.rhythm.pulses
    at_rest = record.run is None and switch.state == "on" and steady
    now: MachineNow | None = MachineNow.model_construct(
        state="off" if off else "on",
        since=since,
        last_product=record.last_product,
        idle_kw=max(0.0, measured_kw or 0.0) if at_rest else floor.idle_kw(name),
        turned_off_at=[minute(ts) for ts in switch.turned_off_at],
    )
    if machine.powered == "first_to_last" and state == "unknown" and not record.finished_ts:
        now = None
    horizon_ts = origin_ts + floor.reach_seconds
    update = {
        "unavailable": [
            (minute(a), minute(min(b, horizon_ts)))
            for a, b in spans
            if b > origin_ts and a < horizon_ts
        ],
        "turn_off": rule,
        "now": now,
    }
    return machine.model_copy(update=update)
