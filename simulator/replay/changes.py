"""What a replay is asked: which period, and what is to be different."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from twin.control.settings import ControlSettings
from twin.errors import InputError
from twin.model.base import Amount, Moment, Name, Strict, unknown, validate
from twin.model.scenario import Job, Scenario

PolicyName = Literal["none", "reactive", "shopwatt"]
_FIXED = ("name", "timezone", "start", "end")
_WORDS = {
    "supply.limit_kw": ("a load limit of {} kW", "load limit"),
    "supply.demand_limit_kw": ("a demand limit of {} kW", "demand limit"),
    "supply.price_per_kwh": ("a price of {} a kWh", "prices"),
    "supply.demand_charge_per_kw": ("a demand charge of {} a kW", "demand charge"),
    "supply.generation_kw": ("{} kW of generation", "generation"),
    "supply.base_kw": ("a base load of {} kW", "base load"),
    "supply.carbon_g_per_kwh": ("{} g of carbon a kWh", "carbon intensity"),
    "tariff.energy": ("", "energy prices of the tariff"),
    "tariff.demand": ("", "demand charges of the tariff"),
}
"""For a number, and for anything else."""


class WhatIf(Strict):
    """A period and the changes to try on it."""

    since: Moment | None = None
    """Default: the scenario's `start`, or else the first reading."""
    until: Moment | None = None
    """Default: the scenario's `end`, or else the last reading."""
    changes: dict[str, Any] = {}
    """New values by dotted key, such as `supply.demand_limit_kw` or `machines.*.turn_off.kwh`."""
    more_orders_percent: Annotated[Amount, Field(le=1000)] = 0
    """Repeats this share of the period's jobs, spread evenly."""
    orders: list[Job] = []
    """Further jobs, which run as they are typed."""
    copy_machines: list[Name] = []
    """Adds another machine like each of these."""
    due_slack_minutes: Amount | None = None
    """A job with no due date is due this long after it really finished."""
    delay_minutes: Amount | None = None
    """How much later the work may end for the sake of the bill. Default: an hour."""
    as_ordered: bool | None = None
    """Jobs start where their orders planned them, or else as soon as they can, not where they ran.

    This undoes what a controller did. Default: only for a stored period in which the daemon ran.
    """
    policies: Annotated[list[PolicyName], Field(min_length=1)] = ["none", "reactive", "shopwatt"]

    def in_words(self) -> list[str]:
        """Each change as a phrase."""
        words = list(filter(None, (_in_words(*change) for change in self.changes.items())))
        if self.delay_minutes is not None:
            words.append(f"work may end {self.delay_minutes:g} minutes later")
        if self.as_ordered:
            words.append("jobs start as they were ordered")
        if self.more_orders_percent:
            words.append(f"{self.more_orders_percent:g} % more orders")
        if self.orders:
            words.append(f"{len(self.orders)} added orders")
        return words + [f"another machine like {machine}" for machine in self.copy_machines]


def changed(
    scenario: Scenario, control: ControlSettings, changes: Mapping[str, Any]
) -> tuple[Scenario, ControlSettings]:
    """The scenario and the control settings with `changes` made, checked like a file's."""
    if not changes:
        return scenario, control
    document = scenario.model_dump(mode="json") | {"control": control.model_dump(mode="json")}
    if "supply.price_per_kwh" in changes:
        document["supply"]["price_currency"] = None
    for key, value in changes.items():
        if key in _FIXED:
            raise InputError("belongs to the record, and cannot be changed", place=key)
        _set(document, key, value, key)
    try:
        control = validate(ControlSettings, document.pop("control"))
    except InputError as error:
        raise InputError(error.cause, place=f"control.{error.place or ''}".rstrip(".")) from None
    return validate(Scenario, document), control


def _set(table: Any, path: str, value: Any, key: str) -> None:
    if isinstance(table, list):
        for entry, rest in _entries(table, path, key):
            _set(entry, rest, value, key)
        return
    if not isinstance(table, dict):
        raise InputError(f"there is no table to hold {path!r}", place=key)
    name, _, rest = path.partition(".")
    if not rest:
        table[name] = value
        return
    if table.get(name) is None:
        table[name] = {}
    _set(table[name], rest, value, key)


def _entries(entries: list[Any], path: str, key: str) -> list[tuple[Any, str]]:
    """The machines or jobs that `path` begins with, and the rest of it. An id may hold dots."""
    if path.startswith("*."):
        return [(entry, path[2:]) for entry in entries]
    by_id = {entry["id"]: entry for entry in entries if isinstance(entry, dict) and "id" in entry}
    name = max((name for name in by_id if path.startswith(f"{name}.")), key=len, default=None)
    if name is not None:
        return [(by_id[name], path[len(name) + 1 :])]
    if path in by_id or path == "*":
        raise InputError("names no key of it to change", place=key)
    raise InputError(unknown("id", path.partition(".")[0], list(by_id)), place=key)


def _in_words(key: str, value: Any) -> str:
    if key == "supply.price_currency":
        return ""
    if key == "tariff":
        return "another tariff"
    if key not in _WORDS:
        return f"{key} = {_short(value)}"
    with_number, noun = _WORDS[key]
    if isinstance(value, int | float):
        return with_number.format(f"{value:,.10g}")
    return f"a change of the {noun}" if value else f"without the {noun}"


def _short(value: Any) -> str:
    if isinstance(value, dict) and len(value) > 6:
        return f"a table of {len(value)} keys"
    if isinstance(value, list) and len(value) > 4:
        return f"a list of {len(value)}"
    return json.dumps(value, default=str, ensure_ascii=False)[:120]
