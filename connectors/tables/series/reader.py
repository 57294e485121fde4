"""Reads the series of a table, in four steps that each leave their decisions in the notes.

1. Find the table and its parts: `cells.header`, `cells.several_tables`, `recast`.
2. Name the columns and the series: `layout`, `choice`, `gather`, `naming`, `adding`.
3. Decide the time base and the unit: `ordering`, `stamps`, `value_units`, `counters`, `spans`.
4. Check the result: `checks`.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from tempfile import SpooledTemporaryFile
from typing import IO

from connectors.tables.cells.row_sources import Progress
from connectors.tables.cells.several_tables import own_titles, side_by_side, stacked
from connectors.tables.cells.table import Table
from connectors.tables.cells.units import Unit
from connectors.tables.questions import ReaderQuestion
from connectors.tables.series import checks
from connectors.tables.series.adding import Sum, shares_of_meters
from connectors.tables.series.base import Series
from connectors.tables.series.channel import Channel
from connectors.tables.series.choice import Choice, choosing
from connectors.tables.series.counters import looks_like_counter
from connectors.tables.series.gather import Gatherer
from connectors.tables.series.layout import find_layout
from connectors.tables.series.naming import name_texts, named
from connectors.tables.series.recast import recast
from connectors.tables.series.spans import TableSeries
from connectors.tables.series.stamps import Stamps
from twin.errors import InputError

_IN_MEMORY_BYTES = 8 * 2**20

_Gathered = tuple[list[Gatherer], Choice]


@contextmanager
def read_series(
    table: Table,
    progress: Progress | None = None,
    key_unit: Unit | None = None,
    measured: bool = True,
    only_shown: bool = False,
) -> Iterator[list[Series]]:
    """Every series in the table, for as long as the context lasts.

    A `key_unit` says that a scenario's key names the table. Values with no unit then have the
    key's, and times that are small numbers are minutes, as everywhere in a scenario. Values that
    are not `measured`, such as limits, need not look like a meter's. If they are `only_shown`,
    a series that repeats another stays, and a doubtful sign is no question.
    """

    def read(table: Table, progress: Progress | None) -> list[Series]:
        gatherers, choice = _gather_parts(table, partial(_gather, file, key_unit, progress))
        channels = named(_chosen_channels(gatherers, choice))
        if measured:
            channels = _checked(channels, table, are_counted=not (only_shown or key_unit))
        stamps = {g.layout: Stamps(g.layout, g.channels, g.outermost) for g in gatherers}
        has_counter = cache(lambda: any(map(_is_moving_counter, channels)))
        make = partial(TableSeries, among_counters=has_counter, measured=measured)
        adds = _are_added(channels, table)
        series: list[Series] = [make(each, stamps[each.layout], is_term=adds) for each in channels]
        if adds:
            series = [Sum(series, table.notes, table.options.totals == "keep")]
        if table.options.machine:
            _note_other_shares(channels, choice)
            series[0].name = table.options.machine
        return series

    def read_through(trial: Table) -> None:
        deque((spans for series in read(trial, None) for spans in series.spans()), maxlen=0)

    with SpooledTemporaryFile(_IN_MEMORY_BYTES) as file, table.asking_once(read_through):
        yield read(table, progress)


def _gather(
    file: IO[bytes], key_unit: Unit | None, progress: Progress | None, parts: list[Table]
) -> _Gathered:
    choice, gatherers = Choice(parts[0].options.column), []
    for number, part, title in _chosen_parts(parts):
        layout = find_layout(recast(part), 60 if key_unit else 1, choice, number, title)
        gatherers.append(Gatherer(layout, choice, file, key_unit))
        gatherers[-1].gather(progress)
        part.is_interrupted |= layout.table.is_interrupted
        for other in parts:
            other.date_order = other.date_order or layout.table.date_order
    return gatherers, choice


def _checked(channels: list[Channel], table: Table, are_counted: bool) -> list[Channel]:
    """With their signs. If their energy is to be counted, each meter's is there only once."""
    loads = [each for each in channels if each.unit.is_load]
    for twin, first in ({} if table.options.column else checks.twins(loads)).items():
        text = f"{twin.name!r} has the energy of {first.name!r} once more"
        if are_counted or table.options.add:
            channels.remove(twin)
            loads.remove(twin)
            table.notes.assumed(f"{text}, and is left out; {choosing(twin.name)} reads it")
        else:
            table.notes.found(text, step="checks")
    checks.note_totals(loads)
    for channel in loads:
        channel.sign = checks.sign_of(channel, len(loads) == 1, may_ask=are_counted)
    return channels


def _gather_parts(table: Table, gather: Callable[[list[Table]], _Gathered]) -> _Gathered:
    """Looking for parts below one another costs a pass, so that waits for a sign of them."""
    before = table.notes.copy()
    outcome: _Gathered | InputError | None = None
    try:
        if parts := side_by_side(table):
            return gather(parts)
        if table.options.part is None:
            outcome = gather([table])
            if not table.is_interrupted:
                return outcome
    except InputError as fault:
        outcome = fault
    after = table.notes.copy()
    table.notes.take(before)
    if not table.source.names and (parts := stacked(table)):
        return gather(parts)
    table.notes.take(after)
    if isinstance(outcome, InputError):
        raise outcome
    return outcome or gather([table])


def _chosen_parts(parts: list[Table]) -> list[tuple[int, Table, str]]:
    """Each with its number and its own title."""
    options, last = parts[0].options, len(parts)
    found = list(zip(range(1, len(parts) + 1), parts, own_titles(parts), strict=True))
    if options.part and options.part > len(parts):
        raise ReaderQuestion(f"has no part {options.part}; the last is --part {last}", part=last)
    if options.part:
        return [found[options.part - 1]]
    timed = [each for each in found if each[1].named(options.time_column or "") is not None]
    return timed if options.time_column and timed else found


def _chosen_channels(gatherers: list[Gatherer], choice: Choice) -> list[Channel]:
    choice.names()
    chosen = []
    for channel in (each for gatherer in gatherers for each in gatherer.channels):
        if choice.takes(name_texts(channel.layout, channel.labels, channel.column)):
            if channel.fault:
                raise channel.fault
            chosen += [channel] if len(channel.rows) else []
    unitless = [each.units for each in gatherers if each.units.missing]
    if not chosen:
        nothing = InputError("has no row with both a time and a value of power, energy or a price")
        raise unitless[0].question() if unitless else nothing
    for units in unitless:
        units.note_missing()
    return chosen


def _are_added(channels: list[Channel], table: Table) -> bool:
    """On request, or if one machine is to have the phases or registers that were chosen."""
    options, notes, names = table.options, table.notes, [each.name for each in channels]
    if len(names) == 1:
        return False
    listing = ", ".join(map(repr, names[:10])) + ", ..." * (len(names) > 10)
    loads = (each.name for each in channels if each.unit.is_load)
    shares = shares_of_meters(loads)[:10]
    if options.add or (options.machine and options.column and names in (s for _, s in shares)):
        notes.found(f"{listing} are added", "--add")
        return True
    sums = [f"one meter's {what} with {choosing(*own)} --add" for what, own in shares]
    if options.machine:
        adding = f"add {sums[0]}" if sums else "add them with --add"
        answer = {"column": ",".join(shares[0][1])} if shares else {}
        cause = f"--machine needs one series, but there are {listing}; {adding}, or choose one"
        raise ReaderQuestion(f"{cause}, as with {choosing(names[0])}", **answer, add=True)
    for text in sums:
        notes.found(f"you can add what look like {text}", "--add")
    return False


def _note_other_shares(channels: list[Channel], choice: Choice) -> None:
    """A day's register alone has about half of a meter's energy."""
    table = channels[0].layout.table
    chosen = {text for c in channels for text in name_texts(c.layout, c.labels, c.column)}
    for what, own in shares_of_meters(dict.fromkeys([*choice.offered, *table.names])):
        if chosen.intersection(own) and not chosen.issuperset(own):
            text = f"only some of what look like one meter's {what} are read"
            table.notes.assumed(f"{text}; {choosing(*own)} --add reads them all")


def _is_moving_counter(channel: Channel) -> bool:
    rows = next(channel.rows.windows())
    kwh = rows["value"][rows["wall"].argsort(kind="stable")]
    return channel.unit.quantity == "energy" and bool(looks_like_counter(kwh, False))
