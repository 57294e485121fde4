"""The grid's signals, as curtailments and as the edges of metering intervals."""

from __future__ import annotations

import math
from collections import deque

from connectors.field.device import DeviceError, Value
from connectors.field.memory import FieldMemory
from connectors.field.settings import SignalSettings
from twin.control.inputs import Curtailment, Input, Withdrawal
from twin.control.parameters import PULSE_JITTER_SECONDS
from twin.telemetry import SyncPulse

WOBBLE = 0.02
"""A limit that rises by less than this share is kept, so that a noisy one causes few plans."""
_EDGES_KEPT, _MISSED_INTERVALS = 2, 3


class StandingCurtailments:
    """A sender says all that stands, and the controller is told what has changed."""

    def __init__(self, memory: FieldMemory) -> None:
        self._memory, self._heard = memory, set[str]()

    def of(self, sender: str, now_ts: float) -> list[Curtailment]:
        """Those that are not over."""
        return [
            one for one in self._memory.state.curtailments.get(sender, ()) if one.to_ts > now_ts
        ]

    def replace(self, sender: str, standing: list[Curtailment], now_ts: float) -> list[Input]:
        """The notices. After a restart all are told again, as a crash may have lost one."""
        before, ids = self.of(sender, now_ts), {one.id for one in standing}
        standing = [one for one in standing if one.to_ts > now_ts or one.id in _ids(before)]
        notices: list[Input] = [Withdrawal(id=one.id) for one in before if one.id not in ids]
        notices += [one for one in standing if one not in before or sender not in self._heard]
        self._heard.add(sender)
        self._memory.state.curtailments.pop(sender, None)
        if standing:
            self._memory.state.curtailments[sender] = standing
        self._memory.save()
        return notices


class CurtailingSignal:
    """A signal tells nothing of its end, so its curtailment is renewed when half is over."""

    def __init__(self, settings: SignalSettings, standing: StandingCurtailments, number: int):
        self._settings, self._standing, self._number = settings, standing, number
        self._sender = f"{settings.address} {settings.value} {settings.when:g} {settings.feeder}"

    def hear(self, value: Value, now_ts: float) -> list[Input]:
        """The notices that this value brings. Raises DeviceError for one that says nothing."""
        settings, limits = self._settings, limits_of(self._settings, value)
        if limits is None:
            return self._standing.replace(self._sender, [], now_ts)
        life_seconds = 60 * settings.minutes
        kept = next(iter(self._standing.of(self._sender, now_ts)), None)
        if kept is None or not _still_fits(kept, limits):
            kept = Curtailment(
                id=f"signal-{self._number}-{now_ts:.1f}",
                from_ts=now_ts,
                to_ts=now_ts + life_seconds,
                feeder=settings.feeder,
                limit_kw=limits[0],
                demand_limit_kw=limits[1],
            )
        elif kept.to_ts - now_ts < life_seconds / 2:
            kept = kept.model_copy(update={"to_ts": now_ts + life_seconds})
        return self._standing.replace(self._sender, [kept], now_ts)


class SyncSignal:
    """A pulse counts only if it comes a whole number of intervals after the one before it.

    So a stray pulse, or one that a busy gateway has delayed, moves no interval.
    """

    def __init__(self, settings: SignalSettings, interval_minutes: int) -> None:
        self._settings, self._length = settings, 60 * interval_minutes
        self._last: tuple[Value, float] | None = None
        self._edges_ts: deque[float] = deque(maxlen=_EDGES_KEPT)
        self._counted_ts: float | None = None

    def hear(self, value: Value, now_ts: float) -> list[Input]:
        """The pulse that this value shows. Raises DeviceError once pulses are overdue."""
        last, self._last, settings = self._last, (value, now_ts), self._settings
        self._counted_ts = min(self._counted_ts or now_ts, now_ts)
        is_edge = last is not None and None not in (value, last[0]) and value != last[0]
        is_timed = last is not None and now_ts - last[1] <= PULSE_JITTER_SECONDS
        if is_edge and is_timed and (settings.sync == "count" or value == settings.when):
            in_step = any(self._in_step(now_ts - edge_ts) for edge_ts in self._edges_ts)
            self._edges_ts.append(now_ts)
            if in_step:
                self._counted_ts = now_ts
                return [SyncPulse(now_ts)]
        if now_ts - self._counted_ts > _MISSED_INTERVALS * self._length:
            raise DeviceError(f"no pulses come {self._length // 60} minutes apart")
        return []

    def _in_step(self, seconds: float) -> bool:
        intervals = round(seconds / self._length)
        return intervals > 0 and abs(seconds - intervals * self._length) <= PULSE_JITTER_SECONDS


def limits_of(settings: SignalSettings, value: Value) -> tuple[float | None, float | None] | None:
    """The `limit_kw` and `demand_limit_kw` that a value asks for, if it asks for any."""
    if not isinstance(value, int | float) or (
        settings.gives_limit and value < 0 and value != settings.released
    ):
        raise DeviceError(f"{settings.value} holds {'no value' if value is None else repr(value)}")
    if value == settings.released if settings.gives_limit else value != settings.when:
        return None
    limit_kw, demand_limit_kw = (
        min(value * settings.scale, 1e7) if isinstance(given, str) else given
        for given in (settings.limit_kw, settings.demand_limit_kw)
    )
    return limit_kw, demand_limit_kw


def _still_fits(kept: Curtailment, limits: tuple[float | None, float | None]) -> bool:
    pairs = zip((kept.limit_kw, kept.demand_limit_kw), limits, strict=True)
    return all(
        old == new or (old or math.inf) <= (new or 0) <= (old or 0) * (1 + WOBBLE)
        for old, new in pairs
    )


def _ids(curtailments: list[Curtailment]) -> set[str | None]:
    return {one.id for one in curtailments}
