"""Turns a series' rows into spans of time, each with one value."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from connectors.tables.cells.words import WORDS, says, vocabulary
from connectors.tables.cells.zones import DAY, HOUR
from connectors.tables.questions import ReaderQuestion
from connectors.tables.series import checks
from connectors.tables.series.base import Series, Spans
from connectors.tables.series.channel import Channel
from connectors.tables.series.counters import looks_like_counter, mend, only_resets
from connectors.tables.series.ordering import in_order
from connectors.tables.series.stamps import Stamps, is_regular
from twin.model.arrays import Floats
from twin.telemetry import PowerSeries

_OVERLAP_ROWS = 16
_FEW_ROWS = 12
_STATE_WORDS = vocabulary("changed updated")
_DAILY_WORDS = vocabulary("today daily day heute tag")


class TableSeries(Series):
    """A series as its rows stand in a table."""

    def __init__(
        self,
        channel: Channel,
        stamps: Stamps,
        among_counters: Callable[[], bool],
        measured: bool,
        is_term: bool,
    ) -> None:
        """`among_counters` tells whether the table has a counter that moves.

        A series that `is_term` of a sum may pause while another takes over, which is no gap.
        """
        layout = channel.layout
        super().__init__(channel.name, channel.unit, len(channel.rows), layout.times.elapsed)
        self._channel, self._stamps, self._among_counters = channel, stamps, among_counters
        self._table, self._notes = layout.table, layout.table.notes
        self._is_measured, self._is_term = measured and self.is_load, is_term
        self._on_change = layout.on_change
        self.known_between = layout.on_change or layout.table.options.gaps == "hold"
        self._ends: bool | None = None
        self._is_metered = False

    def spans(self) -> Iterator[Spans]:
        """The series, one stretch of time after another. Raises InputError."""
        windows = map(self._in_order, self._channel.rows.windows())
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

    def _in_order(self, rows: NDArray[np.void]) -> NDArray[np.void]:
        rows["value"] *= self._channel.sign
        is_hourly = self._channel.step_seconds == HOUR and len(self._channel.layout.values) > 1
        if is_hourly and (rows["span"] < HOUR).all() and is_regular(rows["wall"]):
            # An hour's value stands in the row of one of its quarters.
            rows["wall"], rows["span"] = rows["wall"] // HOUR * HOUR, HOUR
        if self._is_measured:
            rows = checks.without_totals(rows, self._channel)
        return in_order(rows, self._channel)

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
            value = value * HOUR / lengths
        spans = (ts - lengths, ts, value) if self._ends else (ts, ts + lengths, value)
        known = ~(np.isnan(value) | self._spikes(value, rows))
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
            raise ReaderQuestion(cause)
        is_slow = self.step_seconds >= checks.METERED_SECONDS
        self._is_metered = is_slow and len(rows) > 2 and is_regular(rows["wall"])
        is_paced = self._is_metered and len(rows) >= _FEW_ROWS
        self.lapses = self.kind == "price" and (self.states_ends or is_paced)
        is_energy = self.kind == "interval"
        in_doubt = is_energy or (self._is_metered and self._is_measured and not self._on_change)
        is_stamped = not (self.states_ends or self.kind == "counter")
        self._ends = is_stamped and self._stamps.are_ends(is_energy, self.step_seconds, in_doubt)

    def _energy_kind(self, rows: NDArray[np.void]) -> str:
        description = self._channel.description
        if says(description, WORDS["counter"]) or "meter reading" in description.lower():
            self._notes.found("energy is read as a counter where its name says so", "--kind")
            return "counter"
        is_daily = self.step_seconds >= DAY - HOUR
        said = self.states_ends or says(description, WORDS["interval"])
        said = said or (is_daily and says(description, _DAILY_WORDS))
        counter = looks_like_counter(rows["value"], said)
        is_state = says(self._channel.layout.times.header, _STATE_WORDS) and not is_daily
        if not (counter or said) and is_state and only_resets(rows["value"]):
            text = "energy that is logged as a state and does not fall is read as a counter"
            self._notes.assumed(f"{text}; --kind interval overrides")
            return "counter"
        if not (counter or said) and rows["value"][0] and not np.ptp(rows["value"]):
            counter = self._among_counters()
            kind = "counter" if counter else "interval"
            self._notes.assumed(f"energy that never changes is read as --kind {kind}")
            return kind
        if counter is None:
            cause = f"the few values of {self.name!r} only rise, as a counter does; say what they"
            cause += " are with --kind counter or --kind interval"
            raise ReaderQuestion(cause, kind="counter")
        kind, verb = ("counter", "keeps") if counter else ("interval", "does not keep")
        is_sure = len(rows) > 50 or (said and not counter)
        note = self._notes.found if is_sure else self._notes.assumed
        note(f"energy that {verb} rising is read as --kind {kind}")
        return kind

    def _lengths(self, rows: NDArray[np.void]) -> Floats:
        """Each row lasts until its neighbour, unless rows are missing in between."""
        step, steps = self.step_seconds, np.diff(rows["wall"])
        outermost = 0 if self._ends else len(steps)
        room = np.insert(steps, outermost, np.inf)
        takes_turns = self._is_term and self._is_metered and not self.known_between
        if given := self._table.options.interval_minutes:
            longest = usual = np.full(len(rows), given * 60)
        elif self.kind == "interval" or self.lapses or takes_turns:
            # The step may change within a table, as when a meter goes from hours to quarters.
            usual = _local_steps(room, step)
            longest = 1.5 * usual
        else:
            usual = _local_steps(room, step) if self._is_metered else np.full(len(rows), step)
            if self._ends and (rows["wall"][0] + rows["offset"][0]) % DAY in steps[:1]:
                usual[0] = steps[0]
            longest = np.insert(np.where(self._silences(rows), 0, np.inf), outermost, 0)
        # A stated end is on the wall clock, which may have been set back within the interval.
        stated = np.where(rows["span"] <= 0, rows["span"] + HOUR, rows["span"]).astype(float)
        stated = _whole_intervals(stated)
        is_stated = (stated > 0) & self.states_ends
        usual, longest = np.where(is_stated, stated, usual), np.where(is_stated, stated, longest)
        gaps = room > longest
        if not self._is_term:
            may_hold = self.kind == "power" and not (given or self.states_ends)
            text = "gaps between rows count as no data" + "; --gaps hold overrides" * may_hold
            self._channel.count(text, rows[gaps & np.isfinite(room) & (room > usual)])
        return np.where(gaps, usual, room)

    def _silences(self, rows: NDArray[np.void]) -> NDArray[np.bool_]:
        """Between which rows a meter was silent for too long to bridge."""
        steps, given = np.diff(rows["wall"]), self._table.options.gaps
        if given == "no-data":
            return steps > max(1.5 * self.step_seconds, HOUR)
        may_be_silent = self.is_load and not self.known_between
        long = (steps > max(10 * self.step_seconds, HOUR)) & may_be_silent
        if not long.any():
            return long
        from twin.learning.readings import Held

        # A meter that reports on change is rightly silent while nothing changes. But a few rows
        # at one pace do not show such a meter, and no work goes on for days without a change.
        held = Held(PowerSeries(rows["wall"], rows["value"]))
        kw = np.abs(rows["value"][1:] if self._ends else rows["value"][:-1])
        is_few = len(rows) < _FEW_ROWS
        is_paced = is_few and np.count_nonzero(steps == self.step_seconds) > 1
        is_endless = (steps > DAY) & (is_few | (kw > 0.3 * kw.max()))
        silent = long & ((held.seconds[held.known][:-1] < steps) | is_paced | is_endless)
        text = "gaps of over an hour hold their power, as the meter seems to report on change"
        bridged = rows[:-1][long & ~silent & (kw > 0)]
        self._channel.count(f"{text}; --gaps no-data overrides", bridged)
        return silent

    def _spikes(self, kw: Floats, rows: NDArray[np.void]) -> NDArray[np.bool_]:
        if not self._is_measured:
            return np.zeros(len(kw), bool)
        return checks.spikes(kw, rows["line"], self.step_seconds, self._channel)

    def _from_counter(self, rows: NDArray[np.void]) -> Spans:
        """The last reading opens a span of no length, which marks where the data ends."""
        kwh, resets = mend(rows["value"])
        sound = ~np.isnan(kwh)
        self._channel.count("counter readings that dip or spike are passed over", rows[~sound])
        self._channel.count("the counter was reset", rows[resets])
        ts = rows["wall"][sound]
        kw = np.diff(kwh[sound]) * HOUR / np.diff(ts)
        kept = np.append(~self._spikes(kw, rows[sound][1:]), True)
        kw = kw[kept[:-1]]
        end_ts = np.append(ts[1:], ts[-1])
        return Spans(ts[kept], end_ts[kept], np.append(kw, kw[-1] if len(kw) else 0.0))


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
