"""Telemetry in InfluxDB: the measurements `power`, `interval`, `event` and `notice`."""

from __future__ import annotations

import math
import re
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import pairwise, repeat
from typing import TYPE_CHECKING, Any

from connectors.storage.influx_server import InfluxServer, Refused
from connectors.storage.notices import notice_from_json, notice_to_json
from connectors.storage.settings import StorageSettings
from connectors.storage.store import (
    LATEST_US,
    Batch,
    Store,
    in_order,
    microseconds,
    power_series,
    storable,
    storable_quantity,
)
from twin.control.inputs import Noticed
from twin.telemetry import EVENT_TYPES, Event, PowerSeries

if TYPE_CHECKING:
    from twin.model.arrays import Floats

_ROWS_PER_ANSWER = 100_000
_NOTICE_PART_CHARACTERS = 12_000
"""A string field holds 64 kB."""
_RANGE_TOO_WIDE = re.compile(r"file limit|parquet files|max-select-point", re.IGNORECASE)
_NARROWEST_RANGE_US = 60_000_000


class InfluxStore(Store):
    """One plant's part of a bucket."""

    is_charted = True

    def __init__(self, settings: StorageSettings, plant: str) -> None:
        self._server = InfluxServer(settings)
        self._plant = plant
        self.place = f"{self._server.url}, bucket {settings.influx_bucket}"

    def check(self) -> str:
        self._server.require_destination()
        self.machines()
        return f"InfluxDB {self._server.version()}".strip()

    def write(self, batch: Batch) -> list[str]:
        rejected: list[str] = []
        plant = _tag(self._plant)
        lines = self._power_lines(storable(batch.readings, rejected))
        lines += _event_lines(batch.events, plant)
        for ts, notice in batch.notices:
            text = notice_to_json(notice)
            parts, digest = range(0, len(text), _NOTICE_PART_CHARACTERS), zlib.crc32(text.encode())
            for number, first in enumerate(parts):
                part = _string(text[first : first + _NOTICE_PART_CHARACTERS])
                lines.append(
                    f"notice,kind={notice.kind},part={number},plant={plant} "
                    f"digest={digest}i,json={part},parts={len(parts)}i {_nanoseconds(ts, text)}"
                )
        return rejected + self._server.write(lines)

    def _write_series(self, machine: str, ts_us: list[int], kw: list[float]) -> list[str]:
        return self._server.write(self._power_lines(zip(repeat(machine), ts_us, kw)))

    def _power_lines(self, readings: Iterable[tuple[str, int, float]]) -> list[str]:
        plant = _tag(self._plant)
        return [
            f"power,machine={_tag(machine)},plant={plant} kw={kw!r} {ts_us * 1000}"
            for machine, ts_us, kw in readings
        ]

    def write_intervals(self, means: Mapping[str, Floats], edges: Floats) -> None:
        plant, spans = _tag(self._plant), list(pairwise(edges.tolist()))
        self._server.write(
            [
                f"interval,machine={_tag(meter)},plant={plant} "
                f"kw={kw!r},kwh={kw * (end_ts - ts) / 3600!r} {microseconds(ts) * 1000}"
                for meter, series in means.items()
                for (ts, end_ts), kw in zip(spans, series.tolist(), strict=True)
                if math.isfinite(kw)
            ]
        )

    def machines(self) -> list[str]:
        statement = f'SHOW TAG VALUES FROM "power" WITH KEY = "machine" WHERE {self._ours()}'
        if self._server.version().startswith(("1.", "2.")):
            series = self._server.query(statement)
        else:  # Without a range, InfluxDB 3 looks at the last day only.
            slices = self._slices(statement, "", [(-LATEST_US, LATEST_US)])
            series = [part for answer, _ in slices for part in answer]
        return sorted({_decoded(row[-1]) for part in series for row in part.get("values", ())})

    def span(self) -> tuple[float, float] | None:
        first, last = (self._edge(edge, -LATEST_US, LATEST_US) for edge in ("first", "last"))
        return (first[0][0] / 1e6, last[0][0] / 1e6) if first and last else None

    def power(self, machine: str, since_ts: float, until_ts: float) -> PowerSeries:
        since_us, until_us = microseconds(since_ts), microseconds(until_ts)
        rows = self._edge("last", -LATEST_US, min(since_us, until_us), machine)
        rows += self._rows('"kw" FROM "power"', since_us, until_us, machine)
        series = power_series(rows)
        distinct = series.ts[1:] != series.ts[:-1]
        if distinct.all():
            return series
        keep = [*distinct, True]  # Another writer may use nanoseconds, or further tags.
        return PowerSeries(series.ts[keep], series.kw[keep])

    def events(self, since_ts: float, until_ts: float) -> list[Event]:
        rows = self._rows(
            '"machine", "type", "job", "operation", "product", "operation_id", "quantity", "count"'
            ' FROM "event"',
            microseconds(since_ts),
            microseconds(until_ts),
        )
        events = (
            Event(_decoded(machine), us / 1e6, kind, job and _decoded(job), operation,
                  product and _decoded(product), name and _decoded(name), quantity)
            for us, machine, kind, job, operation, product, name, quantity, _ in rows
            if kind in EVENT_TYPES
        )  # fmt: skip
        return in_order(dict.fromkeys(events))

    def notices(self, since_ts: float, until_ts: float) -> list[Noticed]:
        rows = self._rows(
            '"digest", "parts", "part", "json" FROM "notice"',
            microseconds(since_ts),
            microseconds(until_ts),
        )
        found: dict[tuple[int, int, int], dict[int, str]] = defaultdict(dict)
        for ts_us, digest, count, number, text in rows:
            found[ts_us, digest, count][int(number)] = _decoded(text)
        return [
            Noticed(ts_us / 1e6, notice_from_json("".join(parts[n] for n in range(count))))
            for (ts_us, _, count), parts in sorted(found.items())
            if len(parts) == count
        ]

    def forget_before(self, ts: float) -> int:
        return 0

    def close(self) -> None:
        self._server.close()

    def _edge(self, edge: str, since_us: int, until_us: int, machine: str = "") -> list[Any]:
        """The `first` or `last` reading of a range as one row, or no row."""
        selection = f'{edge}("kw") FROM "power"'
        for rows in self._answers(selection, since_us, until_us, machine, edge == "last"):
            if rows:
                return rows
        return []

    def _rows(self, selection: str, since_us: int, until_us: int, machine: str = "") -> list[Any]:
        return [
            row for rows in self._answers(selection, since_us, until_us, machine) for row in rows
        ]

    def _answers(
        self, selection: str, since_us: int, until_us: int, machine: str, latest_first: bool = False
    ) -> Iterator[list[Any]]:
        """The rows of a range, in as many slices as the server's limits need."""
        ranges = [(since_us, until_us)] if since_us < until_us else []
        statement = f"SELECT {selection} WHERE {self._ours(machine)}"
        limit = f" LIMIT {_ROWS_PER_ANSWER}"
        for series, end_us in self._slices(statement, limit, ranges, latest_first):
            rows = series[0].get("values", []) if series else []
            if len(rows) == _ROWS_PER_ANSWER or (rows and series[0].get("partial")):
                # The cut may fall among the rows of one instant, so that one is asked for again.
                cut_us = max(rows[-1][0], rows[0][0] + 1)
                rows = [row for row in rows if row[0] < cut_us]
                ranges.append((cut_us, end_us))
            yield rows

    def _slices(
        self, statement: str, limit: str, ranges: list[tuple[int, int]], latest_first: bool = False
    ) -> Iterator[tuple[list[dict[str, Any]], int]]:
        """The answer for each range on the stack, and its end. One that is too wide is halved."""
        while ranges:
            since_us, until_us = ranges.pop()
            times = f"time >= {since_us * 1000} AND time < {until_us * 1000}"
            try:
                series = self._server.query(f"{statement} AND {times}{limit}")
            except Refused as refusal:
                narrow = until_us - since_us < _NARROWEST_RANGE_US
                if narrow or not _RANGE_TOO_WIDE.search(str(refusal)):
                    raise
                middle_us = (since_us + until_us) // 2
                halves = [(since_us, middle_us), (middle_us, until_us)]
                ranges += halves if latest_first else halves[::-1]
            else:
                yield series, until_us

    def _ours(self, machine: str = "") -> str:
        """The condition for this plant, and for one meter if it is given."""
        plant = f'"plant" = {_literal(self._plant)}'
        return f'{plant} AND "machine" = {_literal(machine)}' if machine else plant


def _event_lines(events: Iterable[Event], plant: str) -> Iterator[str]:
    """The jobs of one load start at one instant, and no two of them may get the same stamp."""
    owners: dict[tuple[str, int], str] = {}
    for event in sorted(events, key=_work_of):
        fields = "count=1i"
        for key in ("job", "product", "operation_id"):
            if text := getattr(event, key):
                fields += f",{key}={_string(text)}"
        if event.operation is not None:
            fields += f",operation={event.operation}i"
        if (quantity := storable_quantity(event)) is not None:
            fields += f",quantity={quantity!r}"
        tags = f"machine={_tag(event.machine)},plant={plant},type={event.type}"
        work = _work_of(event)
        stamp = _nanoseconds(event.ts, work)
        for _ in range(1000):
            if owners.setdefault((tags, stamp), work) == work:
                break
            stamp += 1 if stamp % 1000 < 999 else -999
        yield f"event,{tags} {fields} {stamp}"


def _work_of(event: Event) -> str:
    work = f"{event.job or ''} {event.operation}"
    return f"{work} {event.operation_id}" if event.operation_id else work


def _nanoseconds(ts: float, identity: str) -> int:
    """Points of one series and instant overwrite each other, so content sets the last digits."""
    return microseconds(ts) * 1000 + zlib.crc32(identity.encode()) % 1000


def _encoded(name: str) -> str:
    """Versions disagree about backslashes and none takes a line break, so these become %XX."""
    return re.sub(r"[\\\n\r\t]|%(?=5C|0A|0D|09|25)", lambda hit: f"%{ord(hit[0]):02X}", name)


def _decoded(text: str) -> str:
    return re.sub(r"%(5C|0A|0D|09|25)", lambda hit: chr(int(hit[1], 16)), text)


@lru_cache(maxsize=65_536)
def _tag(name: str) -> str:
    return re.sub(r"[,= ]", r"\\\g<0>", _encoded(name))


def _string(text: str) -> str:
    return '"' + _encoded(text).replace('"', '\\"') + '"'


def _literal(name: str) -> str:
    """Once encoded, it holds no backslash or line break that could end the quotation."""
    return "'" + _encoded(name).replace("'", "\\'") + "'"
