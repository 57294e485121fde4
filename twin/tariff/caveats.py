"""What a bill rests on that is not known, in sentences that go beside the figure."""

from __future__ import annotations

from collections.abc import Container, Mapping
from datetime import date, datetime
from itertools import combinations

import numpy as np

from twin.errors import InputError
from twin.model.arrays import Floats
from twin.model.scenario import Scenario
from twin.model.series import Steps
from twin.tariff.rates import UNDATED_TS, Rates

LEAST_PRICED_SHARE = 0.1
"""A history is not billed when its prices cover less of it than this."""
_LEAST_HOURS = 0.05
_SAME_LOAD_SHARE = 0.03
"""Two meters of one load differ by less than this share of its energy."""
_MOST_COMPARED = 40


def price_caveats(scenario: Scenario, since_ts: float, until_ts: float) -> list[str]:
    """The hours of a span whose energy has no price."""
    hours, supply, found = (until_ts - since_ts) / 3600, scenario.supply, []
    unpriced_hours, stand_in = _unpriced(scenario, since_ts, until_ts)
    if unpriced_hours >= _LEAST_HOURS:
        found.append(
            f"{_hours(unpriced_hours)} of the {_hours(hours)} hours have no price. They are "
            f"counted at the mean of the nearest day that has prices: {stand_in:.4g} a kWh."
        )
    if scenario.tariff.energy and supply.price_per_kwh is None:
        rates = Rates.of(scenario, since_ts)
        ts = np.arange(since_ts, until_ts, min(rates.grain_seconds, 900))
        if share := float(np.mean(rates.price_index(rates.local(ts)) == 0)) if len(ts) else 0.0:
            found.append(
                f"{_hours(share * hours)} of the {_hours(hours)} hours have no price, as none of "
                "the tariff’s energy prices covers them. Their energy counts as free."
            )
    return found


def require_prices(scenario: Scenario, since_ts: float, until_ts: float) -> None:
    """Raises InputError if the scenario's series of prices is for another time."""
    unpriced_hours, _ = _unpriced(scenario, since_ts, until_ts)
    if unpriced_hours * 3600 <= (1 - LEAST_PRICED_SHARE) * (until_ts - since_ts):
        return
    changes = Steps.of_prices(scenario.supply.price_per_kwh, scenario.timebase).minutes
    first, last, since, until = (
        _day(datetime.fromtimestamp(ts, scenario.zone))
        for ts in (*map(scenario.timebase.ts, changes[[0, -1]].tolist()), since_ts, until_ts)
    )
    raise InputError(
        f"the prices are from {first} to {last}, but the readings are from {since} to {until}",
        place="supply.price_per_kwh",
    )


def tariff_caveats(rates: Rates, until_ts: float, kwh: float, export_kwh: float) -> list[str]:
    """What is in doubt about the tariff, for a load that bought `kwh` and sold `export_kwh`."""
    tariff, found = rates.tariff, []
    if last_day := tariff.valid_until:
        if last_day < datetime.fromtimestamp(until_ts, rates.zone).date():
            found.append(f"The rate ended on {_day(last_day)}, so these are no longer its prices.")
        else:
            found.append(f"The rate has an end date, {_day(last_day)}. Later bills will differ.")
    if export_kwh > kwh:
        found.append(
            f"The site exports more than it buys: {export_kwh:,.0f} kWh against {kwh:,.0f}. "
            "Unless it generates that much, its meter is reversed and this bill is wrong."
        )
    if export_kwh >= 0.5 and not (tariff.net_metering or rates.export_per_kwh.any()):
        found.append(
            f"The {export_kwh:,.0f} kWh that are exported earn nothing, as no price is given "
            "for them."
        )
    return found


def plan_caveats(scenario: Scenario, minutes: float) -> list[str]:
    """Those of a plan's cost over its first `minutes`."""
    start_ts = scenario.timebase.start_ts
    since_ts = UNDATED_TS if start_ts is None else start_ts
    until_ts = since_ts + minutes * 60
    rates = Rates.of(scenario)
    return price_caveats(scenario, since_ts, until_ts) + tariff_caveats(rates, until_ts, 0, 0)


def measured_twice(loads_kw: Mapping[str, Floats], suspects: Container[str]) -> list[str]:
    """Of series on the same steps that are added up, the `suspects` that repeat another's load."""

    def are_alike(one: Floats, other: Floats) -> bool:
        return bool(np.abs(one - other).sum() < _SAME_LOAD_SHARE * np.abs(one).sum())

    total_kw = sum(loads_kw.values())
    largest = sorted(loads_kw, key=lambda name: -loads_kw[name].sum())[:_MOST_COMPARED]
    varying = [name for name in largest if np.ptp(loads_kw[name]) > 0]
    if len(loads_kw) > 2 and varying and varying[0] in suspects:
        whole_kw = loads_kw[varying[0]]
        rest_kw = total_kw - whole_kw
        holds_the_rest = (rest_kw - whole_kw).clip(0).sum() < _SAME_LOAD_SHARE * rest_kw.sum()
        if holds_the_rest and np.ptp(rest_kw) > 0 and np.corrcoef(whole_kw, rest_kw)[0, 1] > 0.9:
            return [
                f"{varying[0]!r} follows the sum of the other series, yet is added to them. "
                "If it is their total, their load is billed twice."
            ]
    return [
        f"{one!r} and {other!r} read almost the same, yet are added together. "
        "If they measure one load, it is billed twice."
        for one, other in combinations(varying, 2)
        if (one in suspects or other in suspects) and are_alike(loads_kw[one], loads_kw[other])
    ][:3]


def _unpriced(scenario: Scenario, since_ts: float, until_ts: float) -> tuple[float, float]:
    """How many hours of a span have no price, and the mean of what stands in for them."""
    timebase = scenario.timebase
    prices = Steps.of_prices(scenario.supply.price_per_kwh, timebase)
    if prices.guessed is None or until_ts <= since_ts:
        return 0.0, 0.0
    start_ts = UNDATED_TS if timebase.start_ts is None else timebase.start_ts
    edges = (np.array([since_ts, until_ts]) - start_ts) / 60
    share = float(Steps(prices.minutes, prices.guessed.astype(float)).mean(edges)[0])
    worth = float(Steps(prices.minutes, prices.guessed * prices.values).mean(edges)[0])
    return share * (until_ts - since_ts) / 3600, worth / share if share > 1e-9 else 0.0


def _hours(hours: float) -> str:
    return f"{hours:,.1f}".removesuffix(".0")


def _day(day: date) -> str:
    return f"{day.day} {day:%B %Y}"
