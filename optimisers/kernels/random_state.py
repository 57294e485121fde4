"""Random numbers with their state in a Struct, so that each thread's run can be repeated."""

from __future__ import annotations

import math

import numpy as np

from optimisers.kernels.structs import Struct, inlined
from twin.model.arrays import Ints

MENU_LENGTH = 64
_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)


class RandomState(Struct):
    """Knuth's 64-bit linear congruential generator, of which only the top half is used."""

    state: int


@inlined
def below(rng: RandomState, count: int) -> int:
    """A whole number from 0 to `count - 1`."""
    state = int(np.int64(np.uint64(np.int64(rng.state)) * _MULTIPLIER + _INCREMENT))
    rng.state = state
    return (((state >> 32) & 0xFFFFFFFF) * count) >> 32


@inlined
def from_menu(rng: RandomState, menu: Ints) -> int:
    """One of a table's MENU_LENGTH entries."""
    return menu[below(rng, MENU_LENGTH)]


@inlined
def uniform(rng: RandomState) -> float:
    """A number strictly between 0 and 1."""
    return (below(rng, 1 << 30) + 0.5) / (1 << 30)


@inlined
def leeway(rng: RandomState, temperature: float) -> float:
    """How much worse a move may be. Drawn first, it lets a hopeless move be dropped early."""
    return -temperature * math.log(uniform(rng))


@inlined
def stride(rng: RandomState, longest: int) -> int:
    """A step either way of 1 to `longest`, short ones being the more likely."""
    share = uniform(rng)
    length = 1 + int(share * share * share * longest)
    return length if below(rng, 2) else -length
