"""Runs the live rule at each reading of the main meter, and turns what it wants into orders."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import numpy as np

from twin.control.admission.admit import Admission
from twin.control.admission.guard import Pressure
from twin.control.estimate.meters import STEERED, Meters
from twin.control.levers.books import LeverBooks
from twin.control.levers.devices import BatteryDevice, LoadDevice
from twin.control.levers.orders import LeverOrders
from twin.control.levers.record import LeverRecord
from twin.control.levers.room import LeverRoom
from twin.control.messages import Message
from twin.control.parameters import LEVER_CAUTION, PRESENT_LOAD_SECONDS, SMOOTHING_SECONDS
from twin.control.predict.prediction import Prediction
from twin.control.supply import PRICE
from twin.levers.closing import Aim, OpenInterval, Steering, pooled, steer
from twin.levers.pauses import in_order_of_pausing
from twin.levers.rule import DayAhead, LiveRule
from twin.model.arrays import Floats
from twin.tariff.account import Account
from twin.tariff.horizon import Horizon
from twin.telemetry import CHARGE, SITE, Reading

_LEAST_GAP_SECONDS = 2


class Steerer:
    """The only one to order a battery or a load about."""

    def __init__(
        self, record: LeverRecord, meters: Meters, account: Account, now_ts: float
    ) -> None:
        self.record, self._meters, self._account = record, meters, account
        scenario, self._settings = meters.model.scenario, meters.model.settings
        self._orders = LeverOrders(record, meters.model)
        seconds = self._orders.answer_seconds
        self.batteries = [BatteryDevice(each, record, seconds) for each in scenario.batteries]
        self.loads = [
            LoadDevice(each, record, seconds) for each in in_order_of_pausing(scenario.loads)
        ]
        self.devices: dict[str, BatteryDevice | LoadDevice] = {
            **{each.meter: each for each in self.batteries},
            **{CHARGE + each.terms.id: each for each in self.batteries},
            **{each.meter: each for each in self.loads},
        }
        self.books = LeverBooks(record, meters, account, now_ts)
        self._rule = LiveRule(account.rates, self.books.recent)
        self._hours = scenario.supply.demand_minutes / 60
        self._unsteered: deque[tuple[float, float]] = deque()
        """The main meter's last readings, as they would have been with the levers at rest."""
        self._ahead: DayAhead | None = None
        self._planned: tuple[float, Floats] | None = None
        self._committed: tuple[float, float] | None = None
        """An interval's end, and the mean kW that the jobs are expected to bring until then."""
        self._steered_ts = -math.inf
        self._has_news = False
        self.aim: Aim | None = None
        self.wanted: Steering | None = None
        """Both are None while the main meter is stale."""

    def read(self, reading: Reading, now_ts: float) -> None:
        """Take a lever's reading, or note one of the main meter."""
        if reading.machine == SITE:
            self._has_news = True
        elif device := self.devices.get(reading.machine):
            device.read(reading._replace(ts=min(reading.ts, now_ts)))

    @property
    def due_ts(self) -> float:
        """When to steer next. Without readings, set-points must still be renewed in time."""
        if not self.devices:
            return math.inf
        gap = _LEAST_GAP_SECONDS if self._has_news else self._orders.renewal_seconds
        return self._steered_ts + gap

    def is_due(self, now_ts: float) -> bool:
        return bool(self.devices) and not self._steered_ts <= now_ts < self.due_ts

    def room(self, now_ts: float, commands: bool) -> LeverRoom:
        self._review(now_ts)
        acts = commands and self._main_kw(now_ts) is not None
        loads = [
            replace(each.lever, record=replace(each.lever.record), usable=acts and each.is_sure)
            for each in self.loads
        ]
        return LeverRoom(now_ts, pooled([each.lever for each in self.batteries if acts]), loads)

    def expect(self, prediction: Prediction, admission: Admission) -> None:
        """Take what a step has found of the jobs, the limits, the prices and the paid peaks."""
        state, self._ahead = prediction.state, None
        if not (self.devices and state.machines):
            return
        demand, closes_ts = admission.pressures[0], state.opened_ts + 3600 * self._hours
        kw = demand.mean_kw + LEVER_CAUTION * demand.sd_kw
        kw = kw + state.levers.shifted_kw(demand.ceiling.edges)  # As with no pause.
        left_hours = max(1.0, closes_ts - state.now_ts) / 3600
        self._committed = closes_ts, (kw[0] * self._hours - state.drawn_kwh) / left_hours
        planned_kw = prediction.ahead.demand_kw(prediction.load_kw[0])
        count = min(len(kw), len(planned_kw))
        planned_kw[:count] = np.maximum(planned_kw[:count], kw[:count])
        self._planned = state.opened_ts, planned_kw

    def projected_kw(self, demand: Pressure) -> float:
        """The open interval's mean if the runs under way go on, and the levers hold the aim."""
        kw, room_kw = float(demand.mean_kw[0]), float(demand.ceiling.room_kw[0])
        level_kw = min(self.aim.target_kw, self.aim.demand_limit_kw) if self.aim else kw
        return max(kw - room_kw, min(kw, level_kw))

    def steer(self, now_ts: float, commands: bool) -> list[Message]:
        """Without `commands` it only works out what it would do."""
        self._steered_ts, self._has_news, meters = now_ts, False, self._meters
        self._review(now_ts)
        meters.count(now_ts)
        self.books.count(now_ts)
        main_kw, ahead = self._main_kw(now_ts), self._day_ahead(now_ts)
        messages: list[Message] = []
        self.aim = self.wanted = None
        if main_kw is not None:
            now = self._open_interval(main_kw, now_ts)
            batteries, loads = [b.lever for b in self.batteries], [x.lever for x in self.loads]
            self.aim = aim = self._rule.aim(now, ahead, self.record.steered_kwh, batteries, loads)
            self.wanted = steer(now, aim, batteries, loads)
            if commands:
                messages += self._orders.pauses(self.wanted, aim, now_ts)
                messages += self._orders.setpoints(self.batteries, self.wanted, aim, now, loads)
        self._note(main_kw or 0.0, ahead, now_ts)
        return messages

    def stand_by(self, now_ts: float) -> None:
        """Another daemon may be pausing the loads, so one that is off has its time on to come."""
        for load in self.loads:
            if load.is_off:
                free_ts = now_ts + 60 * load.terms.min_on_minutes + self._orders.renewal_seconds
                load.lever.record.free_ts = max(load.lever.record.free_ts, free_ts)

    def _review(self, now_ts: float) -> None:
        for device in self.devices.values():
            device.review(now_ts, self._settings.stale_seconds)

    def _main_kw(self, now_ts: float) -> float | None:
        """A meter that reports too seldom is stale here, though it will do for the bill."""
        meters = self._meters
        if (kw := meters.kw(SITE, now_ts)) is None or meters.holds_its_reading(SITE):
            return kw
        age_seconds = now_ts - (meters.ledger.meters[SITE].reading_ts or 0.0)
        return kw if age_seconds <= self._settings.stale_seconds else None

    def _shifted_kw(self, ts: float) -> float:
        return 3600 * sum(load.lever.shifted_kwh(ts - 1, ts) for load in self.loads)

    def _open_interval(self, main_kw: float, now_ts: float) -> OpenInterval:
        meters, recent = self._meters, self._unsteered
        ts = meters.ledger.meters[SITE].reading_ts or now_ts
        if recent and recent[-1][0] > ts:
            recent.clear()
        if not recent or recent[-1][0] < ts:
            given_kw = sum(battery.kw(ts) for battery in self.batteries)
            recent.append((ts, main_kw + given_kw + self._shifted_kw(ts)))
        closes_ts = meters.opened_ts(now_ts) + 3600 * self._hours
        left_seconds = closes_ts - now_ts
        while len(recent) > 1 and recent[0][0] <= ts - min(SMOOTHING_SECONDS, left_seconds / 4):
            recent.popleft()
        expected_kw = sum(kw for _, kw in recent) / len(recent)
        if self._committed and self._committed[0] == closes_ts:
            # The jobs say more about a long rest of the interval, and the meter about a short one.
            jobs_kw, share = self._committed[1], min(1.0, PRESENT_LOAD_SECONDS / left_seconds)
            expected_kw += (jobs_kw - expected_kw) * (1 - share)
        drawn_kwh, holds = meters.drawn_kwh(now_ts), self._orders.renewal_seconds
        present_kw = recent[-1][1]
        return OpenInterval(
            now_ts, closes_ts, self._hours, drawn_kwh, present_kw, expected_kw, holds
        )

    def _day_ahead(self, now_ts: float) -> DayAhead:
        slot, seconds = self.books.slot(now_ts), 3600 * self._hours
        if self._ahead is None or self._ahead.slot != slot:
            supply = self._meters.supply
            rates = self._account.rates
            opened_ts = self.record.opened_ts
            opens_ts = opened_ts + seconds * np.arange(self.books.recent.per_day, dtype=float)
            buy, sell = Horizon(rates, opens_ts, seconds, opens_ts).prices()
            demand_limit_kw = supply.at("demand_limit_kw", opens_ts + 1e-3)
            if math.isinf(demand_limit_kw[0]):
                demand_limit_kw[0] = supply.now("demand_limit_kw", now_ts)
            limit = supply.window("limit_kw", opened_ts, opened_ts, opens_ts[-1] + seconds)
            paid_kw = {each.name: each.level_kw for each in self._account.standing(now_ts)}
            planned_kw = None
            if self._planned:
                planned_kw = self._planned[1][
                    max(0, round((opened_ts - self._planned[0]) / seconds)) :
                ]
            self._ahead = DayAhead(
                slot=slot,
                limit_kw=limit.lowest(np.arange(len(opens_ts) + 1.0) * seconds / 60),
                demand_limit_kw=demand_limit_kw,
                buy_per_kwh=buy + supply.at(PRICE, opens_ts + seconds / 2),
                sell_per_kwh=sell,
                paid_kw=[paid_kw.get(each.name, math.inf) for each in rates.charges],
                planned_kw=planned_kw,
            )
        # A cap on the load holds from its own time, so a set-point must be there by then.
        soon_ts = np.array([now_ts, now_ts + self._orders.renewal_seconds])
        self._ahead.limit_kw[0] = self._meters.supply.at("limit_kw", soon_ts).min()
        return self._ahead

    def _note(self, main_kw: float, ahead: DayAhead, now_ts: float) -> None:
        given_kw = [battery.kw(now_ts) for battery in self.batteries]
        shifted_kw = self._shifted_kw(now_ts)
        taken_off_kw = sum(given_kw) + shifted_kw

        def cost_per_hour(kw: float) -> float:
            return kw * float((ahead.buy_per_kwh if kw > 0 else ahead.sell_per_kwh)[0])

        saving = cost_per_hour(main_kw + taken_off_kw) - cost_per_hour(main_kw)
        for battery, kw in zip(self.batteries, given_kw, strict=True):
            saving -= battery.terms.wear_per_kwh * max(0.0, kw)
        self.books.note(sum(given_kw), shifted_kw, saving)
        self._meters.ledger.read(STEERED, now_ts, -taken_off_kw)
