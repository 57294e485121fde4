"""Applies machines' events, which may come late, twice, or not as planned."""

from __future__ import annotations

from twin.control.floor import bookings, switch_state
from twin.control.floor.floor import Floor
from twin.telemetry import Event


def apply_event(floor: Floor, event: Event, now_ts: float) -> None:
    """Bring the state up to date."""
    record = floor.state.machines[event.machine]

    def is_before(known_ts: float) -> bool:
        """What seems to lie ahead was stamped before the clock stepped back, and hides nothing."""
        return event.ts < known_ts <= now_ts

    if event.type in ("started", "finished"):
        bookings.book(floor, event, now_ts)
    elif event.type in ("down", "up"):
        if not is_before(record.fault_event_ts):
            record.fault_event_ts = event.ts
            _fault(floor, event, now_ts)
    elif not is_before(record.switch_event_ts):
        before_ts, record.switch_event_ts = record.switch_event_ts, event.ts
        if event.type == "on":
            switch_state.said_on(floor, event, before_ts)
        elif record.run is None:
            switch_state.went_off(floor, event)


def _fault(floor: Floor, event: Event, now_ts: float) -> None:
    record, at = floor.state.machines[event.machine], floor.clock(event.ts, now_ts)
    replans = floor.settings.replan_for_breakdowns
    tell = floor.state.tell if replans else floor.state.edit
    if event.type == "down" and record.down_ts is None:
        record.down_ts = event.ts
        if record.run:
            record.run.interrupted = True
        tell(f"{event.machine} broke down at {at}")
    elif event.type == "up" and record.down_ts is not None:
        if record.run:
            since_ts = max(record.down_ts, record.run.started_ts)
            calendar = floor.calendars[event.machine]
            record.run.paused_seconds += calendar.worked_seconds(since_ts, event.ts)
            record.run.judged_ts = record.run.resumed_ts = event.ts
        if replans and event.ts - record.down_ts > 2 * floor.settings.repair_minutes * 60:
            _call_back_work(floor, event.machine)
        record.down_ts = None
        tell(f"{event.machine} is back since {at}")


def _call_back_work(floor: Floor, machine: str) -> None:
    """A long repair pushes work far out, and the cost of a move would keep it there."""
    for order, task in floor.state.book.waiting():
        if order.machine_of(task) == machine:
            floor.state.restoring = True
            for each in order.tasks[task.number - 1 :]:
                each.before_curtailment = each.own
