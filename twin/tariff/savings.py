"""The ledger of what control saved in each billing period, and its report in words."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from pydantic import BaseModel

from twin.model.calendar import gaps_between, merge_spans
from twin.tariff.account import MONTHS_KEPT, Account
from twin.tariff.bill import PeriodBill, bill
from twin.tariff.caveats import tariff_caveats
from twin.tariff.horizon import Horizon
from twin.tariff.local_time import DAY_SECONDS, month_at, month_name, month_named, month_start_ts
from twin.tariff.usage import Demand, Energy, Usage, highest_kw, tally
from twin.tariff.wording import money, period_name

WHOLE_SHARE = 0.995
"""A bill counts as measured when the main meter saw this much of the time."""
DAYS_REPLAYED = 7
TURN_OFFS_KEPT = 2000
SETTLING_SECONDS = 1800
"""A day or month is taken as finished this long after its end, when late readings are in."""

Basis = Literal["measured", "estimated"]


class MonthSavings(BaseModel):
    turn_offs: int = 0
    turn_off_kwh: float = 0.0
    turn_off_cost: float = 0.0
    turn_offs_measured: bool = True
    replayed: list[tuple[float, float]] = []
    """The spans that were run again with no control."""
    uncontrolled_kw: dict[int, float] = {}
    """The highest intervals of those replays, by the instant at which they opened."""
    unpriced: list[tuple[float, float]] = []
    """The spans that are billed at a stand-in for their price."""


class SavingsRecord(BaseModel):
    """What the ledger stores. Read and change it through a `SavingsLedger`."""

    format: Literal[1] = 1
    months: dict[str, MonthSavings] = {}
    counted_until_ts: dict[str, float] = {}
    """By machine, when the last turn-off that has been counted began."""
    commanded: list[tuple[str, int, int]] = []
    """The latest turn-offs, as machine, off and ready, so that a replay can undo them."""


class MonthlyReport(NamedTuple):
    month: str
    title: str
    text: str


@dataclass(frozen=True)
class Entry:
    value: float
    basis: Basis


@dataclass(frozen=True)
class BilledDemand:
    """One demand charge of a statement."""

    name: str
    peak_kw: float
    peak_ts: float | None
    billed_kw: float
    cost: float


@dataclass(frozen=True)
class Statement:
    """One billing period of the ledger. None stands for what is not known."""

    name: str
    from_ts: float
    to_ts: float
    currency: str | None
    is_open: bool
    seen_share: float
    """How much of the period so far the bill covers."""
    kwh: float
    energy_cost: float
    demand_cost: float
    fixed_cost: float
    """With what a minimum charge adds."""
    export_credit: float
    cost: Entry
    peak_kw: Entry
    peak_ts: float | None
    turn_offs: int
    turn_off_kwh: Entry
    turn_off_saving: Entry
    replayed_share: float
    uncontrolled_peak_kw: Entry | None
    demand_saving: Entry | None
    demand_lines: tuple[BilledDemand, ...] = ()
    """They add up to `demand_cost`."""
    caveats: tuple[str, ...] = ()
    """What the bill rests on that is not known."""


class SavingsLedger:
    """Keeps `record` up to date in place, and sets it beside the account's bills."""

    def __init__(self, account: Account, record: SavingsRecord) -> None:
        self.account, self.record = account, record

    def add_turn_off(
        self, machine: str, off_ts: float, ready_ts: float, kwh: float, spot: float, measured: bool
    ) -> None:
        """Count a finished turn-off once. `kwh` is the idle energy avoided, less the restart's."""
        if off_ts <= self.record.counted_until_ts.get(machine, 0.0):
            return
        self.record.counted_until_ts[machine] = off_ts
        self.record.commanded.append((machine, round(off_ts), round(ready_ts)))
        del self.record.commanded[:-TURN_OFFS_KEPT]
        steps = max(1, min(1000, round((ready_ts - off_ts) / 60)))
        seconds = (ready_ts - off_ts) / steps
        prices, _ = Horizon.of(self.account.rates, off_ts, seconds, steps, np.empty(0)).prices()
        month = self._month(ready_ts)
        month.turn_offs += 1
        month.turn_off_kwh += kwh
        month.turn_off_cost += kwh * (float(prices.mean()) + spot)
        month.turn_offs_measured &= measured

    def note_price(self, since_ts: float, until_ts: float, is_known: bool) -> None:
        """Say whether a metering interval's price is known. It may come later."""
        if not is_known:
            month = self._month(since_ts)
            month.unpriced = merge_spans([*month.unpriced, (since_ts, until_ts)])
        elif own := self.record.months.get(month_name(month_at(since_ts, self.account.rates.zone))):
            known = [(since_ts, until_ts)]
            own.unpriced = [part for span in own.unpriced for part in gaps_between(known, *span)]

    def add_replay(self, since_ts: float, until_ts: float, uncontrolled: Demand) -> None:
        """Enter the demand of a span of one month, as a replay with no control gave it."""
        month = self._month(since_ts)
        month.replayed = merge_spans([*month.replayed, (since_ts, until_ts)])
        kept = {ts: kw for ts, kw in month.uncontrolled_kw.items() if not since_ts <= ts < until_ts}
        intervals = zip(uncontrolled.start_ts.tolist(), uncontrolled.kw.tolist(), strict=True)
        kept |= {round(ts): kw for ts, kw in intervals if since_ts <= ts < until_ts}
        month.uncontrolled_kw = highest_kw(self.account.rates, kept)

    def statements(self, now_ts: float) -> list[Statement]:
        """Every period on record, the latest first."""
        uncontrolled = bill(self.account.rates, self._uncontrolled_usage()).periods
        pairs = zip(self.account.bill().periods, uncontrolled, strict=True)
        return [self._statement(*pair, now_ts) for pair in pairs if pair[0].covered_share][::-1]

    def days_to_replay(self, now_ts: float) -> list[tuple[float, float]]:
        """The latest finished days that are on record and have no replay, the earliest first."""
        zone = self.account.rates.zone
        today = datetime.fromtimestamp(now_ts - SETTLING_SECONDS, zone).date()
        dates = (today - timedelta(days=back) for back in range(DAYS_REPLAYED, -1, -1))
        midnights = [
            datetime(day.year, day.month, day.day, tzinfo=zone).timestamp() for day in dates
        ]
        seen_ts = self.account.intervals(midnights[0], midnights[-1]).start_ts
        done = [span for month in self.record.months.values() for span in month.replayed]
        days = []
        for since_ts, until_ts in pairwise(midnights):
            own = seen_ts[(seen_ts >= since_ts) & (seen_ts < until_ts)]
            if len(own) and not any(a < until_ts and since_ts < b for a, b in done):
                last_ts = float(own.max()) + self.account.rates.interval_minutes * 60
                days.append((float(own.min()), min(until_ts, last_ts)))
        return days

    def monthly_report(self, now_ts: float) -> MonthlyReport | None:
        """Last month's report, in a month's first days. A yearly tariff's gives the year so far."""
        zone = self.account.rates.zone
        month = month_at(now_ts - SETTLING_SECONDS, zone) - 1
        if now_ts > month_start_ts(month + 1, zone) + DAYS_REPLAYED * DAY_SECONDS:
            return None
        if (usage := self.account.usage().get(month)) is None or not usage.seconds:
            return None
        statement = next(s for s in self.statements(now_ts) if month_at(s.from_ts, zone) <= month)
        title = f"electricity in {period_name(range(month, month + 1))}"
        return MonthlyReport(month_name(month), title, report_text(statement, self.account))

    def _month(self, ts: float) -> MonthSavings:
        months = self.record.months
        name = month_name(month_at(ts, self.account.rates.zone))
        if name not in months and len(months) >= MONTHS_KEPT:
            del months[min(months)]
        return months.setdefault(name, MonthSavings())

    def _uncontrolled_usage(self) -> Usage:
        """The recorded usage, with the replays' peaks wherever there was a replay."""
        usage, account = dict(self.account.usage()), self.account
        recorded = account.intervals(-np.inf, np.inf)
        months = account.rates.local(recorded.start_ts).month
        for name, own in self.record.months.items():
            if (month := month_named(name)) in usage and own.replayed:
                kept = months == month
                for since_ts, until_ts in own.replayed:
                    kept &= (recorded.start_ts < since_ts) | (recorded.start_ts >= until_ts)
                replayed = {
                    ts: kw
                    for ts, kw in own.uncontrolled_kw.items()
                    if ts not in account.record.struck_ts
                }
                demand = Demand(
                    np.append(recorded.start_ts[kept], list(replayed)),
                    np.append(recorded.kw[kept], list(replayed.values())),
                )
                nothing = Energy(np.empty(0), 60, np.empty(0))
                if peaks := tally(account.rates, nothing, demand).get(month):
                    usage[month] = replace(
                        usage[month], peak=peaks.peak, charge_peaks=peaks.charge_peaks
                    )
        return usage

    def _statement(self, real: PeriodBill, uncontrolled: PeriodBill, now_ts: float) -> Statement:
        named = (self.record.months.get(month_name(month)) for month in real.months)
        months = [month for month in named if month]
        length = self.account.rates.interval_minutes * 60
        elapsed = max(length, (min(now_ts, real.to_ts) - real.from_ts) // length * length)
        seen_share = min(1.0, real.covered_share * (real.to_ts - real.from_ts) / elapsed)
        metered_seconds = sum(map(self.account.metered_seconds, real.months))
        metered: Basis = "measured" if metered_seconds >= WHOLE_SHARE * elapsed else "estimated"
        all_measured = all(month.turn_offs_measured for month in months)
        turn_offs: Basis = "measured" if all_measured else "estimated"
        replayed = sum(until - since for month in months for since, until in month.replayed)
        saving = uncontrolled.demand_cost - real.demand_cost
        rates, until_ts = self.account.rates, min(now_ts, real.to_ts)
        caveats = tariff_caveats(rates, until_ts, real.kwh, real.export_kwh)
        if unpriced := sum(until - since for month in months for since, until in month.unpriced):
            caveats.append(
                f"No price came for {unpriced / 3600:,.4g} of these hours. They are counted at the "
                "mean of the nearest day that had prices."
            )
        return Statement(
            name=real.name,
            from_ts=real.from_ts,
            to_ts=real.to_ts,
            currency=self.account.rates.currency,
            is_open=now_ts < real.to_ts,
            seen_share=seen_share,
            kwh=real.kwh,
            energy_cost=real.energy_cost,
            demand_cost=real.demand_cost,
            fixed_cost=real.fixed_cost + real.minimum_cost,
            export_credit=real.export_credit,
            cost=Entry(real.cost, metered),
            peak_kw=Entry(real.peak.kw, metered),
            peak_ts=real.peak.ts,
            turn_offs=sum(month.turn_offs for month in months),
            turn_off_kwh=Entry(sum(month.turn_off_kwh for month in months), turn_offs),
            turn_off_saving=Entry(sum(month.turn_off_cost for month in months), turn_offs),
            replayed_share=min(1.0, replayed / elapsed),
            uncontrolled_peak_kw=Entry(uncontrolled.peak.kw, "estimated") if replayed else None,
            demand_saving=Entry(saving, "estimated") if replayed else None,
            demand_lines=tuple(
                BilledDemand(line.name, line.peak.kw, line.peak.ts, line.billed_kw, line.cost)
                for line in real.demand
            ),
            caveats=tuple(caveats),
        )


def report_text(statement: Statement, account: Account) -> str:
    """A statement in a few sentences, fit for an e-mail or a chat message."""

    def amount(value: float) -> str:
        return money(value, statement.currency)

    parts = [
        f"{amount(value)} {words}"
        for value, words in (
            (statement.energy_cost, f"for {statement.kwh:,.0f} kWh"),
            (statement.demand_cost, "for demand"),
            (statement.fixed_cost, "in fixed charges"),
            (-statement.export_credit, "for exports"),
        )
        if value
    ]
    name = statement.name + (" so far" if statement.is_open else "")
    text = f"In {name} the site drew {statement.kwh:,.0f} kWh ({statement.cost.basis})."
    if parts:
        text = f"The bill for {name} is {amount(statement.cost.value)} ({statement.cost.basis}): "
        text += f"{', '.join(parts)}."
    if statement.seen_share < WHOLE_SHARE:
        text += f" Only {int(100 * statement.seen_share)} % of the time is on record."
    text += f" The peak was {statement.peak_kw.value:,.0f} kW"
    if statement.peak_ts is not None:
        time = datetime.fromtimestamp(statement.peak_ts, account.rates.zone)
        text += f", on {time.day} {time:%B at %H:%M}"
    text += "."
    if statement.uncontrolled_peak_kw and statement.demand_saving:
        saving, share = statement.demand_saving.value, max(1, round(100 * statement.replayed_share))
        uncontrolled_kw = statement.uncontrolled_peak_kw.value
        text += f" With no control it would have been {uncontrolled_kw:,.0f} kW"
        if abs(saving) >= 0.005:
            text += f", and the demand charge {amount(abs(saving))} "
            text += "higher" if saving > 0 else "lower"
        text += f" (estimated from a replay of {share} % of the time)."
    if count := statement.turn_offs:
        kwh, worth = statement.turn_off_kwh, statement.turn_off_saving.value
        text += f" {count:,} turn-off{'s' * (count != 1)} saved {kwh.value:,.1f} kWh"
        text += (f", worth {amount(worth)}" if worth else "") + f" ({kwh.basis})."
    return " ".join([text, *statement.caveats])
