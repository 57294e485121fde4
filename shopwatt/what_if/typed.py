"""What the values that are typed on the page change in a scenario."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from shopwatt.wording import number
from twin.model.scenario import Scenario
from twin.tariff.model import DemandCharge
from twin.tariff.rates import Rates


def scenario_changes(typed: Mapping[str, float], scenario: Scenario) -> dict[str, Any]:
    """A replay's `changes`. A typed price takes the place of the tariff's, and is not added."""
    changes: dict[str, Any] = {f"supply.{key}": value for key, value in typed.items()}
    if (per_kwh := typed.get("price_per_kwh")) is not None:
        # The windows stay, since they may also say what exports earn.
        flat = {"per_kwh": per_kwh, "tiers": []}
        windows = [each.model_dump(mode="json") | flat for each in scenario.tariff.energy]
        changes |= {"supply.price_per_kwh": None, "tariff.energy": [flat, *windows]}
    if (per_kw := typed.get("demand_charge_per_kw")) is not None:
        terms = [charge.terms for charge in Rates.of(scenario, 0.0).charges]
        kept = terms[0] if len(terms) == 1 else DemandCharge(per_kw=0, period="month")
        charge = kept.model_dump(mode="json") | {"per_kw": per_kw, "tiers": [], "seasons": []}
        changes |= {"supply.demand_charge_per_kw": 0, "tariff.demand": [charge]}
        if not scenario.tariff.demand:
            charge["period"] = "month"
    return changes


def in_words(typed: Mapping[str, float], scenario: Scenario) -> list[str]:
    """A phrase for each typed value, which says what it replaces."""
    charges, currency = Rates.of(scenario, 0.0).charges, scenario.tariff.currency
    unit = f" {currency}" if currency else ""
    replaced = "at any time, in place of all the tariff's"
    if len(charges) <= 1:
        replaced = f"in place of {charges[0].terms.per_kw:g}{unit}" if charges else "each month"
    phrases = {
        "limit_kw": lambda kw: f"a limit of {number(kw)} kW",
        "demand_limit_kw": lambda kw: f"a demand limit of {number(kw)} kW",
        "price_per_kwh": lambda price: f"{price:g}{unit} for every kWh, in place of all prices",
        "demand_charge_per_kw": lambda price: f"a demand charge of {price:g}{unit} a kW {replaced}",
    }
    return [phrases[key](value) for key, value in typed.items()]
