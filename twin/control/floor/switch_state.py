"""Whether a machine is off or on, from its `off` and `on` events and from its meter."""

from __future__ import annotations

from twin.control.floor.floor import Floor, restart_of
from twin.control.floor.guessing import EARLY_SECONDS
from twin.control.floor.machines import MOST_WAKE_ATTEMPTS
from twin.control.view import OffView
from twin.telemetry import Event

SHORTEST_DARK_SECONDS = 20


def went_off(floor: Floor, event: Event) -> None:
    switch = floor.state.machines[event.machine].switch
    if switch.state == "on":
        if event.ts < switch.since_ts:
            return
        switch.since_ts = event.ts
    switch.state, switch.ignored = "off", False
    if switch.pending and switch.pending.action == "turn_off":
        switch.pending = None


def said_on(floor: Floor, event: Event, before_ts: float) -> None:
    """Some machines say `on` as the warm-up that we asked for begins, and not once it ends.

    `before_ts` is when it last said `on` or `off`.
    """
    switch = floor.state.machines[event.machine].switch
    early_seconds = (switch.ready_ts or 0.0) - event.ts - EARLY_SECONDS
    if switch.state == "off" and 0 < early_seconds <= restart_of(floor.machines[event.machine]):
        switch.pending, switch.wake_attempts = None, MOST_WAKE_ATTEMPTS
    elif switch.state != "on":
        came_on(floor, event.machine, event.ts, warm=True)
    elif switch.turned_off_at and before_ts < switch.since_ts < event.ts:
        switch.since_ts = event.ts  # It was warm later than we took it to be.


def follow_meter(floor: Floor, machine: str, ts: float, kw: float) -> None:
    """Power that comes back when we did not ask for it is a manual restart."""
    record = floor.state.machines[machine]
    switch, looks_off = record.switch, floor.looks_off(machine, kw)
    if ts <= switch.since_ts:
        return
    if switch.state == "on":
        if looks_off:
            switch.dark_ts = switch.dark_ts or ts
        elif switch.dark_ts is not None:
            dark_ts, switch.dark_ts = switch.dark_ts, None
            if ts - dark_ts >= SHORTEST_DARK_SECONDS and record.run is None:
                switch.state, switch.since_ts = "off", dark_ts
                came_on(floor, machine, ts, warm=False)
    elif looks_off:
        switch.state, switch.seen_off, switch.ignored = "off", True, False
    elif switch.seen_off or (
        switch.ready_ts is None and kw > floor.activity[machine].busy_above_kw
    ):
        switch.powered_ts, restart_seconds = ts, restart_of(floor.machines[machine])
        ours = switch.wake_attempts or ts >= (switch.ready_ts or 0.0) - restart_seconds - 30
        if switch.ready_ts is None or not ours:
            came_on(floor, machine, ts, warm=False)


def came_on(floor: Floor, machine: str, ts: float, warm: bool) -> None:
    """A machine is on. If that is sooner than we asked for, someone wants it on."""
    record = floor.state.machines[machine]
    switch = record.switch
    if switch.state == "on" or ts < switch.since_ts:
        return
    warm_ts = ts + restart_of(floor.machines[machine])
    if switch.ready_ts is None or (
        ts < switch.ready_ts - EARLY_SECONDS and not switch.wake_attempts
    ):
        switch.leave_until_ts = warm_ts + floor.settings.respect_minutes * 60
    floor.state.recent_offs.append(OffView(machine=machine, off_ts=switch.since_ts, ready_ts=ts))
    if switch.seen_off or not warm:
        record.explained_ts = ts if warm else warm_ts
    switch.become_ready(ts)
