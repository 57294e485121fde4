"""Reads the tariffs that an assessment holds against today's."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any

from connectors.scenario_file import read_document, scenario_from
from shopwatt.assess.comparison import BilledSite, Option
from shopwatt.assess.option_flags import OptionFlags
from shopwatt.assess.other_years import with_prices_laid_over
from twin.errors import InputError
from twin.model.scenario import Scenario
from twin.tariff.caveats import require_prices
from twin.tariff.model import EnergyPrice
from twin.tariff.rates import Rates, require_currency

_PRICE_KEYS = ("price_per_kwh", "price_currency", "demand_charge_per_kw", "demand_minutes")


def with_the_tariffs_interval(scenario: Scenario, document: dict[str, Any]) -> Scenario:
    """Unless the document gives a metering interval, that of its tariff holds."""
    minutes = scenario.tariff.demand_minutes
    if not minutes or "demand_minutes" in document.get("supply", {}):
        return scenario
    supply = scenario.supply.model_copy(update={"demand_minutes": minutes})
    return scenario.model_copy(update={"supply": supply})


def spot_option(flags: OptionFlags, today: BilledSite) -> Option | None:
    """Today's tariff, with the table and a markup in place of all its prices for energy."""
    if flags.spot is None:
        return None
    scenario = today.scenario
    read = _read({"supply": {"price_per_kwh": str(flags.spot.absolute())}}, flags.spot, scenario)
    prices = {key: getattr(read.supply, key) for key in ("price_per_kwh", "price_currency")}
    energy = [EnergyPrice(per_kwh=flags.spot_markup or 0.0)]
    keys = {
        "supply": scenario.supply.model_copy(update=prices),
        "tariff": scenario.tariff.model_copy(update={"energy": energy}),
    }
    option = _tariff("spot", "Spot prices", scenario.model_copy(update=keys), flags, today)
    if flags.spot_markup is not None:
        return option
    bare = "The spot prices have no network fees, levies or margin on top; --spot-markup adds them."
    return replace(option, caveats=[*option.caveats, bare])


def tariff_option(name: str, path: Path, flags: OptionFlags, today: BilledSite) -> Option:
    """The tariff and the prices of a scenario, or a record of the Utility Rate Database."""
    if path.suffix.lower() not in (".toml", ".json"):
        cause = "expected a TOML or JSON tariff; a table of prices goes with --spot"
        raise InputError(cause, file=path)
    document = read_document(path) if is_scenario(path) else {"tariff": {"urdb": path.name}}
    document = {key: document[key] for key in ("supply", "tariff") if key in document}
    read = with_the_tariffs_interval(_read(document, path, today.scenario), document)
    if read.supply.price_per_kwh is None and not read.tariff.energy:
        raise InputError("has no price for energy, in [tariff] or in [supply]", file=path)
    own = {key: getattr(read.supply, key) for key in _PRICE_KEYS}
    if not (read.tariff.demand_minutes or "demand_minutes" in document.get("supply", {})):
        del own["demand_minutes"]
    keys = {"supply": today.scenario.supply.model_copy(update=own), "tariff": read.tariff}
    scenario = today.scenario.model_copy(update=keys)
    option = _tariff(name, f"Tariff {path.stem[:40]}", scenario, flags, today)
    return replace(option, caveats=[*option.caveats, *read.tariff.notes])


def _tariff(
    name: str, title: str, scenario: Scenario, flags: OptionFlags, today: BilledSite
) -> Option:
    flag, note = "--spot" if name == "spot" else "--other-tariff", ""
    if flags.match_years:
        scenario, note = with_prices_laid_over(scenario, today.load.span)
    currency = today.scenario.tariff.currency or today.scenario.supply.price_currency
    try:
        paid_in = today.scenario.tariff.model_copy(update={"currency": currency})
        require_currency(paid_in, scenario.tariff.currency or scenario.supply.price_currency, flag)
        Rates.of(scenario)
    except InputError as error:
        raise InputError(error.cause, place=flag) from None
    try:
        require_prices(scenario, *today.load.span)
    except InputError as error:
        raise InputError(error.cause + flags.years_advice, place=flag) from None
    return Option(name, title, tariff=scenario, caveats=[note] if note else [])


def _read(document: dict[str, Any], path: Path, like: Scenario) -> Scenario:
    return scenario_from(document | {"timezone": like.timezone, "start": like.start}, path)


def is_scenario(path: Path) -> bool:
    """A JSON file may be either, and is a scenario when it has one of a scenario's tables."""
    if path.suffix.lower() != ".json":
        return path.suffix.lower() == ".toml"
    try:
        return bool(
            {"supply", "tariff", "machines", "timezone", "storage"} & {*read_document(path)}
        )
    except InputError:
        return False
