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
    as_ordered: bool = False
    """Jobs start where their orders planned them, or else as soon as they can, not where they ran.

    This undoes what a controller did in the recorded period.
    """
    policies: Annotated[list[PolicyName], Field(min_length=1)] = ["none", "reactive", "shopwatt"]

    def in_words(self) -> list[str]:
        """Each change as a phrase."""
        words = [f"{key} = {_short(value)}" for key, value in self.changes.items()]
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


def _short(value: Any) -> str:
    if isinstance(value, dict) and len(value) > 6:
        return f"a table of {len(value)} keys"
    if isinstance(value, list) and len(value) > 4:
        return f"a list of {len(value)}"
    return json.dumps(value, default=str, ensure_ascii=False)[:120]
