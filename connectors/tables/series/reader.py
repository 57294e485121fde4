"""Reads the series of a table."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from tempfile import SpooledTemporaryFile

from connectors.tables.cells.sources import Progress
from connectors.tables.cells.table import Table
from connectors.tables.cells.units import Unit
from connectors.tables.series.counters import looks_like_counter
from connectors.tables.series.gather import Channel, Gatherer
from connectors.tables.series.layout import find_layout
from connectors.tables.series.recast import recast
from connectors.tables.series.spans import Series

_IN_MEMORY_BYTES = 8 * 2**20


@contextmanager
def read_series(
    table: Table, progress: Progress | None = None, key_unit: Unit | None = None
) -> Iterator[list[Series]]:
    """Every series in the table, for as long as the context lasts.

    A `key_unit` says that a scenario's key names the table. Values with no unit then have the
    key's, and times that are small numbers are minutes, as everywhere in a scenario.
    """
    table = recast(table)
    layout = find_layout(table, elapsed_seconds=60 if key_unit else 1)
    with SpooledTemporaryFile(_IN_MEMORY_BYTES) as file:
        channels = Gatherer(table, layout, file, key_unit).gather(progress)
        has_counter = cache(lambda: any(map(_is_moving_counter, channels)))
        yield [Series(channel, layout, has_counter) for channel in channels]


def _is_moving_counter(channel: Channel) -> bool:
    rows = next(channel.rows.windows())
    kwh = rows["value"][rows["wall"].argsort(kind="stable")]
    return channel.unit.quantity == "energy" and bool(looks_like_counter(kwh, False))
