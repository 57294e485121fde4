"""Names the series, and joins the rows that belong to one."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable

from connectors.tables.cells.units import is_only_a_unit, without_unit
from connectors.tables.series.channel import Channel
from connectors.tables.series.layout import TableLayout
from connectors.tables.series.value_columns import series_name

_COARSER = 1.9


def named(channels: list[Channel]) -> list[Channel]:
    """One for each series, each with a name of its own."""
    parts: dict[TableLayout, list[Channel]] = {}
    for channel in channels:
        parts.setdefault(channel.layout, []).append(channel)
    channels = [each for own in parts.values() for each in _named(_without_case_twins(own))]
    if len(parts) > 1:
        channels = _joined(_finest(channels), lambda each: (each.name, each.unit), _continues)
        uses = Counter(channel.name for channel in channels)
        for channel in (each for each in channels if uses[each.name] > 1):
            is_plain = not without_unit(channel.name) or channel.name.lower() in ("value", "wert")
            channel.name = f"{channel.layout.part_name} {'' if is_plain else channel.name}".strip()
    used: Counter[str] = Counter()
    for channel in channels:
        used[name := channel.name] += 1
        channel.name = name if used[name] == 1 else f"{name} ({used[name]})"
    return channels


def name_texts(layout: TableLayout, labels: tuple[str, ...], column: int) -> list[str]:
    """All that a series' name may be made of, in the order in which it would stand there."""
    tags = (text for label in labels for text in dict.fromkeys((label, _tag_name(label))))
    header = dict.fromkeys((layout.table.names[column], layout.value_names[column]))
    return [layout.part_name, *tags, *header]


def _named(channels: list[Channel]) -> list[Channel]:
    """By the machine, and by whatever else it takes to tell one machine's series apart."""
    layout = channels[0].layout
    pieces = [[*map(_tag_name, each.labels), layout.value_names[each.column]] for each in channels]
    siblings: dict[str, list[list[str]]] = {}
    for own in pieces:
        siblings.setdefault(own[0] if layout.names_machines else "", []).append(own)
    varying = {
        machine: [n for n in range(len(layout.keys) + 1) if len({own[n] for own in group}) > 1]
        for machine, group in siblings.items()
    }
    for channel, own in zip(channels, pieces, strict=True):
        shown = [0, *varying[own[0]]] if layout.names_machines else varying[""]
        name = " ".join(own[n] for n in shown).strip()
        channel.name = name or own[-1] or f"column {channel.column + 1}"
    return channels


def _without_case_twins(channels: list[Channel]) -> list[Channel]:
    """`Lathe` and `lathe` are one machine, unless they have different values at the same times."""
    table = channels[0].layout.table
    if table.options.names == "exact":
        return channels

    def is_same(first: Channel, other: Channel) -> bool:
        pairs = zip(first.labels, other.labels, strict=True)
        one, twin = next(((a, b) for a, b in pairs if a != b), ("", ""))
        both = f"{one[:60]!r} and {twin[:60]!r} differ only in case"
        if table.options.names is None and first.contradicts(other):
            text = f"{both}, but have different values at the same times, and are kept apart"
            table.notes.assumed(f"{text}; --names any-case joins them")
            return False
        if not is_only_a_unit(one):
            table.notes.assumed(f"{both}, and are read as one; --names exact keeps them apart")
        return True

    def key(channel: Channel) -> Hashable:
        labels = ("" if is_only_a_unit(each) else each for each in channel.labels)
        return tuple(map(str.casefold, labels)), channel.column, channel.unit

    return _joined(channels, key, is_same)


def _continues(first: Channel, other: Channel) -> bool:
    """Exports that were pasted below one another cover one period after another."""
    (since, until), (other_since, other_until) = first.rows.extent, other.rows.extent
    shared_seconds = min(until, other_until) - max(since, other_since)
    if shared_seconds > 0 and len({first.layout.title, other.layout.title} - {""}) > 1:
        return False
    if first.contradicts(other):
        return False
    parts = f"parts {first.layout.part} and {other.layout.part}"
    first.layout.table.notes.assumed(f"{parts} are read as one series; --part chooses one")
    return True


def _joined(
    channels: list[Channel],
    key: Callable[[Channel], Hashable],
    is_same: Callable[[Channel, Channel], bool],
) -> list[Channel]:
    kept, alike = [], dict[Hashable, list[Channel]]()
    for channel in channels:
        earlier = alike.setdefault(key(channel), [])
        if first := next((each for each in earlier if is_same(each, channel)), None):
            first.rows.extend(channel.rows)
        else:
            earlier.append(channel)
            kept.append(channel)
    return kept


def _finest(channels: list[Channel]) -> list[Channel]:
    """Utilities list a meter's days beside its quarter-hours, under the same titles."""

    def sums_up(coarse: Channel, fine: Channel) -> bool:
        (since, until), (fine_since, fine_until) = coarse.rows.extent, fine.rows.extent
        coarse_seconds = coarse.step_seconds or next(coarse.rows.windows())["span"][0]
        return (
            coarse.name == fine.name
            and len({coarse.layout.title, fine.layout.title} - {""}) < 2
            and coarse_seconds > _COARSER * fine.step_seconds > 0
            and since <= fine_until
            and fine_since < until + coarse_seconds
        )

    kept = []
    for channel in channels:
        if fine := next((other for other in channels if sums_up(channel, other)), None):
            part, notes = channel.layout.part, channel.layout.table.notes
            text = f"part {part} has the series of part {fine.layout.part} in longer intervals"
            notes.assumed(f"{text}, and is left out; --part {part} reads it")
        else:
            kept.append(channel)
    return kept


def _tag_name(label: str) -> str:
    """InfluxDB 1 writes a series' tags as `machine=lathe,plant=hall`."""
    return series_name(label) if "machine=" in label else label
