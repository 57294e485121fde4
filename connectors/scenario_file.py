"""Reads a scenario file."""

from __future__ import annotations

import json
import tomllib
from pathlib import Path
from typing import Any

from twin.errors import InputError
from twin.model.base import validate
from twin.model.scenario import Scenario

SETTINGS_TABLES = ("mqtt", "meters", "storage", "control", "web", "alerts", "simulation")
"""Tables of a scenario file that set up the programs around the scenario."""


def read_document(path: Path) -> dict[str, Any]:
    """The keys of a TOML or JSON file."""
    try:
        text = path.read_text(encoding="utf-8-sig")
        document = json.loads(text) if path.suffix.lower() == ".json" else tomllib.loads(text)
    except (OSError, ValueError) as error:
        raise InputError(getattr(error, "strerror", None) or str(error), file=path) from None
    if not isinstance(document, dict):
        raise InputError("expected a table of keys", file=path)
    return document


def scenario_from(document: dict[str, Any], path: Path) -> Scenario:
    """The scenario in `document`, with the tables that it names, relative to `path`, read in."""
    keys = {key: value for key, value in document.items() if key not in SETTINGS_TABLES}
    return validate(Scenario, keys, file=path)


def load_scenario(path: Path) -> Scenario:
    """The scenario in a file. Raises InputError."""
    return scenario_from(read_document(path), path)
