"""A table as one of a scenario's series: a limit, base load, generation, prices or carbon."""

from __future__ import annotations

import math
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from connectors.tables.cells import words
from connectors.tables.cells.table import open_table
from connectors.tables.cells.units import KW, Unit
from connectors.tables.notes import Notes
from connectors.tables.options import TableOptions
from connectors.tables.series.base import Series, Spans
from connectors.tables.series.choice import choosing
from connectors.tables.series.reader import read_series
from twin.errors import InputError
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


def read_supply(
    path: Path, key: str, options: TableOptions, timebase: Timebase
) -> tuple[Pairs, list[str]]:
    """The pairs for the supply's `key`, and what was assumed on the way."""
    unit = _UNITS.get(key, KW)
    with (
        open_table(path, options) as table,
        read_series(table, None, unit, "limit" not in key) as found,
    ):
        series = _choose(found, key, unit, table.notes)
        if series.rows > MOST_VALUES:
            raise InputError(f"has {series.rows:,} values; a scenario takes {MOST_VALUES:,}")
        start_ts, end_ts, values = spans = series.whole()
        if not len(values):
            raise InputError("has no row with both a time and a value")
    warnings = [text for text in table.notes.warnings if not text.startswith("gaps")]
    if key == "generation_kw" and values.sum() < 0:
        warnings.append("generation is mostly negative, so it adds to the load")
    times, held = _steps(spans, lapses=series.states_ends and key in _LAPSING)
    if series.elapsed:
        return [(ts / 60, value) for ts, value in zip(times, held, strict=True)], warnings
    if timebase.start_ts is not None and "limit" not in key:
        if timebase.start_ts < start_ts[0]:
            since = local_iso(start_ts[0], timebase.zone)
            warnings.append(f"begins at {since}, after the start; until then the value is 0")
        elif timebase.start_ts > end_ts[-1]:
            until = local_iso(end_ts[-1], timebase.zone)
            warnings.append(f"ends at {until}, before the start; check its dates")
    moments = (datetime.fromtimestamp(ts, UTC) for ts in times)
    return list(zip(moments, held, strict=True)), warnings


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
    if len(fitting) == 1:
        return fitting[0]
    exact = [s for s in fitting if words.words(s.name) in (words.words(key), words.words(key)[:-1])]
    worded = exact or [s for s in fitting if words.says(s.name, words.vocabulary(_WORDS[key]))]
    if len(worded) != 1:
        names = ", ".join(repr(series.name) for series in fitting[:10])
        raise InputError(
            f"holds several series: {names}; choose one, as with {choosing(fitting[0].name)}"
            + ", or add them with --add" * (unit is KW)
        )
    if not exact:
        notes.assumed(f"of its series, {worded[0].name!r} is read; --column chooses another")
    return worded[0]
