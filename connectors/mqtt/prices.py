"""Reads a day-ahead series, as the `prices` topic and its HTTP route take it."""

from __future__ import annotations

import re
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from connectors.mqtt import values
from connectors.mqtt.faults import Rejected, shown
from twin.errors import InputError
from twin.model.base import validate
from twin.tariff.day_ahead import MOST_PRICES, Prices
from twin.tariff.price_units import PriceUnit, may_be_one_currency, price_unit

FURTHEST_SECONDS = 366 * 86_400
_LISTS = ("prices", "price_per_kwh")
_FROM = ("from", "ts", "start")
_TO = ("to", "end")
_PRICE = ("price_per_kwh", "per_kwh", "price", "value")
_EXPECTED = 'expected {"prices": [[time, price], …]}, or {"from", "minutes", "prices": [price, …]}'


def read_prices(document: Any, zone: ZoneInfo, now_ts: float) -> Prices:
    """Raises Rejected. A price lasts until its `to`, or the next; the last as the one before it."""
    keys = document if isinstance(document, dict) else {"prices": document}
    items = _first(keys, _LISTS)
    if not isinstance(items, list):
        keys, items = {}, [keys] if _first(keys, _FROM) else []
    if not items:
        raise Rejected("malformed", _EXPECTED)
    if len(items) > MOST_PRICES:
        raise Rejected("too_large", f"more than {MOST_PRICES:,} prices")
    clock = _Clock(zone, now_ts)
    unit = _unit(keys.get("unit"))
    scale = unit.factor
    own_units = (_unit(item.get("unit")) for item in items if isinstance(item, dict))
    currencies = sorted({each.currency for each in (unit, *own_units) if each.currency})
    if not all(may_be_one_currency(currencies[0], other) for other in currencies):
        raise Rejected("bad_value", f"the prices mix the currencies {' and '.join(currencies)}")
    if any(isinstance(item, list | dict) for item in items):
        rows = sorted((_row(item, clock, scale) for item in items), key=lambda row: row[0])
    else:
        minutes = values.number(keys.get("minutes", keys.get("step_minutes")), "`minutes`")
        since_ts, seconds = clock.ts(_first(keys, _FROM)), 60 * minutes
        rows = [
            (since_ts + n * seconds, since_ts + (n + 1) * seconds, each)
            for n, each in enumerate(items)
        ]
    last_ts = rows[-1][0] + (rows[-1][0] - rows[-2][0] if len(rows) > 1 else 3600)
    if (until := _first(keys, _TO)) is not None:
        last_ts = clock.ts(until)
    nexts = [*(row[0] for row in rows[1:]), last_ts]
    spans = [
        (since_ts, next_ts if to_ts is None else to_ts, scale * values.number(price, "a price"))
        for (since_ts, to_ts, price), next_ts in zip(rows, nexts, strict=True)
        if price is not None
    ]
    if spans and spans[-1][1] > now_ts + FURTHEST_SECONDS:
        raise Rejected("bad_time", "the prices reach more than a year ahead")
    try:
        return validate(Prices, {"spans": spans, "currency": max(currencies, default=None)})
    except InputError as error:
        raise Rejected("bad_value", error.cause if spans else "every price is null") from None


class _Clock:
    """Reads times in their order, so that the hour which autumn repeats can be told apart."""

    def __init__(self, zone: ZoneInfo, now_ts: float) -> None:
        self._zone, self._now_ts, self._seen = zone, now_ts, set[float]()

    def ts(self, value: Any, after_ts: float | None = None) -> float:
        """A row's start or, given that as `after_ts`, its end."""
        ts = values.instant(value, "a price's time", self._zone, self._now_ts)
        if not values.EARLIEST_TS <= ts <= self._now_ts + FURTHEST_SECONDS:
            cause = "must be ISO 8601 or epoch seconds, and no more than a year ahead"
            raise Rejected("bad_time", f"a price's time {cause}, not {shown(value)}")
        if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d.[\d:.]+", value.strip()):
            wall = datetime.fromtimestamp(ts, self._zone)
            first, second = (wall.replace(fold=fold).timestamp() for fold in (0, 1))
            is_past = first in self._seen if after_ts is None else first <= after_ts
            ts = second if is_past else first
        if after_ts is None:
            self._seen.add(ts)
        return ts


def _row(item: Any, clock: _Clock, scale: float) -> tuple[float, float | None, Any]:
    if isinstance(item, list) and len(item) == 2:
        return clock.ts(item[0]), None, item[1]
    if not isinstance(item, dict) or not any(key in item for key in _PRICE):
        cause = 'expected [time, price] or {"from", "to", "price_per_kwh"}'
        raise Rejected("malformed", f"{cause}, not {shown(item)}")
    since_ts, until = clock.ts(_first(item, _FROM)), _first(item, _TO)
    price = _first(item, _PRICE)
    if price is not None:
        own = _unit(item["unit"]).factor / scale if "unit" in item else 1.0
        price = own * values.number(price, "a price")
    return since_ts, None if until is None else clock.ts(until, since_ts), price


def _first(keys: dict[str, Any], names: tuple[str, ...]) -> Any:
    return next((keys[name] for name in names if keys.get(name) is not None), None)


def _unit(text: Any) -> PriceUnit:
    try:
        return PriceUnit(1.0, None, "") if text is None else price_unit(str(text)[:100])
    except InputError:
        cause = f"`unit` must be a known one, like EUR/MWh or ct/kWh, not {shown(text)}"
        raise Rejected("bad_value", cause) from None
