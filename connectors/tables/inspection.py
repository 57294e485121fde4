"""How a table was understood."""

from __future__ import annotations

from itertools import chain
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from connectors.tables.cells.row_sources import Progress
from connectors.tables.cells.table import Table, open_table
from connectors.tables.cells.times import LATEST_TS
from connectors.tables.events import holds_events, read_events
from connectors.tables.options import TableOptions
from connectors.tables.orders import describe_sheet
from connectors.tables.series.base import Series
from connectors.tables.series.reader import read_series
from twin.model.timebase import local_iso


def inspect_table(
    path: Path, options: TableOptions, progress: Progress | None = None
) -> dict[str, Any]:
    """What the table holds and how that was decided, as JSON."""
    zone = ZoneInfo(options.timezone or "UTC")
    with open_table(path, options) as table:
        if not table.source.names and (sheet := describe_sheet(path, options)):
            return sheet
        if holds_events(table):
            events = _events(table, zone, progress)
            return {"kind": "events", "series": [], "events": events} | table.notes.as_json()
        with read_series(table, progress, only_shown=True) as found:
            series = [_series(each, zone) for each in found]
    return {"kind": "series", "series": series} | table.notes.as_json()


def _series(series: Series, zone: ZoneInfo) -> dict[str, Any]:
    readings, hours, area = 0, 0.0, 0.0
    lowest, highest, first_ts, last_ts = np.inf, -np.inf, np.inf, -np.inf
    for start_ts, end_ts, value in series.spans():
        readings += len(value)
        hours += float((end_ts - start_ts).sum()) / 3600
        area += float(((end_ts - start_ts) * value).sum()) / 3600
        lowest, highest = value.min(initial=lowest), value.max(initial=highest)
        first_ts, last_ts = start_ts.min(initial=first_ts), end_ts.max(initial=last_ts)

    def shown(number: float) -> float | None:
        return float(f"{number:.10g}") + 0.0 if readings else None

    return {
        "name": series.name,
        "readings": readings,
        "kwh": shown(area) if series.is_load else None,
        "peak_kw": shown(highest) if series.is_load else None,
        "kind": series.kind,
        "unit": series.unit.text,
        "step_seconds": round(series.step_seconds, 3),
        "start": local_iso(first_ts, zone) if readings else None,
        "end": local_iso(min(last_ts, LATEST_TS), zone) if readings else None,
        "lowest": shown(lowest),
        "mean": shown(area / hours if hours else highest),
        "highest": shown(highest),
    }


def _events(table: Table, zone: ZoneInfo, progress: Progress | None) -> list[dict[str, Any]]:
    found: dict[str, dict[str, Any]] = {}
    for machine, ts, kind, *_ in chain.from_iterable(read_events(table, progress)):
        own = found.setdefault(machine, {"machine": machine, "types": {}, "start": ts, "end": ts})
        own["types"][kind] = own["types"].get(kind, 0) + 1
        own["start"], own["end"] = min(own["start"], ts), max(own["end"], ts)
    return [own | {k: local_iso(own[k], zone) for k in ("start", "end")} for own in found.values()]
