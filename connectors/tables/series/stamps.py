"""Decides whether times mark the starts or the ends of intervals, once for a whole table."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from connectors.tables.cells.words import WORDS, says, vocabulary
from connectors.tables.cells.zones import DAY
from connectors.tables.series.channel import Channel
from connectors.tables.series.checks import METERED_SECONDS
from connectors.tables.series.layout import TableLayout
from connectors.tables.series.ordering import sign_of_ends
from twin.model.arrays import Floats

_READ_AT_WORDS = vocabulary("messzeitpunkt ablesezeitpunkt")
_MOST_ASKED = 20
_WHOLE_DAYS = "they run from one step after midnight to midnight"


class Stamps:
    """Series that share a column of times share its meaning, however little each one shows."""

    def __init__(self, layout: TableLayout, channels: list[Channel], outermost: Floats) -> None:
        """`outermost` are the two earliest and the two latest times in the table, in order."""
        self._layout, self._channels, self._outermost = layout, channels, outermost
        self._has_energy = any(each.unit.quantity == "energy" for each in channels)

    def are_ends(self, is_energy: bool, step_seconds: float, in_doubt: bool) -> bool:
        """For a series with no stated ends. If it is `in_doubt`, a mere assumption is reported."""
        table, header = self._layout.table, self._layout.times.header
        is_metered = METERED_SECONDS <= step_seconds < DAY
        said = table.options.stamps or ("start" if says(header, WORDS["start"]) else None)
        if said:
            table.notes.found(f"times are said to be the {said}s of their intervals", "--stamps")
            return said == "end"
        if says(header, WORDS["end"]):
            sign = "the header says so"
        elif says(header, _READ_AT_WORDS) and (is_energy or (self._has_energy and is_metered)):
            sign = "the header calls them the times of reading"
        elif header.lower() == "ts" and not is_energy:
            sign, in_doubt = "", False
        else:
            sign = self._sign if is_metered else ""
        if sign:
            table.notes.found(f"times are the ends of their intervals: {sign}", "--stamps")
        elif in_doubt and not self._opens_days and step_seconds < DAY:
            text = "times are read as the starts of their intervals"
            if is_metered and _is_one_step_in(self._outermost):
                text += ", though the first is one step after midnight"
            table.notes.assumed(f"{text}; --stamps end overrides")
        else:
            table.notes.found("each value holds from its time on", "--stamps")
        return bool(sign)

    @cached_property
    def _opens_days(self) -> bool:
        """Whether the table runs from midnight to one step before midnight."""
        times = self._outermost
        return len(times) > 1 and bool(times[0] % DAY == (2 * times[-1] - times[-2]) % DAY == 0)

    @cached_property
    def _sign(self) -> str:
        """What shows that the times are ends, if anything does."""
        signs = []
        for channel in sorted(self._channels, key=lambda each: -len(each.rows))[:_MOST_ASKED]:
            rows = next(channel.rows.windows())
            is_metered = METERED_SECONDS <= channel.step_seconds < DAY
            if not (is_metered and is_regular(np.unique(rows["wall"]))):
                continue
            if sign := sign_of_ends(rows, channel):
                return sign
            own = np.append(np.unique(rows["wall"])[:2], channel.rows.extent[1])
            signs += [_is_one_step_in(t) and t[-1] % DAY == 0 for t in (own, self._outermost)]
        is_dated = not self._layout.times.elapsed
        return _WHOLE_DAYS if any(signs) and is_dated and not self._opens_days else ""


def is_regular(times: Floats) -> bool:
    """Whether sorted times keep a pace. It may change, as when a meter is set to quarter-hours."""
    steps = np.diff(times)
    changes = int((steps[1:] != steps[:-1]).sum())
    return changes <= 0.2 * len(steps) or (len(steps) > 7 and changes <= 2)


def _is_one_step_in(times: Floats) -> bool:
    return len(times) > 1 and bool(times[0] % DAY == times[1] - times[0])
