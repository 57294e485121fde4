"""Set-points and pauses as messages. Each ends by itself."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from twin.control.levers.devices import BatteryDevice
from twin.control.levers.record import LeverRecord
from twin.control.messages import Setpoint, Shed
from twin.control.plant_model import PlantModel
from twin.control.words import kilowatts
from twin.levers.closing import SHORTEST_SECONDS, Aim, Motive, OpenInterval, Steering, steer
from twin.levers.pauses import LoadLever
from twin.model.timebase import local_iso

_PACE_SECONDS = 30
_DEAD_BAND = 0.02
"""A set-point stands until it is wrong by this share of the battery's power."""
_PROBE_SHARE, _PROBE_EVERY_SECONDS = 0.3, 900
"""A battery that did not follow is asked for this much now and then, to see if it does again."""


def reason(motive: Motive, aim: Aim) -> str:
    match motive:
        case "limit":
            return f"To keep the limit of {kilowatts(min(aim.limit_kw, aim.demand_limit_kw))}"
        case "peak":
            return f"To hold the demand at {kilowatts(aim.target_kw)}"
        case "price":
            return "To buy less while energy is dear"
        case "recharge":
            return "To recharge while there is room"
        case "rest" | "relief":
            return "It is no longer needed"


class LeverOrders:
    def __init__(self, record: LeverRecord, model: PlantModel) -> None:
        self._record, self._zone = record, model.timebase.zone
        self._life_seconds = model.settings.command_seconds
        self.renewal_seconds = min(self._life_seconds / 2, _PACE_SECONDS)
        self.answer_seconds = max(self._life_seconds / 2, _PACE_SECONDS)
        """How long a device may take to follow an order."""

    def pauses(self, wanted: Steering, aim: Aim, now_ts: float) -> Iterator[Shed]:
        for load, until_ts, motive in wanted.pauses:
            # A change that came after the pause had ended would begin a new one too soon.
            runs = load.is_paused(now_ts)
            expires_ts = now_ts + SHORTEST_SECONDS / 2 if runs else now_ts + self.answer_seconds
            self._record.month.pauses += not runs
            load.pause(now_ts, until_ts)
            yield Shed(
                load=load.terms.id,
                until=local_iso(until_ts, self._zone),
                until_ts=until_ts,
                expires_ts=expires_ts,
                reason=reason(motive, aim),
            )

    def setpoints(
        self,
        batteries: Sequence[BatteryDevice],
        wanted: Steering,
        aim: Aim,
        now: OpenInterval,
        loads: Sequence[LoadLever],
    ) -> Iterator[Setpoint]:
        now_ts = now.now_ts
        for battery, kw in zip(batteries, wanted.battery_kw, strict=True):
            why = reason(wanted.motive if kw else "rest", aim)
            if battery.health == "ignores":
                kw, why = self._trial(battery, aim, now, loads), "To see whether it follows again"
            elif battery.health != "ready":
                continue
            sent_ts, last = battery.setpoints[-1] if battery.setpoints else (-math.inf, None)
            standing_kw = last.kw if last and now_ts < last.expires_ts else 0.0
            kw, band_kw = round(kw, 2) + 0.0, _DEAD_BAND * battery.terms.kw
            # Too little discharge, or too much charge, is put right sooner than the reverse.
            differs = not -band_kw < kw - standing_kw < band_kw / 4 or bool(standing_kw and not kw)
            is_old = standing_kw and now_ts - sent_ts >= self._life_seconds / 2
            if differs or is_old:
                expires_ts = (now_ts + self._life_seconds) // 1
                setpoint = Setpoint(
                    battery=battery.terms.id,
                    kw=kw,
                    expires=local_iso(expires_ts, self._zone),
                    expires_ts=expires_ts,
                    reason=why,
                )
                battery.setpoints.append((now_ts, setpoint))
                yield setpoint

    def _trial(
        self, battery: BatteryDevice, aim: Aim, now: OpenInterval, loads: Sequence[LoadLever]
    ) -> float:
        """What it would be asked for if it were the only one, or else now and then a little."""
        (kw,) = steer(now, aim, [replace(battery.lever, usable=True)], loads).battery_kw
        probe_kw = _PROBE_SHARE * battery.terms.kw
        since_seconds = now.now_ts - self._record.ignored_ts[battery.meter]
        is_time = (
            since_seconds % _PROBE_EVERY_SECONDS > _PROBE_EVERY_SECONDS - 3 * self.answer_seconds
        )
        return probe_kw if is_time and abs(kw) < probe_kw < now.present_kw else kw
