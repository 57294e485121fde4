"""What one entry makes of the records on one topic: readings, or events."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

from connectors.meters.counter import Count, Counter
from connectors.meters.formats.records import (
    ABSENT,
    Record,
    amount,
    find,
    plain_path,
    stamp_ts,
    word,
)
from connectors.meters.settings import KW_PER_UNIT, KWH_PER_UNIT, TAG_FORMATS, MeterSettings
from connectors.meters.total import Sample, Total
from connectors.mqtt import values
from connectors.mqtt.faults import Flags, Rejected, Rejections
from twin.control.inputs import Input
from twin.telemetry import Event, EventType, MeterStatus, Reading

_ENDED_BY: dict[EventType, EventType] = {"down": "up", "off": "on"}


@dataclass
class Context:
    """What all sources share."""

    zone: ZoneInfo
    rejections: Rejections
    flags: Flags
    changed: bool = False
    """Whether any state that must outlive a restart has changed."""


@dataclass
class Meter:
    """All sources of one machine's power. It is online while each of them is."""

    total: Total = field(default_factory=Total)
    silent_parts: set[int] = field(default_factory=set)
    on_change: bool = True
    told: bool | None = None


class Source(ABC):
    """One entry on one topic."""

    def __init__(self, entry: MeterSettings, topic: str, context: Context) -> None:
        self.entry, self.topic, self.machine = entry, topic, entry.machine or ""
        self.by_tag = entry.format in TAG_FORMATS
        self.paths = [self._path(path) for path in entry.value]
        self._context = context
        self._zone = ZoneInfo(entry.timezone) if entry.timezone else context.zone
        self._time_path = plain_path(entry.time) if entry.time else None

    @cached_property
    def key(self) -> str:
        """Its name in a snapshot. With other settings, old state would mislead."""
        entry = self.entry
        parts = [self.machine, self.topic, self.paths, entry.where, entry.unit, float(entry.scale)]
        return json.dumps(parts, sort_keys=True)

    @property
    def tags(self) -> list[str]:
        """Every path or tag that it reads."""
        return self.paths

    @abstractmethod
    def read(self, records: Sequence[Record], retained: bool, now_ts: float) -> list[Input]:
        """The inputs in one message's records."""

    @abstractmethod
    def state(self) -> Any:
        """What must outlive a restart, as JSON. Empty if nothing."""

    @abstractmethod
    def restore(self, state: Any) -> None:
        """Take up an earlier `state()`."""

    def _path(self, path: str) -> str:
        return path if self.by_tag else plain_path(path)

    def _time(self, record: Record, now_ts: float) -> float | None:
        """The record's own time. None if it has none, or its clock cannot be believed."""
        stamp = find(record.fields, self._time_path) if self._time_path else record.stamp
        if stamp is None or stamp is ABSENT:
            return None
        ts = stamp_ts(stamp, self.entry.time_format, self._zone, now_ts)
        flags = self._context.flags
        if values.EARLIEST_TS <= ts <= now_ts + values.AHEAD_SECONDS:
            flags.sound("meter_clock", self.machine, now_ts)
            return ts
        message = values.clock_fault(self.machine, ts, now_ts) + " Times of arrival are used."
        flags.fault("meter_clock", self.machine, message, now_ts)
        return None

    def _reject(self, fault: Rejected, now_ts: float) -> None:
        self._context.rejections.add(fault.reason, self.topic, str(fault), now_ts)


class PowerSource(Source):
    """Each of its paths is one part of the machine's power."""

    def __init__(self, entry: MeterSettings, topic: str, context: Context, meter: Meter) -> None:
        super().__init__(entry, topic, context)
        counts = entry.unit in KWH_PER_UNIT
        # A silent counter means no power, not the same power, so it must be allowed to go stale.
        self._on_change = entry.on_change and not counts
        self._parts = [meter.total.new_part(self._on_change) for _ in self.paths]
        self._counters = {part: Counter(entry.max_kw) for part in self._parts if counts}
        self._factor = (KW_PER_UNIT | KWH_PER_UNIT)[entry.unit or ""] * entry.scale
        self._meter, self._ever_found = meter, False
        # Silence means "unchanged" only from a device whose absence we would hear of.
        watched = entry.status_topic is not None or entry.format == "sparkplug"
        meter.on_change &= self._on_change and watched

    @property
    def stateless(self) -> bool:
        """Whether any message can be read without those before it."""
        return self._meter.total.parts == 1 and not (self._counters or self._on_change)

    def read(self, records: Sequence[Record], retained: bool, now_ts: float) -> list[Input]:
        meter = self._meter
        readings: list[Input] = []
        sound = True
        for ts, kw in meter.total.add(self._news(records, retained, now_ts), now_ts):
            try:
                kw = values.drawn_kw(self.machine, kw, self._context.flags, now_ts)
                readings.append(Reading(self.machine, ts, kw))
                sound = True
            except Rejected as fault:
                self._reject(fault, now_ts)
                sound = False
        if all(record.historical for record in records):
            return readings
        if meter.silent_parts or not sound:
            # A meter that speaks regularly goes stale by itself; for others we must say so.
            return readings + self._tell(False, now_ts) if self._on_change else readings
        if readings and (self._on_change or meter.told is False):
            return self._tell(True, now_ts) + readings
        return readings

    def set_online(self, online: bool, now_ts: float) -> list[Input]:
        """The device, its will or its gateway has said whether it is there."""
        if online:
            if self._on_change:
                return []  # Its value may have changed meanwhile: wait for one.
            self._meter.silent_parts.difference_update(self._parts)
        else:
            self._meter.silent_parts.update(self._parts)
            self._meter.total.forget(self._parts)
        return self._tell(not self._meter.silent_parts, now_ts)

    def state(self) -> Any:
        return [
            [one.last and [*one.last], one.suspect and [*one.suspect], one.interval_seconds]
            for one in self._counters.values()
        ]

    def restore(self, state: Any) -> None:
        for counter, (*counts, seconds) in zip(self._counters.values(), state, strict=True):
            counter.last, counter.suspect = (count and Count(*count) for count in counts)
            counter.interval_seconds = seconds

    def _news(
        self, records: Sequence[Record], retained: bool, now_ts: float
    ) -> dict[int, list[Sample]]:
        news: dict[int, list[Sample]] = {}
        for record in records:
            for part, path in zip(self._parts, self.paths, strict=True):
                if (value := find(record.fields, path)) is ABSENT:
                    continue
                self._ever_found = True
                try:
                    samples = self._samples(part, value, record, retained, now_ts)
                    news.setdefault(part, []).extend(samples)
                except Rejected as fault:
                    self._reject(fault, now_ts)
                    if not record.historical:
                        self._meter.silent_parts.add(part)
        if not self._ever_found:
            cause = f"nothing at {self.paths[0]!r} so far; is `value` right for {self.machine}?"
            self._reject(Rejected("no_value", cause), now_ts)
        return news

    def _samples(
        self, part: int, value: Any, record: Record, retained: bool, now_ts: float
    ) -> Sequence[Sample]:
        own_ts = self._time(record, now_ts)
        if own_ts is None and (retained or record.historical):
            return []  # It may be of any age.
        ts, size = now_ts if own_ts is None else own_ts, amount(value)
        counter, sign = self._counters.get(part), self.entry.sign
        if size is None:
            if record.historical:
                return []
            self._meter.silent_parts.add(part)
            self._reject(Rejected("no_value", f"the meter of {self.machine} has no value"), now_ts)
            return [] if counter else [(ts, None)]
        size = values.number(size * self._factor, "the value")
        if not counter and abs(size) > (self.entry.max_kw or values.LARGEST_KW):
            raise Rejected("bad_value", f"{size:g} kW is more than the meter can read")
        if not record.historical:
            self._meter.silent_parts.discard(part)
        if not counter:
            return [(ts, sign * size)]
        self._context.changed = True
        # A counter on a reversed transformer runs down from zero.
        spans = counter.add(Count(ts, abs(size)), own_ts is not None, now_ts)
        return [(since_ts, kw if size < 0 and sign < 0 else sign * kw) for since_ts, kw in spans]

    def _tell(self, online: bool, now_ts: float) -> list[Input]:
        meter = self._meter
        if meter.told == online:
            return []
        meter.told = online
        return [MeterStatus(self.machine, now_ts, online, meter.on_change)]


class EventSource(Source):
    """A state that a controller repeats becomes an event each time that it changes."""

    def __init__(self, entry: MeterSettings, topic: str, context: Context) -> None:
        super().__init__(entry, topic, context)
        self._meanings = {word(value): kind for value, kind in entry.events.items()}
        paths = {key: getattr(entry, key) for key in ("job", "operation", "product", "quantity")}
        self._detail_paths = {key: self._path(path) for key, path in paths.items() if path}
        self._details: dict[str, Any] = {}
        self._last: Event | None = None
        self._running: Event | None = None

    @property
    def tags(self) -> list[str]:
        return [*self.paths, *self._detail_paths.values()]

    def read(self, records: Sequence[Record], retained: bool, now_ts: float) -> list[Input]:
        events: list[Input] = []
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
            else:
                details[key] = values.name(value, f"the {key}")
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


def _is_same_work(event: Event, other: Event) -> bool:
    work, other_work = ((one.job, one.operation, one.operation_id) for one in (event, other))
    return event.job is None or work == other_work
