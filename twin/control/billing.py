"""Keeps the site's bill as metering intervals close, and warns before it rises."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

import numpy as np
from pydantic import BaseModel

from twin.control.alerts.incidents import Condition
from twin.control.estimate.meters import Meters
from twin.control.estimate.plant_state import PlantState
from twin.control.messages import Message
from twin.control.parameters import ACCEPTED_QUANTILE
from twin.control.plan.timetable import OffSpan
from twin.control.predict.prediction import Prediction
from twin.control.state import State
from twin.control.supply import PRICE, LiveSupply
from twin.control.words import kilowatts
from twin.model.arrays import Floats
from twin.model.series import Steps
from twin.tariff.account import Account, Defence
from twin.tariff.day_ahead import Prices
from twin.tariff.horizon import Horizon
from twin.tariff.local_time import month_at
from twin.tariff.new_peak import RECENT_SECONDS, peak_warning
from twin.tariff.rates import Rates, require_currency
from twin.tariff.record import Coverage
from twin.tariff.savings import SavingsLedger
from twin.tariff.usage import Demand
from twin.tariff.wording import period_name
from twin.telemetry import SITE

SEEN_SHARE = 0.9
"""Our own count of an interval is good for the peaks if so much of it was seen."""
RECOUNTED_SECONDS = 3600
"""A late reading may still correct the count of an interval that closed this long ago."""
REPRICED_SECONDS = 2 * 86_400
"""Prices that come late correct the bill this far back."""
RUNNING_OUT_SECONDS = 2 * 3600
_FEEDS = {PRICE: "The prices", "generation_kw": "The values for generation"}


class ChargeView(BaseModel):
    """One demand charge in the open billing period."""

    name: str
    in_force: bool
    """Whether the open metering interval counts towards it."""
    peak_kw: float
    peak_ts: float | None
    free_kw: float
    """An interval above this raises the bill."""
    level_kw: float
    """What is defended: `free_kw`, or a target above it. Each kW more costs `per_kw`."""
    basis: Literal["peak", "ratchet", "target"]
    per_kw: float


class BillView(BaseModel):
    """The open billing period."""

    period: str
    currency: str | None
    cost: float
    """The bill so far, with the period's demand and fixed charges in full."""
    per_kwh: float
    prices_until_ts: float | None
    charges: list[ChargeView]
    struck_ts: list[float]


class Billing:
    """The only writer of the account and of the ledger of savings."""

    def __init__(self, stored: State, meters: Meters, supply: LiveSupply) -> None:
        self._stored, self._meters, self._supply = stored, meters, supply
        self.account = Account(Rates.of(meters.model.scenario), stored.billing)
        self.savings, record = SavingsLedger(self.account, stored.savings), stored.supply
        self.account.adopt_peak(record.month, record.month_peak_kw, record.month_peak_ts)
        record.month, record.month_peak_kw, record.month_peak_ts = "", 0.0, None
        self._length = meters.model.scenario.supply.demand_minutes * 60
        self._accepted: Demand | None = None

    def close_intervals(self, ended: Iterable[OffSpan], now_ts: float) -> None:
        """Enter the intervals that have closed, and those of our turn-offs that have ended."""
        for off in ended:
            self._count_turn_off(off)
        self._close(now_ts)
        if (cut_ts := self._meters.realign(now_ts)) is not None:
            opened_ts = self._stored.supply.closed_ts = self._meters.opened_ts(now_ts)
            self._enter(cut_ts, opened_ts)

    def _close(self, now_ts: float) -> None:
        record, opened_ts = self._stored.supply, self._meters.opened_ts(now_ts)
        if opened_ts == record.closed_ts:
            return
        unclosed_ts, since_ts = min(record.closed_ts, opened_ts) - RECOUNTED_SECONDS, opened_ts
        aligned_ts = (
            self._stored.ledger.aligned_ts if self._stored.ledger.aligned_ts <= now_ts else 0
        )
        while since_ts > max(unclosed_ts, aligned_ts, opened_ts - 86_400):
            since_ts = self._meters.opened_ts(since_ts - 1)
            self._enter(max(since_ts, aligned_ts), since_ts + self._length)
        record.closed_ts = opened_ts
        if now_ts > self._stored.jumped_ts + self._length:
            self.account.forget_old(now_ts)

    def defences(self, opens_ts: Floats) -> list[Defence]:
        """The levels that the guard defends in the metering intervals that open at these times."""
        return self.account.defences(opens_ts, self._accepted) if self.account.rates.charges else []

    def accept_peaks(self, prediction: Prediction) -> None:
        """Note what the plan that a search has left in force may well draw.

        Only a search can weigh one peak against the lateness of all the work that shares it. The
        guard sees one start at a time, so it defends no lower level than this.
        """
        if self.account.rates.charges:
            samples_kw = list(map(prediction.ahead.demand_kw, prediction.spread.load_kw[0]))
            kw = np.quantile(samples_kw, ACCEPTED_QUANTILE, axis=0)
            self._accepted = Demand(np.round(prediction.tracks[0].edges_ts[:-1]), kw)

    def dearest_peak(self, prediction: Prediction) -> str | None:
        """Where the plan would raise a demand charge most, by over 1 % of what is accepted."""
        state, demand, cost, words = prediction.state, prediction.tracks[0], 0.0, None
        if not (state.model.scenario.objective.cost and state.with_work_ahead):
            return None
        for level_kw, per_kw in self.defences(np.round(demand.edges_ts[:-1])):
            excess_kw = demand.kw - 1.01 * level_kw
            if (own := per_kw * excess_kw[worst := int(excess_kw.argmax())]) > cost:
                kw, when = kilowatts(demand.kw[worst]), state.clock(demand.edges_ts[worst])
                cost, words = own, f"The demand would have set a new peak of {kw} at {when}"
        return words

    def _enter(self, since_ts: float, until_ts: float) -> None:
        """An interval that a sync pulse has cut well short is never seen enough to set a peak."""
        flow, length = self._stored.ledger.flow(since_ts, until_ts), until_ts - since_ts
        if flow.main_seconds >= SEEN_SHARE * self._length:
            quality, seconds = Coverage.METERED, flow.seconds
        elif self._stored.machines:
            is_seen = flow.seconds >= SEEN_SHARE * self._length
            quality, seconds = Coverage.SUMMED if is_seen else Coverage.GUESSED, flow.seconds
        else:
            quality, seconds = Coverage.GUESSED, flow.main_seconds
        if not self._stored.machines:
            seconds = min(seconds, flow.main_seconds)
        if min(seconds, length) >= 1:
            kwh, export_kwh = (each * length / seconds for each in (flow.kwh, flow.export_kwh))
            self.account.add(
                since_ts, kwh, export_kwh, self._billed_spot(since_ts), quality, length
            )

    def recall(self, intervals: Iterable[tuple[float, float]]) -> None:
        """Enter stored intervals, as their start and mean kW, unless we saw them well ourselves."""
        has_main = SITE in self._stored.ledger.meters or not self._stored.machines
        best = Coverage.METERED if has_main else Coverage.SUMMED
        for since_ts, kw in intervals:
            own = self.account.entry(since_ts)
            if self.account.is_covered_otherwise(since_ts):
                continue
            if own is None or own.quality < best:
                # Where the machines stood in for it, the store may lack the main meter too.
                quality = Coverage.SUMMED if own and own.quality else best
                kwh, export_kwh = kw * self._length / 3600, own.export_kwh if own else 0.0
                self.account.add(since_ts, kwh, export_kwh, self._billed_spot(since_ts), quality)

    def take_prices(self, prices: Prices, now_ts: float) -> bool:
        """Returns whether they change anything that is still to come."""
        require_currency(self._meters.model.scenario.tariff, prices.currency, "prices")
        before = self._supply.ahead(PRICE, now_ts)
        self._supply.receive(prices, now_ts)
        since_ts = max(prices.spans[0][0] - self._length + 1, now_ts - REPRICED_SECONDS)
        self.account.reprice(since_ts, prices.spans[-1][1], self._billed_spot)
        return self._note_change(PRICE, before, now_ts)

    def take_series(self, key: str, series: Steps, now_ts: float) -> bool:
        """The same for a table of prices or generation that has been read anew."""
        before = self._supply.ahead(key, now_ts)
        self._supply.replace(key, series)
        if key == PRICE:
            first_ts = self._meters.model.timebase.ts(float(series.minutes[0]))
            self.account.reprice(
                max(first_ts, now_ts - REPRICED_SECONDS), now_ts, self._billed_spot
            )
        return self._note_change(key, before, now_ts)

    def _note_change(self, key: str, before: object, now_ts: float) -> bool:
        if has_changed := before != self._supply.ahead(key, now_ts):
            self._stored.agenda.repriced = f"{_FEEDS[key]} had changed"
        return has_changed

    def _billed_spot(self, since_ts: float) -> float:
        """The spot price of a metering interval. The ledger notes whether it is known."""
        is_known = self._supply.knows_price(since_ts + self._length / 2)
        self.savings.note_price(since_ts, since_ts + self._length, is_known)
        return self._spot(since_ts)

    def _spot(self, since_ts: float, seconds: float | None = None) -> float:
        ts = since_ts + (np.arange(60) + 0.5) / 60 * (seconds or self._length)
        return float(self._supply.at(PRICE, ts).mean())

    def _count_turn_off(self, off: OffSpan) -> None:
        model = self._meters.model
        machine, learnt = model.machines[off.machine], model.learnt.machines.get(off.machine)
        if machine.turn_off is None or off.ready_ts is None:
            return
        seconds = max(1.0, off.ready_ts - off.off_ts)
        dark_seconds = max(0.0, seconds - model.restart_seconds(off.machine))
        kwh = (machine.idle_kw * seconds - machine.off_kw * dark_seconds) / 3600
        measured = bool(learnt and None not in (learnt.idle_kw, learnt.off_kw, learnt.turn_off))
        span, spot = (off.off_ts, off.off_ts + seconds), self._spot(off.off_ts, seconds)
        self.savings.add_turn_off(off.machine, *span, kwh - machine.turn_off.kwh, spot, measured)

    def alerts(self, state: PlantState, committed_kw: float) -> list[Message]:
        """`committed_kw` is the open interval's mean if the runs that are under way go on."""
        alerts, key, messages = self._stored.alerts, f"{state.opened_ts:.0f}", list[Message]()
        for other in alerts.of_kind("new_peak").keys() - {key}:
            messages += alerts.clear("new_peak", other, state.now_ts)
        warned = key in alerts.of_kind("new_peak")
        conditions = [*self._new_peak(state, committed_kw, key, warned), *self._feeds(state)]
        return messages + alerts.follow(("new_peak", "prices_run_out"), conditions, state.now_ts)

    def _new_peak(
        self, state: PlantState, committed_kw: float, key: str, warned: bool
    ) -> Iterable[Condition]:
        now_ts, opened_ts, present_kw = state.now_ts, state.opened_ts, state.load_kw
        thresholds, rates = self.account.thresholds(opened_ts), self.account.rates
        if not thresholds or present_kw is None:
            return
        if state.machines:
            left_seconds = max(opened_ts + self._length - now_ts, 1.0)
            recent_kw = present_kw = (
                committed_kw * self._length - state.drawn_kwh * 3600
            ) / left_seconds
        else:
            kw_seconds, seconds = self._stored.ledger.kw_seconds(now_ts - RECENT_SECONDS, now_ts)
            recent_kw = kw_seconds / seconds if seconds else present_kw
        if warning := peak_warning(
            rates, thresholds, opened_ts, now_ts, state.drawn_kwh, recent_kw, warned, present_kw
        ):
            details = {
                "from_ts": opened_ts,
                "to_ts": warning.until_ts,
                "drop_kw": None if warning.drop_kw is None else round(warning.drop_kw, 3),
                "minutes_left": round(warning.minutes_left, 2),
                "cost": round(warning.cost, 2),
                "currency": rates.currency,
            }
            yield Condition("new_peak", key, warning.message, details, RECENT_SECONDS)

    def _feeds(self, state: PlantState) -> Iterable[Condition]:
        for key, subject in _FEEDS.items():
            until_ts, now_ts = self._supply.known_until_ts(key), state.now_ts
            # A table of generation may well end at dusk, so it has until the next day.
            if until_ts and until_ts <= now_ts + (RUNNING_OUT_SECONDS if key == PRICE else -86_400):
                message = (
                    f"{subject} {'run' if until_ts > now_ts else 'ran'} out at "
                    f"{state.clock(until_ts)}. "
                    "Send newer ones. Until then, plans and the bill rest on a guess."
                )
                yield Condition("prices_run_out", key, message, {"from_ts": until_ts})

    def view(self, now_ts: float) -> BillView | None:
        """The open period, or None when nothing has a price."""
        account, rates = self.account, self.account.rates
        per_kwh = float(Horizon.of(rates, now_ts, 1, 1, np.empty(0)).prices()[0][0])
        per_kwh += self._supply.now(PRICE, now_ts)
        so_far = account.bill_at(now_ts)
        if not (rates.charges or rates.tariff.energy or per_kwh or (so_far and so_far.cost)):
            return None
        opened_ts = self._meters.opened_ts(now_ts)
        in_force = [each.name for each in account.thresholds(opened_ts)]
        return BillView(
            period=period_name(rates.period(month_at(now_ts, rates.zone))),
            currency=rates.currency,
            cost=so_far.cost if so_far else 0.0,
            per_kwh=per_kwh,
            prices_until_ts=self._supply.known_until_ts(PRICE),
            charges=[
                ChargeView(
                    name=each.name,
                    in_force=each.name in in_force,
                    peak_kw=each.peak.kw,
                    peak_ts=each.peak.ts,
                    free_kw=each.free_kw,
                    level_kw=each.level_kw,
                    basis=each.basis,
                    per_kw=each.per_kw,
                )
                for each in account.standing(now_ts)
            ],
            struck_ts=account.record.struck_ts,
        )
