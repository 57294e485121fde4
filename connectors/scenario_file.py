"""Reads a scenario file."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from connectors.documents import parse_json, parse_toml
from connectors.formats import energy_limit_document, is_energy_limit, is_shop, shop_document
from connectors.tables.options import OrdersSource, TableOptions
from connectors.text_file import read_text
from twin.errors import InputError
from twin.model.base import unknown, validate
from twin.model.scenario import SERIES_KEYS, Job, Scenario, TableSource

SETTINGS_TABLES = ("mqtt", "meters", "storage", "control", "web", "alerts", "simulation")
"""Tables of a scenario file that set up the programs around the scenario."""

_OPTION = re.compile(r"(?<= )--([a-z][a-z-]+)")
_log = logging.getLogger(__name__)


def read_document(path: Path) -> dict[str, Any]:
    """The keys of a TOML or JSON scenario, or of a public instance written as one."""
    suffix = path.suffix.lower()
    text = read_text(path, otherwise=None if suffix in (".toml", ".json") else "cp1252")
    try:
        if not text.strip():
            raise InputError("is empty")
        if suffix == ".json" or text.lstrip().startswith("{"):
            document = parse_json(text)
            if not isinstance(document, dict):
                raise InputError("expected a table of keys")
            return energy_limit_document(document) if is_energy_limit(document) else document
        return shop_document(text) if is_shop(text) else parse_toml(text)
    except InputError as error:
        raise error.in_file(path) from None


def orders_source(document: dict[str, Any], path: Path) -> OrdersSource | None:
    """The order sheet that the scenario takes its jobs from, if it does."""
    jobs = document.get("jobs")
    if not (isinstance(jobs, str) or (isinstance(jobs, dict) and "file" in jobs)):
        return None
    try:
        source = jobs if isinstance(jobs, str) else validate(TableSource, jobs)
    except InputError as error:
        raise InputError(str(error), file=path, place="jobs") from None
    return OrdersSource(*_table_at(source, path, "jobs"))


def tables_named(path: Path) -> list[Path]:
    """The order sheet and the series' tables that a scenario file names. Raises InputError."""
    document = read_document(path)
    supply = document.get("supply")
    sources = [document.get("jobs"), *(supply.values() if isinstance(supply, dict) else ())]
    names = (source.get("file") if isinstance(source, dict) else source for source in sources)
    return [_beside(path, name) for name in names if isinstance(name, str) and "\0" not in name]


def _beside(path: Path, name: str) -> Path:
    return path.parent / name.replace("\\", "/")


def scenario_from(document: dict[str, Any], path: Path) -> Scenario:
    """The scenario in `document`, with the tables that it names, relative to `path`, read in.

    Whatever had to be assumed about those tables is logged as a warning.
    """
    known = [*Scenario.model_fields, *SETTINGS_TABLES]
    for key in document:
        if key not in known and key != "$schema":
            raise InputError(unknown("key", key, known), file=path)
    keys = {key: value for key, value in document.items() if key in Scenario.model_fields}
    orders = orders_source(document, path)
    scenario = validate(Scenario, keys | {"jobs": []} if orders else keys, file=path)
    tables = {
        key: _series(scenario, key, source, path)
        for key in SERIES_KEYS
        if isinstance(source := getattr(scenario.supply, key), str | TableSource)
    }
    if tables:
        keys["supply"] = keys["supply"] | tables
    if orders:
        keys["jobs"] = _jobs(scenario, orders)
    return validate(Scenario, keys, file=path) if tables or orders else scenario


def _table_at(source: str | TableSource, path: Path, place: str) -> tuple[Path, TableOptions]:
    if isinstance(source, str):
        source = TableSource(file=source)
    if not source.file.strip() or "\0" in source.file:
        raise InputError("expected the path of a table", file=path, place=place)
    try:
        given = {key.replace("-", "_"): value for key, value in source.options.items()}
        options = validate(TableOptions, given)
    except InputError as error:
        raise InputError(str(error), file=path, place=f"{place}.options") from None
    return _beside(path, source.file), options


def _series(scenario: Scenario, key: str, source: str | TableSource, path: Path) -> list[Any]:
    from connectors.tables.series.supply import read_supply

    file, options = _table_at(source, path, f"supply.{key}")
    if isinstance(source, str) and re.fullmatch(r"[-+\d.,\s]+", source):
        cause = f"expected a number without quotes, or the path of a table, not {source!r:.60}"
        raise InputError(cause, file=path, place=f"supply.{key}")
    with _options_as_keys(key, file):
        pairs, warnings = read_supply(
            file, key, options.in_zone(scenario.timezone), scenario.timebase
        )
    _warn(file, warnings)
    return pairs


def _jobs(scenario: Scenario, orders: OrdersSource) -> list[Job]:
    from connectors.tables.orders import read_orders

    warnings: list[str] = []
    machines = dict.fromkeys(machine.id for machine in scenario.machines)
    with _options_as_keys("jobs", orders.path):
        jobs = read_orders(orders.path, scenario.zone, orders.options, machines, warnings)
    _warn(orders.path, warnings)
    return jobs


def _warn(file: Path, warnings: list[str]) -> None:
    for text in warnings:
        _log.warning("%s: %s", file, _OPTION.sub(r"the table's option `\1`", text))


@contextmanager
def _options_as_keys(key: str, file: Path) -> Iterator[None]:
    """The reader names the command line's options. Show how a scenario gives them."""
    try:
        yield
    except InputError as error:
        option = _OPTION.search(error.cause)
        if option is None:
            raise
        name = option[1].replace("-", "_")
        value = "true" if name == "skip_bad" else '"..."'
        example = f'{key} = {{ file = "{file.name}", options = {{ {name} = {value} }} }}'
        cause = f"{error.cause}\n  In a scenario, write: {example}"
        raise InputError(cause, file=error.file, place=error.place) from None
