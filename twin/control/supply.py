"""The supply as it stands: the scenario's series, the curtailments, and received prices."""

from __future__ import annotations

import math
import zlib
from copy import copy
from dataclasses import dataclass, field, replace

import numpy as np

from twin.control.inputs import Capacity, Curtailment, Withdrawal
from twin.errors import InputError
from twin.model.arrays import Floats
from twin.model.scenario import Scenario
from twin.model.series import Steps, supply_series
from twin.tariff.day_ahead import (
    MOST_PRICES,
    Prices,
    PriceSpan,
    feed_ends_minute,
    laid_over,
    merged,
)

MOST_CURTAILMENTS = 1000
PRICES_KEPT_SECONDS = 3 * 86_400
PRICE = "price_per_kwh"
_CAPACITY = "capacity of "


@dataclass(eq=False)
class SupplyRecord:
    """What is stored of the supply."""

    curtailments: dict[str, Curtailment] = field(default_factory=dict)
    capacities: list[Capacity] = field(default_factory=list)
    """Changes to resources, each with its `from_ts`. Where they overlap, the later one holds."""
    prices: list[PriceSpan] = field(default_factory=list)
    """Those that were received, from a few days ago on."""
    month: str = ""
    """With its peak, as release 0.1.0 stored them. The billing record takes them over."""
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
        if curtailment.feeder and curtailment.demand_limit_kw is not None:
            raise InputError("a feeder has a `limit_kw` only, and no `demand_limit_kw`")
        if not 0 <= curtailment.from_ts < curtailment.to_ts < 3e10:
            raise InputError("a curtailment must end after it begins")
        content = curtailment.model_dump_json(exclude=None if curtailment.feeder else {"feeder"})
        name = curtailment.id or f"c{zlib.crc32(content.encode()):08x}"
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

    def change_capacity(self, change: Capacity, now_ts: float) -> bool:
        """Keep a change, in place of those that it covers. Says whether it is news."""
        own = [each for each in self.capacities if each.resource == change.resource]
        last = own[-1] if own else None
        if last and change.from_ts is None and (last.from_ts or 0.0) <= now_ts:
            last = last.model_copy(update={"from_ts": None})
        if change == last or (change.to_ts or math.inf) <= now_ts:
            return False
        since_ts, until_ts = change.from_ts or now_ts, change.to_ts or math.inf
        if not 0 <= since_ts < min(until_ts, 3e10):
            raise InputError("a change of capacity must end after it begins")
        kept = [
            each
            for each in self.capacities
            if each.resource != change.resource
            or max(each.from_ts or 0.0, now_ts) < since_ts
            or (each.to_ts or math.inf) > until_ts
        ]
        if len(kept) >= MOST_CURTAILMENTS:
            raise InputError(f"more than {MOST_CURTAILMENTS} changes of capacity are open")
        self.capacities = [*kept, change.model_copy(update={"from_ts": since_ts})]
        return True

    def forget_ended(self, before_ts: float) -> None:
        self.capacities = [each for each in self.capacities if (each.to_ts or math.inf) > before_ts]
        for name, each in list(self.curtailments.items()):
            if each.to_ts < before_ts:
                del self.curtailments[name]


def feeder_key(key: str, feeder: str) -> str:
    """The name of a feeder's `limit_kw` or `base_kw` among the series."""
    return f"{key} of {feeder}"


def capacity_key(resource: str) -> str:
    return _CAPACITY + resource


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


class LiveSupply:
    """Reads the scenario's series by epoch seconds, with the curtailments laid over its limits."""

    def __init__(self, scenario: Scenario, record: SupplyRecord) -> None:
        self._start_ts, self.record = scenario.timebase.ts(0.0), record
        self._loads_kw = scenario.loads_kw
        self._series, timebase = supply_series(scenario), scenario.timebase
        for feeder in scenario.feeders:
            self._series[feeder_key("limit_kw", feeder.id)] = Steps.of(
                feeder.limit_kw, timebase, math.inf
            )
            self._series[feeder_key("base_kw", feeder.id)] = Steps.of(feeder.base_kw, timebase, 0.0)
        for resource in scenario.resources:
            self._series[capacity_key(resource.id)] = Steps.of(resource.capacity, timebase, 0.0)
        self._typed_prices, self._tables = self._series[PRICE], set[str]()
        self._lay_prices_over()

    def frozen(self) -> LiveSupply:
        """A copy that later changes leave alone."""
        other = copy(self)
        other.record = replace(self.record, curtailments=dict(self.record.curtailments))
        other._series = dict(self._series)
        return other

    def curtailment_at(
        self, since_ts: float, until_ts: float, feeder: str | None
    ) -> Curtailment | None:
        """The deepest one that touches a span."""
        touching = [
            each
            for each in self.record.curtailments.values()
            if each.from_ts < until_ts and each.to_ts > since_ts and each.feeder == feeder
        ]
        return min(touching, key=lambda each: each.lowest_kw, default=None)

    def _lay_prices_over(self) -> None:
        self._series[PRICE] = laid_over(self._typed_prices, self.record.prices, self._start_ts)

    def receive(self, prices: Prices, now_ts: float) -> None:
        known = merged(self.record.prices, prices.spans)
        oldest_ts = min(now_ts, known[-1][1]) - PRICES_KEPT_SECONDS
        kept = [span for span in known if span[1] > oldest_ts]
        if len(kept) > 2 * MOST_PRICES:
            raise InputError(f"more than {2 * MOST_PRICES:,} prices are known already")
        self.record.prices = kept
        self._lay_prices_over()

    def replace(self, key: str, series: Steps) -> None:
        """Use another series in place of the scenario's, as when its table has changed."""
        self._series[key] = series
        self._tables.add(key)
        if key == PRICE:
            self._typed_prices = series
            self._lay_prices_over()

    def ahead(self, key: str, now_ts: float) -> list[tuple[float, float]]:
        """A series from now on, as each change's minute and value, to compare it by."""
        series = self.window(key, 0.0, now_ts, now_ts + 31 * 86_400)
        changes = np.flatnonzero(np.diff(series.values).round(9))
        pairs = zip(series.minutes[changes].round(3), series.values[changes + 1], strict=True)
        return [(0.0, series.values[0]), *pairs]

    def knows_price(self, ts: float) -> bool:
        """False where the price only stands in for one that has not come."""
        series = self._series[PRICE]
        place = np.searchsorted(series.minutes, (ts - self._start_ts) / 60)
        return series.guessed is None or not series.guessed[place]

    def known_until_ts(self, key: str) -> float | None:
        """When a series that has to be renewed runs out. None for one that holds for ever."""
        series = self._typed_prices if key == PRICE else self._series[key]
        minute = feed_ends_minute(series, key in self._tables)
        ends = [] if minute is None else [self._start_ts + minute * 60]
        if key == PRICE and self.record.prices:
            ends.append(self.record.prices[-1][1])
        return max(ends, default=None)

    def at(self, key: str, ts: Floats, curtailed: bool = True) -> Floats:
        """A series at each instant. An absent limit is inf."""
        values = self._series[key].at((ts - self._start_ts) / 60)
        typed = values.copy() if key.startswith(_CAPACITY) else None
        for since_ts, until_ts, value in self._cuts(key) if curtailed else ():
            inside = (ts >= since_ts) & (ts < until_ts)
            if typed is None:
                values[inside] = np.minimum(values[inside], value)
            else:
                values[inside] = typed[inside] if math.isnan(value) else value
        return values

    def is_limited(self, key: str) -> bool:
        """Whether a limit is ever in force."""
        return bool(self._cuts(key)) or bool(np.isfinite(self._series[key].values).any())

    def now(self, key: str, ts: float) -> float:
        return float(self.at(key, np.array([ts]))[0])

    def other_kw(self, ts: Floats) -> Floats:
        """The typed base load and pausable loads, less the generation."""
        return self.at("base_kw", ts) + self._loads_kw - self.at("generation_kw", ts)

    def window(self, key: str, origin_ts: float, since_ts: float, until_ts: float) -> Steps:
        """A series from `since_ts` to `until_ts`, in minutes after `origin_ts`."""
        minutes = self._series[key].minutes
        bounds = [(since_ts - self._start_ts) / 60, (until_ts - self._start_ts) / 60]
        first, last = np.searchsorted(minutes, bounds)
        edges = [ts for cut in self._cuts(key) for ts in cut[:2] if since_ts < ts < 3e10]
        changes = np.sort(np.concatenate((minutes[first:last] * 60 + self._start_ts, edges)))
        values = self.at(key, np.concatenate(([since_ts], changes)))
        return Steps((changes - origin_ts) / 60, values)

    def _cuts(self, key: str) -> list[tuple[float, float, float]]:
        if key.startswith(_CAPACITY):
            return [
                (each.from_ts or 0.0, each.to_ts or math.inf, _or_nan(each.capacity))
                for each in self.record.capacities
                if capacity_key(each.resource) == key
            ]
        name, _, feeder = key.partition(" of ")
        cuts = (each for each in self.record.curtailments.values() if (each.feeder or "") == feeder)
        rows = ((each.from_ts, each.to_ts, getattr(each, name, None)) for each in cuts)
        return [(since, until, kw) for since, until, kw in rows if kw is not None]


def finite(value: float) -> float | None:
    """A limit as JSON has it: None when there is none."""
    return None if math.isinf(value) else float(value)
