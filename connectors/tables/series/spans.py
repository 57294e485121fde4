"""Turns a series' rows into spans of time, each with one value."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from connectors.tables.cells import words
from connectors.tables.cells.zones import DAY, wall_text
from connectors.tables.series.counters import looks_like_counter, mend
from connectors.tables.series.gather import Channel
from connectors.tables.series.layout import COUNTER_WORDS, INTERVAL_WORDS, Layout
from connectors.tables.series.readings import closed, filled
from twin.errors import InputError
from twin.telemetry import PowerSeries

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from twin.model.arrays import Floats

_HOUR = 3600
_OVERLAP_ROWS = 16
_READ_AT_WORDS = words.vocabulary("messzeitpunkt ablesezeitpunkt")


class Spans(NamedTuple):
    """In order of time. Power, energy and counters all become kW; prices are per kWh."""

    start_ts: Floats
    end_ts: Floats
    value: Floats


class Series:
    """One series of a table."""

    def __init__(
        self, channel: Channel, layout: Layout, among_counters: Callable[[], bool]
    ) -> None:
        """`among_counters` tells whether the table has a counter that moves."""
        self.name, self.unit = channel.name, channel.unit
        self.rows = len(channel.rows)
        self.kind: str = channel.unit.quantity
        """After `spans`, energy is known to be `interval` or `counter`."""
        self.step_seconds = 0.0
        """The usual time between rows, after `spans`."""
        self.elapsed = layout.times.elapsed
        self.states_ends = False
        """Whether the table gives each row's end, after `spans`."""
        self._channel, self._times = channel, layout.times
        self._table, self._notes = layout.times.table, layout.times.table.notes
        self._header = " ".join(self._table.names[column] for column in layout.times.columns)
        self._ends: bool | None = None
        self._sign_of_ends = ""
        self._on_change, self._among_counters = layout.on_change, among_counters

    @property
    def is_load(self) -> bool:
        """Whether the values are kW."""
        return self.unit.quantity in ("power", "energy")

    def spans(self) -> Iterator[Spans]:
        """The series, one stretch of time after another. Raises InputError."""
        windows = (self._in_order(rows) for rows in self._channel.rows.windows())
        pending, done_ts = next(windows), -np.inf
        for following in windows:
            if len(pending) > 4 * _OVERLAP_ROWS:
                # A row's span depends on its neighbours, so the rows around a cut are read twice.
                spans = self._spans(pending)
                cut_ts = pending["wall"][-_OVERLAP_ROWS]
                yield _between(spans, done_ts, cut_ts)
                pending, done_ts = pending[-2 * _OVERLAP_ROWS :], cut_ts
            pending = np.concatenate((pending, following))
        yield _between(self._spans(pending), done_ts, np.inf)

    def whole(self) -> Spans:
        """The series at once."""
        return Spans(*map(np.concatenate, zip(*self.spans(), strict=True)))

    def readings(self) -> Iterator[PowerSeries]:
        """A load's spans as a history has them: readings that hold until the next."""
        for spans in self.spans():
            is_known_between = self.kind != "power" or self._on_change
            readings = filled(*spans, self.step_seconds if is_known_between else np.inf)
            is_last = self.kind == "counter" and (spans.start_ts == spans.end_ts).any()
            yield closed(readings) if is_last else readings

    def _in_order(self, rows: NDArray[np.void]) -> NDArray[np.void]:
        """The rows by time, one for each instant. `wall` becomes UTC, and `offset` is filled."""
        self._move_closing_midnights(rows)
        placed = self._times.place(rows, distinct=True)
        if placed.ends:
            self._sign_of_ends = "that is how the change of the clock is written"
        rows["offset"], rows["wall"] = rows["wall"] - placed.ts, placed.ts
        if len(placed.skipped):
            real = placed.skipped[rows["value"][placed.skipped] != 0]
            if len(real) and not self._table.options.skip_bad:
                stamp = rows[real[0]].copy()
                stamp["wall"] += stamp["offset"]
                raise self._times.never_was(stamp)
            self._count(
                "rows in the hour that the clock skipped are left out", rows[placed.skipped]
            )
            rows = np.delete(rows, placed.skipped)
        steps = np.diff(rows["wall"])
        if (steps < 0).any():
            self._notes.found("rows are out of order and were sorted by time")
            rows = rows[np.argsort(rows["wall"], kind="stable")]
        return self._without_repeats(rows)

    def _move_closing_midnights(self, rows: NDArray[np.void]) -> None:
        """Some meters close a day with 00:00 under that day's date."""
        wall = rows["wall"]
        midnight = np.flatnonzero(wall % DAY == 0)
        forwards = np.sign(np.diff(wall)).sum() >= 0
        before = midnight + (-1 if forwards else 1)
        inside = (before >= 0) & (before < len(wall))
        midnight, lead = midnight[inside], wall[before[inside]] - wall[midnight[inside]]
        after = np.clip(midnight + (1 if forwards else -1), 0, len(wall) - 1)
        day_goes_on = (wall[after] > wall[midnight]) & (wall[after] < wall[midnight] + DAY)
        closing = midnight[(lead >= DAY - _HOUR) & (lead < DAY) & ~day_goes_on]
        if len(closing) * 2 > len(midnight):
            wall[closing] += DAY
            self._sign_of_ends = "each day closes with 00:00 under its own date"

    def _without_repeats(self, rows: NDArray[np.void]) -> NDArray[np.void]:
        repeated = np.flatnonzero(np.diff(rows["wall"]) == 0)
        if not len(repeated):
            return rows
        differing = rows[repeated[rows["value"][repeated] != rows["value"][repeated + 1]] + 1]
        if len(repeated) > max(10, 0.7 * len(rows)):
            first = rows[repeated[0] + 1]
            cause = (
                f"{wall_text(first['wall'] + first['offset'])} comes many times; give each row its "
                "time of day as 06:15, or name what tells the rows apart with --machine-column"
            )
            raise InputError(cause, place=f"line {first['line']}")
        if len(differing):
            self._require_true_repeats(differing, len(rows))
        self._count("of rows with the same time, the last is kept", rows[repeated + 1])
        return np.delete(rows, repeated)

    def _require_true_repeats(self, differing: NDArray[np.void], count: int) -> None:
        """Two values for one instant are a correction, unless they follow a pattern."""
        wall = differing["wall"] + differing["offset"]
        weekday, month = (
            (wall // DAY + 3) % 7,
            wall.astype("M8[s]").astype("M8[M]").astype(int) % 12 + 1,
        )
        in_doubled_hour = (weekday == 6) & np.isin(month, (4, 10, 11)) & (wall % DAY <= 4 * _HOUR)
        cause = f"{wall_text(wall[0])} comes twice with different values"
        if in_doubled_hour.all() and self._times.has_local_times:
            cause += ", as when the clocks go back; give the table's zone with --timezone"
        elif len(differing) > max(2, count / 4):
            cause += ", as do many times; --machine-column names what tells such rows apart"
        else:
            return
        raise InputError(cause, place=f"line {differing['line'][0]}")

    def _spans(self, rows: NDArray[np.void]) -> Spans:
        ts, value = rows["wall"], rows["value"]
        if not len(ts):
            return Spans(ts, ts, value)
        if self._ends is None:
            self._settle(rows)
        if self.kind == "counter":
            return self._from_counter(rows)
        lengths = self._lengths(rows)
        if self.kind == "interval":
            value = value * _HOUR / lengths
        spans = (ts - lengths, ts, value) if self._ends else (ts, ts + lengths, value)
        known = ~np.isnan(value)
        return Spans(*(part[known] for part in spans))

    def _settle(self, rows: NDArray[np.void]) -> None:
        """Decide the step, the kind of energy, and which end of its interval a time marks."""
        options, steps = self._table.options, np.diff(rows["wall"])
        stated = _whole_intervals(rows["span"][rows["span"] > 0])
        self.states_ends = bool(len(stated))
        usual = stated if len(stated) else steps
        self.step_seconds = float(np.sort(usual)[(len(usual) - 1) // 2]) if len(usual) else 0.0
        if self.kind == "energy":
            self.kind = options.kind or self._energy_kind(rows)
        elif self.kind == "power" and options.unit and looks_like_counter(rows["value"], True):
            self._notes.assumed(f"{self.name!r} keeps rising; if it is a counter, give --unit kWh")
        if not self.step_seconds and options.interval_minutes:
            self.step_seconds = options.interval_minutes * 60
        if self.kind == "interval" and not self.step_seconds:
            cause = f"{self.name!r} has one row of energy; --interval-minutes gives its length"
            raise InputError(cause)
        if self.states_ends or self.kind == "counter":
            self._ends = False
        else:
            self._ends = options.stamps == "end" if options.stamps else self._are_ends(rows)

    def _energy_kind(self, rows: NDArray[np.void]) -> str:
        description = self._channel.description
        if words.says(description, COUNTER_WORDS) or "meter reading" in description.lower():
            return "counter"
        said = self.states_ends or words.says(description, INTERVAL_WORDS)
        counter = looks_like_counter(rows["value"], said)
        if not counter and words.says(self._header, frozenset({"changed", "updated"})):
            counter = not said
        if not (counter or said) and rows["value"][0] and not np.ptp(rows["value"]):
            counter = self._among_counters()
            kind = "counter" if counter else "interval"
            self._notes.assumed(f"energy that never changes is read as --kind {kind}")
            return kind
        if counter is None:
            raise InputError(
                f"the few values of {self.name!r} only rise, so they may be a counter or energy "
                "per interval; say which with --kind counter or --kind interval"
            )
        reading = (
            "keeps rising is read as a counter"
            if counter
            else "does not keep rising is read as per interval"
        )
        (self._notes.found if len(rows) > 50 else self._notes.assumed)(
            f"energy that {reading}; --kind overrides"
        )
        return "counter" if counter else "interval"

    def _are_ends(self, rows: NDArray[np.void]) -> bool:
        step, header = self.step_seconds, self._header
        first, last = (rows["wall"][[0, -1]] + rows["offset"][[0, -1]]) % DAY
        on_step = np.count_nonzero(np.diff(rows["wall"]) == step)
        regular = 300 <= step < DAY and on_step > 0.9 * (len(rows) - 1)
        if words.says(header, words.START_WORDS):
            return False
        if words.says(header, words.END_WORDS):
            sign = "the header says so"
        elif self.kind == "interval" and words.says(header, _READ_AT_WORDS):
            sign = "the header calls them the times of reading"
        elif header.lower() == "ts" and self.kind != "interval":
            return False
        elif regular and self._sign_of_ends:
            sign = self._sign_of_ends
        elif regular and first == step and last == 0 and not self.elapsed:
            sign = "they run from one step after midnight to midnight"
        else:
            if self.kind == "interval":
                whole_days = first == 0 and (last + step) % DAY == 0
                (self._notes.found if whole_days else self._notes.assumed)(
                    "times are read as the starts of their intervals; --stamps end overrides"
                )
            return False
        self._notes.found(f"times are the ends of their intervals: {sign}; --stamps overrides")
        return True

    def _lengths(self, rows: NDArray[np.void]) -> Floats:
        """Each row lasts until its neighbour, unless rows are missing in between."""
        step, steps = self.step_seconds, np.diff(rows["wall"])
        outermost = 0 if self._ends else len(steps)
        room = np.insert(steps, outermost, np.inf)
        if given := self._table.options.interval_minutes:
            longest = usual = np.full(len(rows), given * 60)
        elif self.kind == "interval":
            # The step may change within a table, as when a meter goes from hours to quarters.
            usual = _local_steps(room, step)
            longest = 1.5 * usual
        else:
            usual = np.full(len(rows), step)
            longest = np.insert(np.where(self._silences(rows), 0, np.inf), outermost, 0)
        # A stated end is on the wall clock, which may have been set back within the interval.
        stated = np.where(rows["span"] <= 0, rows["span"] + _HOUR, rows["span"]).astype(float)
        stated = _whole_intervals(stated)
        is_stated = (stated > 0) & self.states_ends
        usual, longest = np.where(is_stated, stated, usual), np.where(is_stated, stated, longest)
        gaps = room > longest
        self._count("gaps between rows count as no data", rows[gaps & np.isfinite(room)])
        return np.where(gaps, usual, room)

    def _silences(self, rows: NDArray[np.void]) -> NDArray[np.bool_]:
        """Between which rows a meter was silent for too long to bridge."""
        steps = np.diff(rows["wall"])
        may_be_silent = self.is_load and not self._on_change
        long = (steps > max(10 * self.step_seconds, _HOUR)) & may_be_silent
        if not long.any():
            return long
        from twin.learning.readings import Held

        # A meter that reports on change is rightly silent while nothing changes.
        held = Held(PowerSeries(rows["wall"], rows["value"]))
        return long & (held.seconds[held.known][:-1] < steps)

    def _from_counter(self, rows: NDArray[np.void]) -> Spans:
        """The last reading opens a span of no length, which marks where the data ends."""
        kwh, resets = mend(rows["value"])
        sound = ~np.isnan(kwh)
        self._count("counter readings that dip or spike are passed over", rows[~sound])
        self._count("the counter was reset", rows[resets])
        ts = rows["wall"][sound]
        kw = np.diff(kwh[sound]) * _HOUR / np.diff(ts)
        return Spans(ts, np.append(ts[1:], ts[-1]), np.append(kw, kw[-1] if len(kw) else 0.0))

    def _count(self, text: str, rows: NDArray[np.void]) -> None:
        if len(rows):
            self._notes.count(text, len(rows), int(rows["line"].min()))


def _whole_intervals(seconds: Floats) -> Floats:
    """An end such as 00:14 or 00:14:59 means the whole quarter."""
    return np.where(seconds % 300 >= 240, np.ceil(seconds / 300) * 300, seconds)


def _local_steps(room: Floats, step: float) -> Floats:
    """The step in force at each row: that of the nearest four equal steps in a row, before it."""
    steady = np.zeros(len(room), bool)
    same = np.isclose(room[1:], room[:-1], rtol=0.05)
    opens_run = same[2:] & same[1:-1] & same[:-2]
    for later in range(4):
        steady[later : later + len(opens_run)] |= opens_run
    if not steady.any():
        return np.full(len(room), step)
    latest = np.maximum.accumulate(np.where(steady, np.arange(len(room)), steady.argmax()))
    return room[latest]


def _between(spans: Spans, since_ts: float, until_ts: float) -> Spans:
    first, last = np.searchsorted(spans.start_ts, [since_ts, until_ts])
    return Spans(*(part[first:last] for part in spans))
