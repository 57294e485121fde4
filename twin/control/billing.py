"""Keeps the site's bill as metering intervals close, and warns before it rises."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from twin.control.floor.floor import Floor, restart_of
from twin.control.floor.sensing import drawn_kwh, load_kw
from twin.control.floor.supply import PRICE
from twin.control.messages import Message
from twin.control.view import BillView, ChargeView, OffView
from twin.model.series import Steps
from twin.model.timebase import interval_start
from twin.tariff.day_ahead import Prices
from twin.tariff.horizon import Horizon
from twin.tariff.local_time import month_at
from twin.tariff.new_peak import RECENT_SECONDS, peak_warning
from twin.tariff.record import Coverage
from twin.tariff.savings import SavingsLedger
from twin.tariff.wording import period_name
from twin.telemetry import SITE

SEEN_SHARE = 0.9
"""Our own count of an interval is good for the peaks if so much of it was seen."""
RECOUNTED_SECONDS = 3600
"""A late reading may still correct the count of an interval that closed this long ago."""
REPRICED_SECONDS = 2 * 86_400
"""Prices that come late correct the bill this far back."""
RUNNING_OUT_SECONDS = 2 * 3600
COMMAND_LEAD_SECONDS = 600
_FEEDS = {PRICE: "The prices", "generation_kw": "The values for generation"}


class Billing:
    """Changes `floor.account` and the ledger of savings."""

    def __init__(self, floor: Floor) -> None:
        self.floor, self.account = floor, floor.account
        self.savings = SavingsLedger(floor.account, floor.state.savings)
        supply = floor.state.supply
        self.account.adopt_peak(supply.month, supply.month_peak_kw, supply.month_peak_ts)
        supply.month, supply.month_peak_kw, supply.month_peak_ts = "", 0.0, None
        self._length = floor.scenario.supply.demand_minutes * 60

    def _opened_ts(self, ts: float) -> float:
        return interval_start(ts, self._length // 60, self.floor.timebase.zone)

    def close_intervals(self, now_ts: float) -> None:
        """Enter the intervals that have closed, and the turn-offs that have ended."""
        state, opened_ts = self.floor.state, self._opened_ts(now_ts)
        if opened_ts == state.supply.closed_ts:
            return
        unclosed_ts = min(state.supply.closed_ts, opened_ts) - RECOUNTED_SECONDS
        since_ts = opened_ts
        while since_ts > max(unclosed_ts, opened_ts - 86_400):
            since_ts = self._opened_ts(since_ts - 1)
            self._enter(since_ts)
        state.supply.closed_ts = opened_ts
        for off in state.recent_offs:
            self._count_turn_off(off)
        self.account.forget_old(now_ts)
        state.forget_old(now_ts)

    def _enter(self, since_ts: float) -> None:
        flow = self.floor.state.ledger.flow(since_ts, since_ts + self._length)
        if flow.main_seconds >= SEEN_SHARE * self._length:
            quality, seconds = Coverage.METERED, flow.seconds
        elif self.floor.machines:
            is_seen = flow.seconds >= SEEN_SHARE * self._length
            quality, seconds = Coverage.SUMMED if is_seen else Coverage.GUESSED, flow.seconds
        else:
            quality, seconds = Coverage.GUESSED, flow.main_seconds
        if not self.floor.machines:
            seconds = min(seconds, flow.main_seconds)
        if seconds >= 1:
            kwh, export_kwh = (
                each * self._length / seconds for each in (flow.kwh, flow.export_kwh)
            )
            self.account.add(since_ts, kwh, export_kwh, self._spot(since_ts), quality)

    def recall(self, intervals: Iterable[tuple[float, float]]) -> None:
        """Enter stored intervals, as their start and mean kW, unless we saw them well ourselves."""
        has_main = SITE in self.floor.state.ledger.meters or not self.floor.machines
        best = Coverage.METERED if has_main else Coverage.SUMMED
        for since_ts, kw in intervals:
            own = self.account.entry(since_ts)
            if own is None or own.quality < best:
                # Where the machines stood in for it, the store may lack the main meter too.
                quality = Coverage.SUMMED if own and own.quality else best
                kwh, export_kwh = kw * self._length / 3600, own.export_kwh if own else 0.0
                self.account.add(since_ts, kwh, export_kwh, self._spot(since_ts), quality)

    def take_prices(self, prices: Prices, now_ts: float) -> bool:
        """Returns whether they change anything that is still to come."""
        before = self.floor.supply.ahead(PRICE, now_ts)
        self.floor.supply.receive(prices, now_ts)
        since_ts = max(prices.spans[0][0] - self._length + 1, now_ts - REPRICED_SECONDS)
        self.account.reprice(since_ts, prices.spans[-1][1], self._spot)
        return self._note_change(PRICE, before, now_ts)

    def take_series(self, key: str, series: Steps, now_ts: float) -> bool:
        """The same for a table of prices or generation that has been read anew."""
        before = self.floor.supply.ahead(key, now_ts)
        self.floor.supply.replace(key, series)
        if key == PRICE:
            first_ts = self.floor.timebase.ts(float(series.minutes[0]))
            self.account.reprice(max(first_ts, now_ts - REPRICED_SECONDS), now_ts, self._spot)
        return self._note_change(key, before, now_ts)

    def _note_change(self, key: str, before: object, now_ts: float) -> bool:
        if has_changed := before != self.floor.supply.ahead(key, now_ts):
            self.floor.state.repriced = f"{_FEEDS[key]} had changed"
        return has_changed

    def _spot(self, since_ts: float, seconds: float | None = None) -> float:
        ts = since_ts + (np.arange(60) + 0.5) / 60 * (seconds or self._length)
        return float(self.floor.supply.at(PRICE, ts).mean())

    def _count_turn_off(self, off: OffView) -> None:
        """Only those that we commanded count. A machine that people switch off saves without us."""
        floor, machine = self.floor, self.floor.machines.get(off.machine)
        if machine is None or machine.turn_off is None or off.ready_ts is None:
            return
        commanded = floor.state.machines[off.machine].switch.turned_off_at
        if not any(abs(ts - off.off_ts) <= COMMAND_LEAD_SECONDS for ts in commanded):
            return
        seconds = max(1.0, off.ready_ts - off.off_ts)
        dark_seconds = max(0.0, seconds - restart_of(machine))
        kwh = (machine.idle_kw * seconds - machine.off_kw * dark_seconds) / 3600
        learnt = floor.learnt.machines.get(off.machine)
        measured = bool(learnt and None not in (learnt.idle_kw, learnt.off_kw, learnt.turn_off))
        spot = self._spot(off.off_ts, seconds)
        kwh -= machine.turn_off.kwh
        self.savings.add_turn_off(
            off.machine, off.off_ts, off.off_ts + seconds, kwh, spot, measured
        )

    def alerts(self, now_ts: float, committed_kw: float) -> list[Message]:
        """`committed_kw` is the open interval's mean if the runs that are under way go on."""
        return self._peak_alert(now_ts, committed_kw) + self._feed_alerts(now_ts)

    def _peak_alert(self, now_ts: float, committed_kw: float) -> list[Message]:
        floor, alerts, opened_ts = self.floor, self.floor.state.alerts, self._opened_ts(now_ts)
        raised, warning, messages = alerts.get("new_peak"), None, []
        if raised and raised.from_ts != opened_ts:
            raised, messages = None, alerts.clear("new_peak", now_ts)
        thresholds, present_kw = self.account.thresholds(opened_ts), load_kw(floor, now_ts)
        if thresholds and present_kw is not None:
            drawn, left = drawn_kwh(floor, now_ts, now_ts), opened_ts + self._length - now_ts
            if not floor.machines:
                kw_seconds, seconds = floor.state.ledger.kw_seconds(now_ts - RECENT_SECONDS, now_ts)
                recent_kw = kw_seconds / seconds if seconds else present_kw
            else:
                recent_kw = (committed_kw * self._length - drawn * 3600) / max(left, 1.0)
                present_kw = recent_kw
            rates, warned = self.account.rates, raised is not None
            warning = peak_warning(
                rates, thresholds, opened_ts, now_ts, drawn, recent_kw, warned, present_kw
            )
        if warning is None:
            return messages + alerts.clear("new_peak", now_ts, calm_seconds=RECENT_SECONDS)
        return messages + alerts.raise_(
            "new_peak",
            warning.message,
            now_ts,
            from_ts=opened_ts,
            to_ts=warning.until_ts,
            drop_kw=None if warning.drop_kw is None else round(warning.drop_kw, 3),
            minutes_left=round(warning.minutes_left, 2),
            cost=round(warning.cost, 2),
            currency=self.account.rates.currency,
        )

    def _feed_alerts(self, now_ts: float) -> list[Message]:
        floor, alerts, messages = self.floor, self.floor.state.alerts, []
        for key, subject in _FEEDS.items():
            until_ts = floor.supply.known_until_ts(key)
            # A table of generation may well end at dusk, so it has until the next day.
            late_ts = now_ts + (RUNNING_OUT_SECONDS if key == PRICE else -86_400)
            if until_ts is None or until_ts > late_ts:
                messages += alerts.clear("prices_run_out", now_ts, key)
                continue
            verb = "run" if until_ts > now_ts else "ran"
            text = (
                f"{subject} {verb} out at {floor.clock(until_ts, now_ts)}. Until newer ones "
                "arrive, plans and the bill rest on a guess for the time after that."
            )
            messages += alerts.raise_("prices_run_out", text, now_ts, key, from_ts=until_ts)
        return messages


def bill_view(floor: Floor, now_ts: float) -> BillView | None:
    """The open period, or None when nothing has a price."""
    account, rates = floor.account, floor.account.rates
    per_kwh = float(Horizon.of(rates, now_ts, 1, 1, np.empty(0)).prices()[0][0])
    per_kwh += floor.supply.now(PRICE, now_ts)
    so_far = account.bill_at(now_ts)
    if not (rates.charges or rates.tariff.energy or per_kwh or (so_far and so_far.cost)):
        return None
    opened_ts = interval_start(now_ts, rates.interval_minutes, rates.zone)
    in_force = [each.name for each in account.thresholds(opened_ts)]
    return BillView(
        period=period_name(rates.period(month_at(now_ts, rates.zone))),
        currency=rates.currency,
        cost=so_far.cost if so_far else 0.0,
        per_kwh=per_kwh,
        prices_until_ts=floor.supply.known_until_ts(PRICE),
        charges=[
            ChargeView(
                name=each.name,
                in_force=each.name in in_force,
                peak_kw=each.peak.kw,
                peak_ts=each.peak.ts,
                level_kw=each.level_kw,
                basis=each.basis,
                per_kw=each.per_kw,
            )
            for each in account.standing(now_ts)
        ],
        struck_ts=account.record.struck_ts,
    )
