"""A table as one of a scenario's series: a limit, base load, generation, prices or carbon."""

from __future__ import annotations

import math
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from connectors.tables.cells import words
from connectors.tables.cells.table import open_table
from connectors.tables.cells.units import KW, Unit
from connectors.tables.notes import Notes
from connectors.tables.options import TableOptions
from connectors.tables.questions import ReaderQuestion
from connectors.tables.series.base import Series, Spans
from connectors.tables.series.choice import choosing
from connectors.tables.series.reader import read_series
from twin.errors import InputError
from twin.model.series import Steps
from twin.model.timebase import Timebase, local_iso

MOST_VALUES = 600_000

_UNITS = {
    "price_per_kwh": Unit("price", 1, "per kWh"),
    "carbon_g_per_kwh": Unit("carbon", 1, "g/kWh"),
}
_WORDS = {
    "limit_kw": "limit cap grenze",
    "demand_limit_kw": "demand",
    "base_kw": "base load consumption usage verbrauch last grundlast",
    "generation_kw": "generation pv solar production yield erzeugung ertrag produktion",
    "price_per_kwh": "price preis prix precio prijs",
    "carbon_g_per_kwh": "carbon co2 intensity",
}

_LAPSING = ("limit_kw", "demand_limit_kw", "generation_kw")
"""Outside the stated spans of its rows such a series is absent. Others keep their last value."""

Pairs = list[tuple[datetime | float, float | None]]


class SupplyTable(NamedTuple):
    """What a table gives one of the supply's series."""

    pairs: Pairs
    warnings: list[str]
    """What was assumed on the way."""
    currency: str | None


def read_supply(path: Path, key: str, options: TableOptions, timebase: Timebase) -> SupplyTable:
    """The pairs for the supply's `key`. A price is None wherever the table does not give it."""
    series, spans, warnings = _read(path, key, options)
    start_ts, end_ts, values = spans
    is_price = key == "price_per_kwh"
    if key == "generation_kw" and values.sum() < 0:
        warnings.append("generation is mostly negative, so it adds to the load")
    times, held = _steps(spans, series.lapses or (series.states_ends and key in _LAPSING))
    if is_price:
        times, held = [times[0], *times], [None, *held]
    moments: Iterable[datetime | float]
    if series.elapsed:
        moments = (ts / 60 for ts in times)
    else:
        moments = (datetime.fromtimestamp(ts, UTC) for ts in times)
    if timebase.start_ts is not None and not (series.elapsed or is_price or "limit" in key):
        if timebase.start_ts < start_ts[0]:
            since = local_iso(start_ts[0], timebase.zone)
            warnings.append(f"begins at {since}, after the start; until then the value is 0")
        elif timebase.start_ts > end_ts[-1]:
            until = local_iso(end_ts[-1], timebase.zone)
            warnings.append(f"ends at {until}, before the start; check its dates")
    return SupplyTable(list(zip(moments, held, strict=True)), warnings, series.unit.currency)


def read_known(path: Path, key: str, options: TableOptions) -> tuple[Steps, list[str]]:
    """A series in minutes from 1970 that is NaN outside the table's rows, and what was assumed."""
    series, spans, warnings = _read(path, key, options)
    if series.elapsed:
        raise InputError("has no dates", file=path)
    times, held = _steps(spans, lapses=True)
    return Steps(np.array(times) / 60, np.array([None, *held], dtype=float)), warnings


def _read(path: Path, key: str, options: TableOptions) -> tuple[Series, Spans, list[str]]:
    unit = _UNITS.get(key, KW)
    with (
        open_table(path, options) as table,
        read_series(table, None, unit, "limit" not in key) as found,
    ):
        series = _choose(found, key, unit, table.notes)
        if series.rows > MOST_VALUES:
            raise InputError(f"has {series.rows:,} values; a scenario takes {MOST_VALUES:,}")
        if not len((spans := series.whole()).value):
            raise InputError("has no row with both a time and a value")
    return series, spans, [text for text in table.notes.warnings if not text.startswith("gaps")]


def _steps(spans: Spans, lapses: bool) -> tuple[list[float], list[float | None]]:
    """The times at which the value changes, and what it becomes."""
    times, values = spans.start_ts, spans.value
    if lapses:
        gaps = np.flatnonzero(spans.end_ts < np.append(times[1:], np.inf))
        times, values = (
            np.insert(times, gaps + 1, spans.end_ts[gaps]),
            np.insert(values, gaps + 1, np.nan),
        )
    changes = np.flatnonzero(np.diff(values, prepend=np.nan))
    return times[changes].tolist(), [None if math.isnan(v) else v for v in values[changes].tolist()]


def _choose(found: list[Series], key: str, unit: Unit, notes: Notes) -> Series:
    fitting = [s for s in found if (s.is_load if unit is KW else s.unit.quantity == unit.quantity)]
    if not fitting:
        held = ", ".join(f"{series.name!r} in {series.unit.text}" for series in found[:10])
        raise InputError(f"holds {held}, but no {unit.quantity}; --unit overrides")
    # Neighbouring markets often have one price all day.
    is_pair = unit is not KW and len(fitting) == 2
    if len(fitting) == 1 or (is_pair and np.array_equal(fitting[0].whole(), fitting[1].whole())):
        return fitting[0]
    exact = [s for s in fitting if words.words(s.name) in (words.words(key), words.words(key)[:-1])]
    worded = exact or [s for s in fitting if words.says(s.name, words.vocabulary(_WORDS[key]))]
    if len(worded) != 1:
        names = ", ".join(repr(series.name) for series in fitting[:10])
        cause = f"holds several series: {names}; choose one, as with {choosing(fitting[0].name)}"
        raise ReaderQuestion(
            cause + ", or add them with --add" * (unit is KW), column=fitting[0].name
        )
    if not exact:
        notes.assumed(f"of its series, {worded[0].name!r} is read; --column chooses another")
    return worded[0]
