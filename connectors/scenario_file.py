"""Reads a scenario file, and the files that it names."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Literal

from connectors.documents import parse_json, parse_toml
from connectors.formats import energy_limit_document, is_energy_limit, is_shop, shop_document
from connectors.tables.options import TableOptions
from connectors.tables.sheet_source import SheetKeys, Sheets, SheetSource, as_toml
from connectors.text_file import read_text
from twin.errors import InputError
from twin.model.base import Strict, unknown, validate
from twin.model.cautions import cautions
from twin.model.scenario import SERIES_KEYS, Job, Resource, Routing, Scenario, TableSource
from twin.tariff.model import Tariff

SETTINGS_TABLES = (
    "mqtt",
    "meters",
    "storage",
    "control",
    "web",
    "alerts",
    "simulation",
    "signals",
    "opcua",
    "openadr",
)
"""Tables of a scenario file that set up the programs around the scenario."""

_SERIES_IN_LISTS = {"feeders": ("limit_kw", "base_kw"), "resources": ("capacity",)}
_OPTION = re.compile(r"(?<= )--([a-z][a-z-]+)")
_log = logging.getLogger(__name__)


class _Listed(Strict):
    jobs: list[Job] = []
    routings: list[Routing] = []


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


def sheets_named(document: dict[str, Any], path: Path) -> Sheets | None:
    """The order and routing sheets that the scenario names, if it names any."""
    orders, routings = _sheet(document, "jobs", path), _sheet(document, "routings", path)
    if not (orders or routings):
        return None
    own = {"jobs": not orders, "routings": not routings}
    listed = validate(_Listed, {k: v for k, v in document.items() if own.get(k)}, file=path)
    return Sheets(orders, routings, listed.jobs, listed.routings)


def without_sheets(document: dict[str, Any], sheets: Sheets) -> dict[str, Any]:
    """The document less the jobs and routings that depend on its sheets."""
    return document | {"jobs": []} | ({"routings": []} if sheets.routings else {})


def scenario_from(document: dict[str, Any], path: Path) -> Scenario:
    """The scenario in `document`, with the files that it names, relative to `path`, read in.

    Whatever had to be assumed about those files is logged as a warning.
    """
    known = [*Scenario.model_fields, *SETTINGS_TABLES]
    for key in document:
        if key not in known and key != "$schema":
            hint = "; it belongs in the table [tariff]" if key == "urdb" else ""
            cause = f"unknown key {key!r}{hint}" if hint else unknown("key", key, known)
            raise InputError(cause, file=path)
    keys = {key: value for key, value in document.items() if key in Scenario.model_fields}
    if isinstance(keys.get("tariff"), str):
        keys["tariff"] = {"urdb": keys["tariff"]}
    sheets = sheets_named(document, path)
    scenario = validate(Scenario, without_sheets(keys, sheets) if sheets else keys, file=path)
    read_in = _series_read_in(scenario, keys, path)
    if scenario.tariff.urdb is not None:
        read_in["tariff"] = _tariff(scenario.tariff, scenario.tariff.urdb, path)
    if sheets:
        read_in |= _sheets_read_in(scenario, sheets, path)
    scenario = validate(Scenario, keys | read_in, file=path) if read_in else scenario
    for text in cautions(scenario):
        _log.warning("%s: %s", path, text)
    return scenario


def _sheet(
    document: dict[str, Any], key: Literal["jobs", "routings"], path: Path
) -> SheetSource | None:
    written = {"file": given} if isinstance(given := document.get(key), str) else given
    if not isinstance(written, dict) or written.keys().isdisjoint(SheetKeys.model_fields):
        return None
    try:
        keys = validate(SheetKeys, written)
    except InputError as error:
        raise InputError(str(error), file=path, place=key) from None
    options = keys.options | ({"sheet": keys.sheet} if keys.sheet else {})
    file, checked = _table_at(TableSource(file=keys.file, options=options), path, key)
    return SheetSource(file, key, checked, keys.columns, keys.missing_predecessors, written)


def _sheets_read_in(scenario: Scenario, sheets: Sheets, path: Path) -> dict[str, Any]:
    from connectors.tables.orders import read_sheets

    try:
        reading = read_sheets(sheets, scenario)
    except InputError as error:
        raise error.in_file(path) from None
    for text in reading.warnings:
        _warn(text)
    return {"jobs": reading.jobs, "routings": reading.routings}


def _tariff(typed: Tariff, name: str, path: Path) -> Tariff:
    from twin.tariff.urdb import with_record

    file = _beside(path, name, "tariff.urdb")
    try:
        tariff = with_record(typed, parse_json(read_text(file, otherwise="cp1252")), file=file)
    except InputError as error:
        raise error.in_file(file) from None
    for text in tariff.notes:
        _log.warning("%s: %s", file, text)
    return tariff


def _series_read_in(scenario: Scenario, keys: dict[str, Any], path: Path) -> dict[str, Any]:
    """The scenario's parts that name a table for a series, with its pairs in place of the name."""

    def pairs(part: object, names: tuple[str, ...], place: str) -> dict[str, Any]:
        return {
            name: value
            for key in names
            if isinstance(source := getattr(part, key), str | TableSource)
            for name, value in _series(scenario, part, key, source, path, f"{place}.{key}").items()
        }

    read_in: dict[str, Any] = {}
    if found := pairs(scenario.supply, SERIES_KEYS, "supply"):
        read_in["supply"] = dict(keys["supply"]) | found
    for kind, names in _SERIES_IN_LISTS.items():
        each = [pairs(part, names, f"{kind}[{part.id!r}]") for part in getattr(scenario, kind)]
        if any(each):
            read_in[kind] = [dict(was) | new for was, new in zip(keys[kind], each, strict=True)]
    return read_in


def _series(
    scenario: Scenario, part: object, key: str, source: str | TableSource, path: Path, place: str
) -> dict[str, Any]:
    """The table's pairs under `key`, and the currency of its prices if it names one."""
    from connectors.tables.capacity import read_capacity
    from connectors.tables.series.supply import read_supply

    file, options = _table_at(source, path, place)
    if isinstance(source, str) and re.fullmatch(r"[-+\d.,\s]+", source):
        cause = f"expected a number without quotes, or the path of a table, not {source!r:.60}"
        raise InputError(cause, file=path, place=place)
    options = options.in_zone(scenario.timezone)
    pairs: list[Any]
    currency = None
    with _options_as_keys(key, TableSource(file=source) if isinstance(source, str) else source):
        if isinstance(part, Resource):
            pairs, warnings = read_capacity(file, part.id, options)
        else:
            pairs, warnings, currency = read_supply(file, key, options, scenario.timebase)
    for text in warnings:
        _warn(f"{file}: {text}")
    is_named = currency and not scenario.supply.price_currency
    return {key: pairs} | ({"price_currency": currency} if is_named else {})


def _beside(path: Path, name: str, place: str) -> Path:
    if not name.strip() or "\0" in name:
        raise InputError("expected the path of a file", file=path, place=place)
    return path.parent / name.replace("\\", "/")


def _table_at(source: str | TableSource, path: Path, place: str) -> tuple[Path, TableOptions]:
    if isinstance(source, str):
        source = TableSource(file=source)
    try:
        given = {key.replace("-", "_"): value for key, value in source.options.items()}
        options = validate(TableOptions, given)
    except InputError as error:
        raise InputError(str(error), file=path, place=f"{place}.options") from None
    return _beside(path, source.file, place), options


def _warn(text: str) -> None:
    named = _OPTION.sub(lambda flag: f"the table's option `{flag[1].replace('-', '_')}`", text)
    _log.warning("%s", named)


@contextmanager
def _options_as_keys(key: str, source: TableSource) -> Iterator[None]:
    """The reader names the command line's options. Show how a scenario gives them."""
    try:
        yield
    except InputError as error:
        option = _OPTION.search(error.cause)
        field = option and TableOptions.model_fields.get(name := option[1].replace("-", "_"))
        if not field:
            raise
        unsaid = {name: True if field.annotation is bool else 1 if name == "header_line" else "..."}
        options = source.options | dict(getattr(error, "answer", None) or unsaid)
        example = f"{key} = {as_toml({'file': source.file, 'options': options})}"
        cause = f"{error.cause}\n  In a scenario, write: {example}"
        raise InputError(cause, file=error.file, place=error.place) from None
