"""Follows the tables of prices and generation as they are edited or replaced."""

from __future__ import annotations

import logging
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from connectors.scenario_file import read_document, scenario_from
from connectors.storage.state.folder import StateFolder
from shopwatt.settings import Configuration, configuration_from
from twin.errors import InputError
from twin.model.scenario import Scenario
from twin.model.series import Steps
from twin.tariff.rates import require_currency

KEYS = ("price_per_kwh", "generation_kw")
SAVED_AS, FORMAT = "supply_tables", 1
POLLS_BEFORE_SHORTENING = 5
KEPT_BEFORE_SECONDS, KEPT_AFTER_SECONDS = 3 * 86_400, 62 * 86_400

Pairs = list[tuple[float, float | None]]
"""Epoch seconds, and the value from then on."""

log = logging.getLogger(__name__)


class SupplyTables:
    """A table that cannot be read changes nothing. One that begins later keeps what came before."""

    def __init__(self, configuration: Configuration, folder: StateFolder) -> None:
        self._scenario, self._folder, path = configuration.scenario, folder, configuration.path
        sources = _sources(read_document(path)) if path else {}
        self._saved = _saved(folder)
        self._tables = {key: _Table(key, each, path or Path()) for key, each in sources.items()}

    @property
    def problem(self) -> str | None:
        """Why a table as it stands is not being followed."""
        return next((table.problem for table in self._tables.values() if table.problem), None)

    def follow(self, apply: Callable[[str, Steps], None], now_ts: float) -> None:
        """Pass on each series that has changed. Call it every second or so."""
        for key, table in self._tables.items():
            if (read := table.poll(self._scenario)) is None:
                continue
            earlier = [(ts, value) for ts, value in self._saved.get(key, ()) if ts < read[0][0]]
            pairs = earlier + read
            series, timebase = _as_series(pairs), self._scenario.timebase
            if key == "price_per_kwh":
                apply(key, Steps.of_prices(series, timebase))
            else:
                apply(key, Steps.of(series, timebase, 0.0))
            log.info("Read %s: %d values", table.file, len(read))
            first = sum(ts <= now_ts - KEPT_BEFORE_SECONDS for ts, _ in pairs[1:])
            kept = [pair for pair in pairs[first:] if pair[0] < now_ts + KEPT_AFTER_SECONDS]
            self._saved[key] = kept
            self._folder.put(SAVED_AS, {"format": FORMAT, "series": self._saved})


class _Table:
    """A file is read once it looks the same at two polls in a row.

    Half of a CSV file can be a valid table, so one that ends sooner must last a few polls more.
    """

    def __init__(self, key: str, source: Any, scenario_path: Path) -> None:
        self._key, self._source, self._scenario_path = key, source, scenario_path
        name = source if isinstance(source, str) else source["file"]
        self.file = scenario_path.parent / name.replace("\\", "/")
        self.problem: str | None = None
        self._seen, self._steady_polls, self._done = self._look(), 0, False
        self._read: Pairs | None = None
        self._last_ts = 0.0

    def poll(self, scenario: Scenario) -> Pairs | None:
        if (seen := self._look()) != self._seen:
            self._seen, self._steady_polls, self._done, self._read = seen, 0, False, None
            return None
        self._steady_polls += 1
        if self._done:
            return None
        try:
            self._read = self._read or _read(self._key, self._source, scenario, self._scenario_path)
        except InputError as error:
            self.problem, self._done = f"The last good values are used, because of {error}", True
            return None
        is_shorter = self._read[-1][0] < self._last_ts
        if self._look() != seen or (is_shorter and self._steady_polls < POLLS_BEFORE_SHORTENING):
            return None
        read, self._read = self._read, None
        self.problem, self._done, self._last_ts = None, True, read[-1][0]
        return read

    def _look(self) -> tuple[int, int, int, int] | None:
        try:
            status = self.file.stat()
        except OSError:
            return None
        return status.st_ino, status.st_mtime_ns, status.st_size, status.st_mode


def with_last_good_tables(document: dict[str, Any], path: Path) -> dict[str, Any]:
    """The document, with the saved values in place of each followed table that cannot be read."""
    own = {key: each for key, each in document.items() if key in ("name", "timezone", "storage")}
    configuration = configuration_from(own, path)
    scenario = configuration.scenario.model_copy(update={"start": datetime.now(UTC)})
    for key, source in _sources(document).items():
        try:
            _read(key, source, scenario, path)
        except InputError:
            folder = StateFolder(configuration.storage.folder(scenario.name))
            if pairs := _saved(folder).get(key):
                document = document | {"supply": document["supply"] | {key: _as_series(pairs)}}
    return document


def _sources(document: dict[str, Any]) -> dict[str, Any]:
    supply = document.get("supply")
    named = supply.items() if isinstance(supply, dict) else ()
    return {key: each for key, each in named if key in KEYS and isinstance(each, str | dict)}


def _saved(folder: StateFolder) -> dict[str, Pairs]:
    saved = folder.get(SAVED_AS) or {}
    return saved["series"] if saved.get("format") == FORMAT else {}


def _read(key: str, source: Any, scenario: Scenario, path: Path) -> Pairs:
    read = scenario_from({"timezone": scenario.timezone, "supply": {key: source}}, path)
    require_currency(scenario.tariff, read.supply.price_currency, f"supply.{key}")
    pairs = [(scenario.timebase.ts(moment), value) for moment, value in getattr(read.supply, key)]
    return sorted(pairs, key=lambda pair: pair[0])


def _as_series(pairs: Pairs) -> list[Any]:
    return [(datetime.fromtimestamp(ts, UTC), value) for ts, value in pairs]
