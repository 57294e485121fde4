"""Options side by side: what each would do to the bill, alone and together."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np

from shopwatt.assess.battery_size import YEAR_SECONDS, BatteryOffer, best_battery
from shopwatt.assess.metered_load import MeteredLoad
from twin.levers.history import Steered, with_foresight, without_foresight
from twin.model.arrays import TOLERANCE_KW, Floats
from twin.model.levers import Battery, PausableLoad
from twin.model.scenario import Scenario
from twin.tariff.bill import bill, prorated_cost
from twin.tariff.caveats import price_caveats, tariff_caveats
from twin.tariff.rates import Rates
from twin.tariff.usage import Demand, Energy, tally

_SPREAD_FROM_INTERVALS = 10_000

PowerOf = Callable[[MeteredLoad], Floats]
"""The mean kW of something in each of a load's intervals."""


@dataclass(frozen=True, eq=False)
class Option:
    """One thing that could be different. It sets only the fields of its kind."""

    name: str
    """What `--combine` calls it."""
    title: str
    tariff: Scenario | None = None
    added_kw: PowerOf | None = None
    generated_kw: PowerOf | None = None
    limit_kw: float | None = None
    loads: Sequence[PausableLoad] = ()
    batteries: Sequence[Battery] = ()
    offer: BatteryOffer | None = None
    """With no `batteries`, the battery is sized for this price."""
    investment: float | None = None
    caveats: Sequence[str] = ()


@dataclass(frozen=True)
class Effect:
    """What some options come to. Amounts bear only the readings' share of a period's charges."""

    options: list[str]
    title: str
    best_cost: float
    """With perfect foresight, and with the energy above a limit moved at no cost."""
    cost: float
    """Under the daemon's own control, which knows only the past."""
    best_saving: float
    saving: float
    peak_demand_kw: float
    """Under the daemon's own control."""
    intervals_over_limit: int | None
    intervals_over_connection: int | None
    battery_kwh: float | None
    battery_kw: float | None
    investment: float | None
    best_payback_years: float | None
    """None where there is no investment, or it never pays."""
    payback_years: float | None
    caveats: list[str]


class BilledSite(NamedTuple):
    """A load under a tariff."""

    scenario: Scenario
    rates: Rates
    load: MeteredLoad

    def cost(self, energy: Energy, demand: Demand | None = None) -> float:
        whole = bill(self.rates, tally(self.rates, energy, demand))
        return prorated_cost(whole, self.rates.zone, *self.load.span)

    def steered_cost(self, steered: Steered) -> float:
        return self.cost(steered.energy) + steered.battery_cost

    def with_load(self, change_kw: Floats) -> BilledSite:
        """More load first uses what was exported, and less load first lowers what was bought."""
        energy, change_kwh = self.load.energy, change_kw * self.load.hours
        own_use_kwh = np.clip(change_kwh, 0, energy.export_kwh)
        kwh = energy.kwh + change_kwh - own_use_kwh
        export_kwh = energy.export_kwh - own_use_kwh - kwh.clip(max=0)
        changed = replace(energy, kwh=kwh.clip(0), export_kwh=export_kwh)
        return self._replace(load=replace(self.load, energy=changed))


class _Case(NamedTuple):
    """A tariff, an added load and PV change the site. A limit and the levers then act on it."""

    options: Sequence[Option]
    site: BilledSite
    limit_kw: float | None
    held: BilledSite
    """The site without its load above the limit."""
    moved_cost: float
    """What that energy costs at other times."""
    equipped: Scenario
    """With the batteries and loads."""
    investment: float | None
    caveats: list[str]

    @property
    def has_levers(self) -> bool:
        return bool(self.equipped.batteries or self.equipped.loads)


class OptionComparison:
    """Works out the effect of any options on today's site."""

    def __init__(
        self,
        today: BilledSite,
        load_under: Callable[[Scenario], MeteredLoad],
        connection_kw: float | None,
    ) -> None:
        self.today, self.connection_kw, self._load_under = today, connection_kw, load_under
        self._cost = today.cost(today.load.energy)
        since_ts, until_ts = today.load.span
        self._years = (until_ts - since_ts) / YEAR_SECONDS
        self._runs: dict[tuple[str, ...], tuple[Steered, Steered]] = {}

    def effects(self, rows: Sequence[tuple[str, Sequence[Option]]]) -> list[Effect]:
        """That of each row, which is a title and the options that it takes together."""
        cases = [self._case(options) for _, options in rows]
        steered = [case for case in cases if case.has_levers]
        for case, runs in zip(steered, _run_levers(steered), strict=True):
            self._runs[tuple(option.name for option in case.options)] = runs
        return [self._effect(case, title) for case, (title, _) in zip(cases, rows, strict=True)]

    def cost_under(self, tariff: Option) -> float:
        site = self._site([tariff])
        return site.cost(site.load.energy)

    def _case(self, options: Sequence[Option]) -> _Case:
        site = self._site(options)
        limit_kw = next((each.limit_kw for each in options if each.limit_kw), None)
        held, moved_cost = _held_under(site, limit_kw)
        batteries, investment, caveats = self._purchases(held, options)
        loads = [load for option in options for load in option.loads]
        equipped = self._equipped(site.scenario, batteries, loads, limit_kw)
        return _Case(options, site, limit_kw, held, moved_cost, equipped, investment, caveats)

    def _effect(self, case: _Case, title: str) -> Effect:
        options, site, limit_kw, held, moved_cost, equipped, investment, caveats = case
        names, batteries, energy = (
            [each.name for each in options],
            equipped.batteries,
            site.load.energy,
        )
        best_cost, cost = held.cost(held.load.energy) + moved_cost, site.cost(energy)
        if case.has_levers:
            best, real = self._runs[tuple(names)]
            energy, cost = real.energy, site.steered_cost(real)
            # The linear programme takes tiers and minimum charges only roughly.
            best_cost = min(cost, held.steered_cost(best) + moved_cost)
        kw = energy.kwh / site.load.hours
        flow_kw = np.maximum(kw, energy.export_kwh / site.load.hours)
        # What is bought gets no credit for another tariff or a limit, and no blame for more load.
        bare = self._site([each for each in options if each.added_kw or each.tariff])
        bare_held, bare_moved_cost = _held_under(bare, limit_kw)
        best_gain = bare_held.cost(bare_held.load.energy) + bare_moved_cost - best_cost
        gain = bare.cost(bare.load.energy) - cost

        def payback_years(saving: float) -> float | None:
            return investment * self._years / saving if investment and saving > 0.005 else None

        return Effect(
            options=names,
            title=title,
            best_cost=best_cost,
            cost=cost,
            best_saving=self._cost - best_cost,
            saving=self._cost - cost,
            peak_demand_kw=float(kw.max()),
            intervals_over_limit=_count_over(kw, limit_kw),
            intervals_over_connection=_count_over(flow_kw, self.connection_kw),
            battery_kwh=sum(each.kwh for each in batteries) or None,
            battery_kw=sum(each.kw for each in batteries) or None,
            investment=investment,
            best_payback_years=payback_years(max(best_gain, gain)),
            payback_years=payback_years(gain),
            caveats=caveats + _caveats(site, options),
        )

    def whole_bills(self, names: Sequence[str]) -> dict[str, float]:
        """The bills of levers whose effect is known, with every charge counted whole."""
        rates, runs = self.today.rates, self._runs[tuple(names)]
        best, real = (bill(rates, tally(rates, run.energy)).cost + run.battery_cost for run in runs)
        return {"cost": real, "best_cost": min(best, real)}

    def _site(self, options: Sequence[Option]) -> BilledSite:
        site = self.today
        for scenario in filter(None, (option.tariff for option in options)):
            site = BilledSite(scenario, Rates.of(scenario), self._load_under(scenario))
        change_kw = np.zeros(len(site.load.start_ts))
        for option in options:
            change_kw += option.added_kw(site.load) if option.added_kw else 0.0
            change_kw -= option.generated_kw(site.load) if option.generated_kw else 0.0
        return site.with_load(change_kw)

    def _purchases(
        self, site: BilledSite, options: Sequence[Option]
    ) -> tuple[list[Battery], float | None, list[str]]:
        """The batteries, what all the options cost if each price is known, and what is to say."""
        batteries, caveats = [each for option in options for each in option.batteries], []
        prices = [option.investment for option in options if option.generated_kw]
        offer = next((option.offer for option in options if option.offer), None)
        if offer and not batteries:
            if best := best_battery(site.rates, site.load.energy, offer):
                batteries = [best]
            else:
                caveats.append(f"No battery pays for itself within {offer.years:g} years.")
        prices += [offer.price(each) if offer else None for each in batteries]
        known = [price for price in prices if price is not None]
        return batteries, sum(known) if known and len(known) == len(prices) else None, caveats

    def _equipped(
        self,
        scenario: Scenario,
        batteries: list[Battery],
        loads: list[PausableLoad],
        limit_kw: float | None,
    ) -> Scenario:
        """The daemon is told of the limit and of the connection, and keeps the lower."""
        if limits_kw := [kw for kw in (limit_kw, self.connection_kw) if kw]:
            supply = scenario.supply.model_copy(update={"demand_limit_kw": min(limits_kw)})
            scenario = scenario.model_copy(update={"supply": supply})
        return scenario.model_copy(update={"batteries": batteries, "loads": loads})


def _run_levers(cases: Sequence[_Case]) -> list[tuple[Steered, Steered]]:
    """Each case with foresight and without. A long history is spread over the cores."""
    runs = [
        partial(run, case.equipped, site.rates, site.load.energy)
        for case in cases
        for run, site in ((with_foresight, case.held), (without_foresight, case.site))
    ]
    workers = min(len(runs), os.cpu_count() or 1)
    if workers < 2 or len(cases[0].site.load.start_ts) < _SPREAD_FROM_INTERVALS:
        found = [run() for run in runs]
    else:
        with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
            # The combinations come last and take longest, so they begin first.
            futures = [pool.submit(run) for run in reversed(runs)]
            found = [future.result() for future in reversed(futures)]
    return list(zip(found[::2], found[1::2], strict=True))


def _held_under(site: BilledSite, limit_kw: float | None) -> tuple[BilledSite, float]:
    """The site without its load above a limit, and what that energy costs at other times."""
    if limit_kw is None:
        return site, 0.0
    held = site.with_load(np.minimum(0, limit_kw - site.load.kw))
    whole_cost = site.cost(site.load.energy, Demand(site.load.start_ts, held.load.kw))
    return held, whole_cost - held.cost(held.load.energy)


def _count_over(kw: Floats, limit_kw: float | None) -> int | None:
    return None if limit_kw is None else int((kw > limit_kw + 1000 * TOLERANCE_KW).sum())


def _caveats(site: BilledSite, options: Sequence[Option]) -> list[str]:
    energy, span = site.load.energy, site.load.span
    found = [text for option in options for text in option.caveats]
    found += price_caveats(site.scenario, *span)
    found += tariff_caveats(site.rates, span[1], energy.kwh.sum(), np.sum(energy.export_kwh))
    return found
