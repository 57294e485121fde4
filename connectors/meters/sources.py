"""What one entry makes of the records on one topic, and the source of readings."""

from __future__ import annotations

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any
from zoneinfo import ZoneInfo

from connectors.meters.clock_offset import ClockOffset
from connectors.meters.counter import Count, Counter
from connectors.meters.formats.records import (
    ABSENT,
    Record,
    amount,
    find,
    plain_path,
    stamp_ts,
)
from connectors.meters.settings import (
    KW_PER_UNIT,
    KWH_PER_UNIT,
    TAG_FORMATS,
    MeterSettings,
    is_filter,
)
from connectors.meters.total import HOLD_SECONDS, Sample, Total
from connectors.mqtt import values
from connectors.mqtt.faults import Flags, Rejected, Rejections, printable
from twin.control.inputs import Input
from twin.telemetry import CHARGE, FEEDER, SITE, MeterStatus, Reading

_MOST_SENDERS = 100


@dataclass
class Context:
    """What all sources share."""

    zone: ZoneInfo
    rejections: Rejections
    flags: Flags
    changed: bool = False
    """Whether any state that must outlive a restart has changed."""
    topic: str = ""
    """That of the message which is being read."""


@dataclass
class SummedMeter:
    """All sources of one machine's power. It is online while each of them is."""

    total: Total = field(default_factory=Total)
    silent_parts: set[int] = field(default_factory=set)
    on_change: bool = True
    told: bool | None = None


class Source(ABC):
    """One entry on one topic."""

    def __init__(self, entry: MeterSettings, topic: str, context: Context) -> None:
        self.entry, self.topic, self.machine = entry, topic, entry.machine or ""
        self.by_tag = entry.format in TAG_FORMATS or bool(entry.address)
        self.paths = [self._path(path) for path in entry.value]
        self._context = context
        self._zone = ZoneInfo(entry.timezone) if entry.timezone else context.zone
        self._time_path = plain_path(entry.time) if entry.time else None
        self.clock = ClockOffset()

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

    def _stamp(self, record: Record, now_ts: float) -> float | None:
        stamp = find(record.fields, self._time_path) if self._time_path else record.stamp
        if stamp is None or stamp is ABSENT:
            return None
        return stamp_ts(stamp, self.entry.time_format, self._zone, now_ts)

    def _follow_clock(self, records: Sequence[Record], retained: bool, now_ts: float) -> None:
        """Compare the message's newest stamp, which is at one of its ends, with its arrival."""
        try:
            ends = (records[0], records[-1])[: len(records)]
            stamps = [self._stamp(one, now_ts) for one in ends if not one.historical]
        except Rejected:
            return
        ts = max((ts for ts in stamps if ts is not None), default=0)
        if retained or not values.EARLIEST_TS <= ts <= now_ts + values.AHEAD_SECONDS:
            return
        clock, flags, before = self.clock, self._context.flags, self.clock.correction_seconds
        clock.note(ts, now_ts)
        self._context.changed |= clock.correction_seconds != before
        if message := clock.fault(self.machine):
            corrected = " Its times are corrected meanwhile." if clock.correction_seconds else ""
            flags.fault("meter_clock", self.machine, message + corrected, now_ts)
        else:
            flags.sound("meter_clock", self.machine, now_ts)

    def _time(self, record: Record, now_ts: float) -> float | None:
        """The record's own time. None if it has none, or its clock cannot be believed."""
        if (ts := self._stamp(record, now_ts)) is None:
            return None
        if values.EARLIEST_TS <= ts <= now_ts + values.AHEAD_SECONDS:
            corrected_ts = ts + self.clock.correction_seconds
            return corrected_ts if corrected_ts <= now_ts + values.AHEAD_SECONDS else ts
        message = values.clock_fault(self.machine, ts, now_ts) + " Times of arrival are used."
        self._context.flags.fault("meter_clock", self.machine, message, now_ts)
        return None

    def _reject(self, fault: Rejected, now_ts: float) -> None:
        self._context.rejections.add(fault.reason, self._context.topic, str(fault), now_ts)


class PowerSource(Source):
    """Each of its paths is one part of the machine's power."""

    def __init__(
        self, entry: MeterSettings, topic: str, context: Context, meter: SummedMeter
    ) -> None:
        super().__init__(entry, topic, context)
        counts = entry.unit in KWH_PER_UNIT and not self.machine.startswith(CHARGE)
        # A silent counter means no power, not the same power, so it must be allowed to go stale.
        self._on_change = entry.on_change and not counts
        self._parts = [meter.total.new_part(self._on_change) for _ in self.paths]
        # A machine's load leaps at every start. The site's sets the bill, and seldom does.
        trusted_kwh = 1 if self.machine.startswith((SITE, FEEDER)) else 50
        self._counters = {
            part: Counter(entry.max_kw, trusted_kwh) for part in self._parts if counts
        }
        self._factor = (KW_PER_UNIT | KWH_PER_UNIT)[entry.unit or ""] * entry.scale
        self._meter, self._ever_found = meter, False
        self._senders: dict[str, float] | None = {} if entry.topic and is_filter(topic) else None
        self._shared_until_ts = 0.0
        # Silence means "unchanged" only from a device whose absence we would hear of.
        watched = entry.status_topic is not None or entry.format == "sparkplug"
        meter.on_change &= self._on_change and watched

    @property
    def stateless(self) -> bool:
        """Whether any message can be read without those before it."""
        remembers = self._counters or self._on_change or self._senders is not None
        return self._meter.total.parts == 1 and not remembers

    def read(self, records: Sequence[Record], retained: bool, now_ts: float) -> list[Input]:
        meter = self._meter
        records = [one for one in records if self._has_value(one)] or records[:1]
        if self._has_value(records[0]):
            if not retained and self._is_shared(now_ts):
                return self.set_online(False, now_ts)
            self._follow_clock(records, retained, now_ts)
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
        return [counter.state() for counter in self._counters.values()]

    def restore(self, state: Any) -> None:
        for counter, saved in zip(self._counters.values(), state, strict=True):
            counter.restore(saved)

    def _has_value(self, record: Record) -> bool:
        return any(find(record.fields, path) is not ABSENT for path in self.paths)

    def _is_shared(self, now_ts: float) -> bool:
        """Whether topics under the wildcard take turns. One that follows another is a rename."""
        if (senders := self._senders) is None:
            return False
        topic, flags = self._context.topic, self._context.flags
        other = next(reversed(senders), topic)
        heard_ts, senders[topic] = senders.pop(topic, -math.inf), now_ts
        if len(senders) > _MOST_SENDERS:
            del senders[next(iter(senders))]
        if other != topic and now_ts - heard_ts < HOLD_SECONDS:
            self._shared_until_ts = now_ts + HOLD_SECONDS
            message = (
                f"Both {printable(other[:200])} and {printable(topic[:200])} send the power of "
                f"{self.machine}, so neither is used. To add them, list them in `topic`. To "
                "choose one, narrow the wildcard or give `where`."
            )
            flags.fault("meter_ambiguous", self.machine, message, now_ts)
        elif now_ts >= self._shared_until_ts:
            flags.sound("meter_ambiguous", self.machine, now_ts)
        return now_ts < self._shared_until_ts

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
        spikes = counter.spikes
        spans = counter.add(Count(ts, abs(size)), own_ts is not None, now_ts)
        if counter.spikes > spikes:
            cause = f"a count of {self.machine} leapt and fell back, and was passed over"
            self._reject(Rejected("counter_spike", cause), now_ts)
        return [(since_ts, kw if size < 0 and sign < 0 else sign * kw) for since_ts, kw in spans]

    def _tell(self, online: bool, now_ts: float) -> list[Input]:
        meter = self._meter
        if meter.told == online:
            return []
        meter.told = online
        return [MeterStatus(self.machine, now_ts, online, meter.on_change)]
