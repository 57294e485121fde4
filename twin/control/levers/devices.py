"""What each battery and load says of itself, and whether it can be counted on."""

from __future__ import annotations

import math
from collections import deque
from typing import Literal

from twin.control.levers.record import LeverRecord
from twin.control.messages import Setpoint
from twin.levers.closing import BatteryLever
from twin.levers.pauses import LoadLever, PauseRecord
from twin.model.levers import Battery, PausableLoad
from twin.telemetry import BATTERY, CHARGE, LOAD, Reading

Health = Literal["ready", "silent", "implausible", "ignores"]

_FOLLOWS_SHARE = 0.15
"""A battery follows while it is within this share of its power of the set-point."""
_EMPTY_SHARE, _FULL_SHARE = 0.05, 0.9
"""Beyond these shares of its capacity a battery may taper its power."""
_OVERFULL_SHARE = 1.25
_OFF_SHARE = 0.1
"""A load that draws less than this share of its `kw` is off."""
_DRAW_SECONDS = 300
_RETRY_SECONDS = 3600
"""A load that ignored a pause is asked again after this long."""
_READINGS_KEPT = 200


class BatteryDevice:
    """It has `answer_seconds` to follow a set-point, and must then differ for as long again."""

    def __init__(self, terms: Battery, record: LeverRecord, answer_seconds: float) -> None:
        self._answer_seconds = answer_seconds
        self.terms, self.meter = terms, BATTERY + terms.id
        self.lever = BatteryLever(terms, 0.0, usable=False)
        self.health: Health = "silent"
        self.charge: Reading | None = None
        self.setpoints: deque[tuple[float, Setpoint]] = deque(maxlen=_READINGS_KEPT)
        self._readings: deque[Reading] = deque(maxlen=_READINGS_KEPT)
        self._ignored_ts, self._differs_ts = record.ignored_ts, math.inf

    def read(self, reading: Reading) -> None:
        if reading.machine.startswith(CHARGE):
            if self.charge is None or reading.ts >= self.charge.ts:
                self.charge = reading
        elif not self._readings or reading.ts >= self._readings[-1].ts:
            self._readings.append(reading)
            self._compare(reading)

    def review(self, now_ts: float, stale_seconds: float) -> None:
        power, charge = self._readings[-1] if self._readings else None, self.charge
        if power and charge and max(power.ts, charge.ts) > now_ts:  # The clock has stepped back.
            self._readings.clear()
            self.setpoints.clear()
            self.charge = charge = None
        if not (power and charge) or now_ts - min(power.ts, charge.ts) > stale_seconds:
            self.health = "silent"
        elif max(charge.kw / self.terms.kwh, abs(power.kw) / self.terms.kw) > _OVERFULL_SHARE:
            self.health = "implausible"
        else:
            self.health = "ignores" if self.meter in self._ignored_ts else "ready"
            self.lever.kwh = min(self.terms.kwh, max(0.0, charge.kw))
        self.lever.usable = self.health == "ready"

    def kw(self, ts: float) -> float:
        """What it gave at `ts`. If it does not say, it is taken to follow its set-point."""
        if self.health in ("silent", "implausible"):
            return self.setpoint_kw(ts)
        return next((each.kw for each in reversed(self._readings) if each.ts <= ts), 0.0)

    def standing(self, ts: float) -> Setpoint | None:
        """The set-point in force."""
        last = next((each for sent_ts, each in reversed(self.setpoints) if sent_ts < ts), None)
        return last if last and ts <= last.expires_ts else None

    def setpoint_kw(self, ts: float) -> float:
        return last.kw if (last := self.standing(ts)) else 0.0

    def _compare(self, reading: Reading) -> None:
        """It differs if no set-point of the last moments explains what it does."""
        since_ts, terms = reading.ts - self._answer_seconds, self.terms
        asked_kw = [self.setpoint_kw(since_ts), self.setpoint_kw(reading.ts)]
        asked_kw += [each.kw for ts, each in self.setpoints if since_ts <= ts <= reading.ts]
        if not any(asked_kw):
            self._differs_ts = math.inf
            return
        share = self.lever.kwh / terms.kwh
        low_kw = min(*asked_kw, 0.0 if share < _EMPTY_SHARE else math.inf)
        high_kw = max(*asked_kw, 0.0 if share > _FULL_SHARE else -math.inf)
        slack_kw = _FOLLOWS_SHARE * terms.kw
        if low_kw - slack_kw <= reading.kw <= high_kw + slack_kw:
            self._differs_ts = math.inf
            if low_kw > slack_kw or high_kw < -slack_kw:
                self._ignored_ts.pop(self.meter, None)
        elif reading.ts - self._differs_ts >= self._answer_seconds:
            self._ignored_ts.setdefault(self.meter, reading.ts)
        else:
            self._differs_ts = min(self._differs_ts, reading.ts)


class LoadDevice:
    """A load that has never reported is taken to draw its `kw`, and to follow."""

    def __init__(self, terms: PausableLoad, record: LeverRecord, answer_seconds: float) -> None:
        self._answer_seconds = answer_seconds
        self.terms, self.meter = terms, LOAD + terms.id
        self.lever = LoadLever(terms, record.pauses.setdefault(terms.id, PauseRecord()), terms.kw)
        self.health: Health = "ready"
        self.reading: Reading | None = None
        self._ignored_ts, self._mean_kw = record.ignored_ts, terms.kw

    @property
    def is_off(self) -> bool:
        return self.reading is not None and self.reading.kw < _OFF_SHARE * self.terms.kw

    @property
    def is_sure(self) -> bool:
        """Whether the guard may count on it."""
        return self.lever.usable and self.health == "ready"

    def read(self, reading: Reading) -> None:
        last, lever, (_, ts, kw) = self.reading, self.lever, reading
        if last and ts < last.ts:
            return
        self.reading, pause = reading, lever.record
        if not lever.is_paused(ts - self._answer_seconds):
            share = 1.0 if last is None else min(1.0, (ts - last.ts) / _DRAW_SECONDS)
            self._mean_kw += share * (min(kw, self.terms.kw + self._mean_kw) - self._mean_kw)
        elif pause.kw and pause.since_ts + 2 * self._answer_seconds <= ts < pause.until_ts:
            if kw < pause.kw / 2:
                self._ignored_ts.pop(self.meter, None)
            else:  # The pause takes nothing off, and leaves nothing to make up.
                self._ignored_ts[self.meter], pause.kw = ts, 0.0

    def review(self, now_ts: float, stale_seconds: float) -> None:
        lever, ignored_ts = self.lever, self._ignored_ts.get(self.meter)
        if self.reading and self.reading.ts > now_ts:  # The clock has stepped back.
            self.reading = None
        if self.reading and now_ts - self.reading.ts > stale_seconds:
            self.health = "silent"
        else:
            self.health = "ready" if ignored_ts is None else "ignores"
        lever.running_kw = min(self.terms.kw, self._mean_kw)
        may_try = ignored_ts is None or not 0 <= now_ts - ignored_ts < _RETRY_SECONDS
        was_paused = lever.is_paused(now_ts - self._answer_seconds)
        lever.usable = self.health != "silent" and may_try and (was_paused or not self.is_off)
