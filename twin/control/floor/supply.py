"""The supply as it stands: the scenario's series, the curtailments, and the month's peak."""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass, field
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from twin.control.inputs import Curtailment, Withdrawal
from twin.errors import InputError
from twin.model.arrays import Floats
from twin.model.scenario import Scenario
from twin.model.series import Steps, supply_series

MOST_CURTAILMENTS = 1000
ENDED_KEPT_SECONDS = 86_400


@dataclass(eq=False)
class SupplyRecord:
    """What is stored of the supply. Curtailments stay for a day after they end."""

    curtailments: dict[str, Curtailment] = field(default_factory=dict)
    month: str = ""
    month_peak_kw: float = 0.0
    month_peak_ts: float | None = None
    closed_ts: float = 0.0
    """The end of the last metering interval that counted towards the peak."""

    def ahead(self, now_ts: float) -> list[Curtailment]:
        """The curtailments in force or to come, in order of time."""
        ahead = [each for each in self.curtailments.values() if each.to_ts > now_ts]
        return sorted(ahead, key=lambda each: each.from_ts)

    def curtail(self, curtailment: Curtailment, now_ts: float) -> Curtailment | None:
        """Keep a curtailment. Returns it with its id, unless it is known already or is over."""
        if curtailment.limit_kw is None and curtailment.demand_limit_kw is None:
            raise InputError("a curtailment needs `limit_kw` or `demand_limit_kw`")
        if not 0 <= curtailment.from_ts < curtailment.to_ts < 3e10:
            raise InputError("a curtailment must end after it begins")
        name = curtailment.id or f"c{zlib.crc32(curtailment.model_dump_json().encode()):08x}"
        named, known = curtailment.model_copy(update={"id": name}), self.curtailments.get(name)
        if named == known or (named.to_ts <= now_ts and known is None):
            return None
        if known is None and len(self.ahead(now_ts)) >= MOST_CURTAILMENTS:
            raise InputError(f"more than {MOST_CURTAILMENTS} curtailments are open")
        self.curtailments[name] = named
        return named

    def withdraw(self, withdrawal: Withdrawal, now_ts: float) -> list[Curtailment]:
        """End the curtailments that `withdrawal` names, and return them."""
        span = (withdrawal.from_ts, withdrawal.to_ts)
        named = [
            each
            for each in self.ahead(now_ts)
            if (each.id == withdrawal.id if withdrawal.id else (each.from_ts, each.to_ts) == span)
        ]
        for each in named:
            del self.curtailments[str(each.id)]
            if each.from_ts < now_ts:
                self.curtailments[str(each.id)] = each.model_copy(update={"to_ts": now_ts})
        return named

    def forget_ended(self, now_ts: float) -> None:
        for name, each in list(self.curtailments.items()):
            if each.to_ts < now_ts - ENDED_KEPT_SECONDS:
                del self.curtailments[name]

    def enter_month(self, ts: float, scenario: Scenario) -> None:
        """Start a new peak when `ts` is in a later billing month."""
        month = _month(ts, scenario.zone)
        if month > self.month:
            self.month, self.month_peak_kw, self.month_peak_ts = month, 0.0, None
        if self.month == _month(scenario.timebase.ts(0.0), scenario.zone):
            self.month_peak_kw = max(self.month_peak_kw, scenario.supply.month_peak_kw)

    def is_in_month(self, ts: float, scenario: Scenario) -> bool:
        """Whether `ts` is in the billing month that the peak is of."""
        return _month(ts, scenario.zone) == self.month


def _month(ts: float, zone: ZoneInfo) -> str:
    return f"{datetime.fromtimestamp(ts, zone):%Y-%m}"


class LiveSupply:
    """Reads the scenario's series by epoch seconds, with the curtailments laid over its limits."""

    def __init__(self, scenario: Scenario, record: SupplyRecord) -> None:
        self._start_ts, self._record = scenario.timebase.ts(0.0), record
        self._series = supply_series(scenario)

    def at(self, key: str, ts: Floats, curtailed: bool = True) -> Floats:
        """A series at each instant. An absent limit is inf."""
        values = self._series[key].at((ts - self._start_ts) / 60)
        for since_ts, until_ts, kw in self._cuts(key) if curtailed else ():
            inside = (ts >= since_ts) & (ts < until_ts)
            values[inside] = np.minimum(values[inside], kw)
        return values

    def now(self, key: str, ts: float) -> float:
        return float(self.at(key, np.array([ts]))[0])

    def other_kw(self, ts: Floats) -> Floats:
        """The typed base load less the generation."""
        return self.at("base_kw", ts) - self.at("generation_kw", ts)

    def window(self, key: str, origin_ts: float, since_ts: float, until_ts: float) -> Steps:
        """A series from `since_ts` to `until_ts`, in minutes after `origin_ts`."""
        minutes = self._series[key].minutes
        bounds = [(since_ts - self._start_ts) / 60, (until_ts - self._start_ts) / 60]
        first, last = np.searchsorted(minutes, bounds)
        edges = [ts for cut in self._cuts(key) for ts in cut[:2] if ts > since_ts]
        changes = np.sort(np.concatenate((minutes[first:last] * 60 + self._start_ts, edges)))
        values = self.at(key, np.concatenate(([since_ts], changes)))
        return Steps((changes - origin_ts) / 60, values)

    def _cuts(self, key: str) -> list[tuple[float, float, float]]:
        cuts = self._record.curtailments.values()
        rows = ((each.from_ts, each.to_ts, getattr(each, key, None)) for each in cuts)
        return [(since, until, kw) for since, until, kw in rows if kw is not None]


def finite(value: float) -> float | None:
    """A limit as JSON has it: None when there is none."""
    return None if math.isinf(value) else float(value)
