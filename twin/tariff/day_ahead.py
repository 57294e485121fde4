"""Prices that arrive while the daemon runs, laid over the scenario's `supply.price_per_kwh`."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from twin.model.base import Name, Number, Strict
from twin.model.scenario import Scenario
from twin.model.series import Steps

MOST_PRICES = 10_000
_FEWEST_IN_A_FEED = 12
_LONGEST_STEP_MINUTES = 1440
_LONG_AGO_MINUTES = 1e7

PriceSpan = tuple[float, float, float]
"""From, until, and the price of a kWh."""


class Prices(Strict):
    """Prices of a kWh for some spans of time. They replace what was known for those spans."""

    kind: Literal["prices"] = "prices"
    spans: Annotated[list[tuple[Number, Number, Number]], Field(min_length=1)]
    """Each is from, until, and the price. They are in order, and do not overlap."""
    currency: Name | None = None
    """As their unit names it."""

    @model_validator(mode="after")
    def _are_in_order(self) -> Self:
        edges = [ts for span in self.spans for ts in span[:2]]
        if any(a > b for a, b in pairwise(edges)) or any(a == b for a, b, _ in self.spans):
            raise ValueError("each price must end after it begins, and before the next begins")
        return self


def merged(known: list[PriceSpan], new: list[PriceSpan]) -> list[PriceSpan]:
    """Both as one list, in which `new` holds wherever it says anything."""
    first = np.searchsorted([until for _, until, _ in known], new[0][0], side="right")
    edges = np.unique([ts for span in (*known[first:], *new) for ts in span[:2]])
    prices = _at(new, edges[:-1])
    prices = np.where(np.isnan(prices), _at(known[first:], edges[:-1]), prices)
    spans = zip(edges[:-1].tolist(), edges[1:].tolist(), prices.tolist(), strict=True)
    return [*known[:first], *(span for span in spans if not np.isnan(span[2]))]


def laid_over(typed: Steps, received: list[PriceSpan], start_ts: float) -> Steps:
    """The scenario's series, with the received prices in their spans."""
    if not received:
        return typed
    spans = np.array(received)
    minutes = np.union1d(typed.minutes, (spans[:, :2].ravel() - start_ts) / 60)
    opens = np.append(-np.inf, minutes)
    values = _at(received, start_ts + opens * 60 + 1e-3)
    usual = typed.without_stand_ins().at(opens)
    ends = feed_ends_minute(typed)
    is_absent = not len(typed.minutes) and not typed.values[0]
    usual[is_absent | (opens >= (np.inf if ends is None else ends))] = np.nan
    return Steps(minutes, np.where(np.isnan(values), usual, values)).with_stand_ins()


def feed_ends_minute(series: Steps, is_table: bool = False) -> float | None:
    """When a series that changes by the hour or day runs out. A few typed steps never do."""
    if series.guessed is not None and series.guessed[-1]:
        return float(series.minutes[-1])
    if len(series.minutes) < (2 if is_table else _FEWEST_IN_A_FEED):
        return None
    step = float(np.median(np.diff(series.minutes[-100:])))
    return float(series.minutes[-1]) + step if step <= _LONGEST_STEP_MINUTES else None


def with_prices(scenario: Scenario, notices: Iterable[object]) -> Scenario:
    """A scenario that has a start, with the prices among the stored `notices` in its series."""
    received: list[PriceSpan] = []
    for notice in notices:
        if isinstance(notice, Prices):
            received = merged(received, notice.spans)
    if not received:
        return scenario
    typed = Steps.of_prices(scenario.supply.price_per_kwh, scenario.timebase)
    series = laid_over(typed, received, scenario.timebase.ts(0.0)).without_stand_ins()
    pairs = series.pairs(float(series.minutes[0]) - _LONG_AGO_MINUTES)
    pairs = pairs if series.values[0] else pairs[1:]
    supply = scenario.supply.model_copy(update={"price_per_kwh": pairs})
    return scenario.model_copy(update={"supply": supply})


def _at(spans: list[PriceSpan], ts: np.ndarray) -> np.ndarray:
    if not spans:
        return np.full(len(ts), np.nan)
    since, until, price = np.array(spans).T
    index = np.searchsorted(since, ts, side="right") - 1
    return np.where((index >= 0) & (ts < until[index]), price[index], np.nan)
