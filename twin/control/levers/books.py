"""Counts what the levers take off the load, and so what it would have been and what they save."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from twin.control.estimate.meters import Meters
from twin.control.levers.record import LeverMonth, LeverRecord
from twin.levers.recent_load import RecentLoad
from twin.tariff.account import Account
from twin.tariff.local_time import local_seconds, month_at

_SEEN_SHARE = 0.9
_LONGEST_HELD_SECONDS = 600


class LeverBooks:
    def __init__(
        self, record: LeverRecord, meters: Meters, account: Account, now_ts: float
    ) -> None:
        self._record, self._meters, self._account = record, meters, account
        self._seconds = 60 * account.rates.interval_minutes
        kw = np.array(record.recent_kw, dtype=float)
        self.recent = RecentLoad(account.rates.interval_minutes, record.end_slot, kw)
        self._counted_ts = now_ts
        self._given_kw = self._shifted_kw = self._saving_per_hour = 0.0

    def slot(self, ts: float) -> int:
        """The number of the metering interval that holds `ts`, on the plant's clock."""
        return int(local_seconds(np.array([ts]), self._account.rates.zone)[0]) // self._seconds

    def count(self, now_ts: float) -> None:
        """Count up to now at the rates that were last noted."""
        record, opened_ts = self._record, self._meters.opened_ts(now_ts)
        if opened_ts != record.opened_ts:
            self._add(opened_ts)
            self._close()
            record.opened_ts, record.steered_kwh = opened_ts, 0.0
            if (month := month_at(now_ts, self._account.rates.zone)) != record.month.month:
                record.month = LeverMonth(month)
        self._add(now_ts)

    def note(self, given_kw: float, shifted_kw: float, saving_per_hour: float) -> None:
        """What the batteries give, and pauses take off, from now on."""
        self._given_kw, self._shifted_kw = given_kw, shifted_kw
        self._saving_per_hour = saving_per_hour

    def recall(self, intervals: Iterable[tuple[float, float]]) -> None:
        """Stored intervals, as their start and mean kW, stand in for those that were not seen."""
        for ts, kw in intervals:
            if np.isnan(self.recent.at(np.array([slot := self.slot(ts)]))[0]):
                self.recent.enter(slot, kw)
        self._keep_recent()

    def demand_saving(self, now_ts: float) -> float:
        """What the open billing periods' demand charges would be higher by with no levers."""
        saving = 0.0
        for charge in self._account.standing(now_ts):
            period, kw = self._record.peaks_kw.get(charge.name, (0, 0.0))
            saving += charge.cost_of(kw) if period == charge.period.start else 0.0
        return saving

    def _add(self, until_ts: float) -> None:
        seconds, self._counted_ts = until_ts - self._counted_ts, until_ts
        if 0 < seconds <= _LONGEST_HELD_SECONDS:
            hours, month = seconds / 3600, self._record.month
            self._record.steered_kwh += (self._given_kw + self._shifted_kw) * hours
            month.given_kwh += max(0.0, self._given_kw) * hours
            month.paused_kwh += max(0.0, self._shifted_kw) * hours
            month.energy_saving += self._saving_per_hour * hours

    def _close(self) -> None:
        record = self._record
        flow = self._meters.ledger.flow(record.opened_ts, record.opened_ts + self._seconds)
        if flow.main_seconds < _SEEN_SHARE * self._seconds:
            return
        kw = (flow.kwh - flow.export_kwh + record.steered_kwh) * 3600 / flow.seconds
        self.recent.enter(self.slot(record.opened_ts), kw)
        self._keep_recent()
        for charge in self._account.thresholds(record.opened_ts):
            period = charge.period.start
            known = record.peaks_kw.get(charge.name, (0, 0.0))
            record.peaks_kw[charge.name] = max(known, (period, kw))

    def _keep_recent(self) -> None:
        values = self.recent.kw.round(2).tolist()
        self._record.end_slot = self.recent.end_slot
        self._record.recent_kw = [None if math.isnan(kw) else kw for kw in values]
