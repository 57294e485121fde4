"""Small steps in building the kernels' tables."""

from __future__ import annotations

import numpy as np

from twin.model.arrays import Floats, Ints

_QUANTA_PER_KW = 2.0**28


def quantised(kw: Floats) -> Floats:
    """Power on a binary grid, on which sums are exact."""
    return np.rint(kw * _QUANTA_PER_KW) / _QUANTA_PER_KW


def group_starts(group: Ints, count: int) -> Ints:
    """Where each of `count` groups begins once entries are sorted by `group`, and the end."""
    return np.append(0, np.cumsum(np.bincount(group, minlength=count)))


def reversed_within(first: Ints) -> Ints:
    """The indices that reverse each of the groups that `first` bounds."""
    indices: Ints = np.repeat(first[:-1] + first[1:] - 1, np.diff(first)) - np.arange(first[-1])
    return indices
