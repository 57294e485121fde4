"""Reads a scenario file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from connectors.documents import parse_json, parse_toml
from connectors.formats import energy_limit_document, is_energy_limit, is_shop, shop_document
from connectors.text_file import read_text
from twin.errors import InputError
from twin.model.base import unknown, validate
from twin.model.scenario import Scenario

SETTINGS_TABLES = ("mqtt", "meters", "storage", "control", "web", "alerts", "simulation")
"""Tables of a scenario file that set up the programs around the scenario."""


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


def orders_file(document: dict[str, Any], path: Path) -> Path | None:
    """The order sheet that the scenario takes its jobs from, if it does."""
    jobs = document.get("jobs")
    return path.parent / jobs if isinstance(jobs, str) else None


def scenario_from(document: dict[str, Any], path: Path) -> Scenario:
    """The scenario in `document`, with the tables that it names, relative to `path`, read in."""
    known = [*Scenario.model_fields, *SETTINGS_TABLES]
    for key in document:
        if key not in known and key != "$schema":
            raise InputError(unknown("key", key, known), file=path)
    keys = {key: value for key, value in document.items() if key in Scenario.model_fields}
    return validate(Scenario, keys, file=path)


def load_scenario(path: Path) -> Scenario:
    """The scenario in a file. Raises InputError."""
    return scenario_from(read_document(path), path)
