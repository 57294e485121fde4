"""The taut string (Davies and Kovac, 2001): the fewest changes of rate that fit a count."""

from __future__ import annotations

import numpy as np

from twin.jit import kernel
from twin.model.arrays import Floats


@kernel
def pull_taut(times: Floats, counts: Floats, slack: float, rates: Floats) -> None:
    """Fill `rates` with the slopes of the shortest line that stays within `slack` of `counts`.

    `times` rise strictly. The line is tied to the first and the last count.
    """
    last, anchor, height = len(times) - 1, 0, counts[0]
    while anchor < last:
        least, most, least_at, most_at = -np.inf, np.inf, anchor, anchor
        knot, slope = last, 0.0
        for point in range(anchor + 1, last + 1):
            room, run = (slack if point < last else 0.0), times[point] - times[anchor]
            low, high = (counts[point] - room - height) / run, (counts[point] + room - height) / run
            if low > most:
                knot, slope = most_at, most
                break
            if high < least:
                knot, slope = least_at, least
                break
            if low >= least:
                least, least_at = low, point
            if high <= most:
                most, most_at = high, point
            slope = low
        rates[anchor:knot] = slope
        height += slope * (times[knot] - times[anchor])
        anchor = knot
