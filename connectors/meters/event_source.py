"""Job events from the state that a machine's controller repeats."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from connectors.meters.formats.records import ABSENT, Record, find, word
from connectors.meters.settings import DETAILS, MeterSettings
from connectors.meters.sources import Context, Source
from connectors.mqtt import values
from connectors.mqtt.faults import Rejected
from twin.control.inputs import Input
from twin.telemetry import Event, EventType

_ENDED_BY: dict[EventType, EventType] = {"down": "up", "off": "on"}
_BITS: dict[str | None, str | None] = {"true": "1", "false": "0"}


class EventSource(Source):
    """A state that a controller repeats becomes an event each time that it changes."""

    def __init__(self, entry: MeterSettings, topic: str, context: Context) -> None:
        super().__init__(entry, topic, context)
        self._meanings = meanings_of(entry)
        paths = {key: getattr(entry, key) for key in DETAILS}
        self._detail_paths = {key: self._path(path) for key, path in paths.items() if path}
        self._details: dict[str, Any] = {}
        self._last: Event | None = None
        self._running: Event | None = None

    @property
    def tags(self) -> list[str]:
        return [*self.paths, *self._detail_paths.values()]

    def read(self, records: Sequence[Record], retained: bool, now_ts: float) -> list[Input]:
        events: list[Input] = []
        self._follow_clock(records, retained, now_ts)
        for record in records:
            try:
                if not record.historical and (event := self._event(record, retained, now_ts)):
                    events += self._changes(event)
            except Rejected as fault:
                self._reject(fault, now_ts)
        return events

    def state(self) -> Any:
        return {
            "last": self._last and list(self._last),
            "running": self._running and list(self._running),
            "details": dict(self._details) if self.by_tag else {},
        }

    def restore(self, state: Any) -> None:
        self._last = state["last"] and Event(*state["last"])
        self._running = state["running"] and Event(*state["running"])
        self._details = dict(state["details"])

    def _event(self, record: Record, retained: bool, now_ts: float) -> Event | None:
        details = dict(self._details) if self.by_tag else {}  # Tags come only when they change.
        for key, path in self._detail_paths.items():
            if (value := find(record.fields, path)) is ABSENT:
                continue
            if key == "operation":  # A controller's "none" is 0.
                none = not value or (isinstance(value, str) and not value.strip("0 "))
                details[key], details["operation_id"] = values.operation(None if none else value)
            elif key == "quantity":
                details[key] = values.quantity(value) or None
            else:  # A register cannot be empty, so there 0 is "none" too.
                none = bool(self.entry.address) and value == 0
                details[key] = values.name(None if none else value, f"the {key}")
        self._context.changed |= self.by_tag and details != self._details
        self._details = details
        kind = self._meanings.get(word(find(record.fields, self.paths[0])))
        if kind is None:
            return None
        ts = self._time(record, now_ts)
        if ts is None and retained:
            return None
        return Event(self.machine, now_ts if ts is None else ts, kind, **details)

    def _changes(self, event: Event) -> list[Event]:
        last, running = self._last, self._running
        if last and event.type == last.type and _is_same_work(event, last):
            return []
        self._last, self._context.changed = event, True
        if event.type not in ("started", "finished") and last and event.type == last.type:
            return []
        events = []
        # Few states have a word for "repaired" or "warm": then any other state says so.
        ending = _ENDED_BY.get(last.type) if last else None
        if ending and ending not in self._meanings.values():
            events.append(Event(self.machine, event.ts, ending))
        if event.type not in ("started", "finished"):
            return [*events, event]
        if running and event.type == "started" and _is_same_work(event, running):
            return events  # It goes on after a breakdown.
        if running:
            # An idle machine may show its next job already, so the one that ran is what ends.
            ended = running._replace(ts=event.ts, type="finished")
            if event.type == "finished" and event.quantity and _is_same_work(event, running):
                ended = ended._replace(quantity=event.quantity)
            events.append(ended)
        self._running = event if event.type == "started" else None
        reports_only_ends = event.job is not None and "started" not in self._meanings.values()
        return [*events, event] if self._running or reports_only_ends else events


def meanings_of(entry: MeterSettings) -> dict[str | None, EventType]:
    """The event for each state's `word`. A coil or a Boolean node arrives as 1 or 0."""
    meanings = {word(value): kind for value, kind in entry.events.items()}
    bits = {bit: meanings[name] for name, bit in _BITS.items() if name in meanings}
    return meanings | bits if entry.address else meanings


def _is_same_work(event: Event, other: Event) -> bool:
    work, other_work = ((one.job, one.operation, one.operation_id) for one in (event, other))
    return event.job is None or work == other_work
