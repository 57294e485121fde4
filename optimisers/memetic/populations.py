"""Populations as Python sees them: making one, reading it, and joining the threads' copies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from optimisers.kernels.lists.population import Population, absorb
from optimisers.kernels.random_state import MENU_LENGTH, RandomState
from optimisers.kernels.structs import ints
from optimisers.memetic.site import Site
from twin.model.arrays import Ints


def menu_of(shares: Mapping[int, float]) -> Ints:
    """A table to draw kinds from, in which each has its share of the entries."""
    edges = np.cumsum(list(shares.values())) / sum(shares.values())
    menu: Ints = np.array(list(shares))
    return menu[np.searchsorted(edges, (np.arange(MENU_LENGTH) + 0.5) / MENU_LENGTH)]


def new_population(site: Site, rng: RandomState, places: int, menu: Ints) -> Population:
    """A population with every place empty."""
    shop = site.shop
    return Population(
        shop=shop,
        rng=rng,
        places=places,
        score=np.full(places, np.inf),
        peak=np.zeros(places),
        start=ints(places * shop.size),
        mode=ints(places * shop.size),
        menu=menu,
        distance=np.zeros(places),
        pins_first=np.concatenate((site.pins, shop.free)),
        **{name: ints(shop.size) for name in ("key", "child_start", "child_mode", "bucket")},
    )


def members(population: Population) -> Iterator[tuple[Ints, Ints]]:
    """Each member's starts and modes, the best first."""
    start, mode = (
        each.reshape(population.places, -1) for each in (population.start, population.mode)
    )
    for member in np.argsort(population.score, kind="stable"):
        if population.score[member] < np.inf:
            yield start[member], mode[member]


def spread_of(population: Population) -> float:
    """The mean distance between members."""
    starts = population.start.reshape(population.places, -1)[population.score < np.inf]
    return float(np.abs(np.diff(starts, axis=0)).sum() / max(1, len(starts) - 1))


def mingle(populations: Sequence[Population]) -> None:
    """Make all copies alike, with the best members of each."""
    first, *others = populations
    for other in others:
        absorb(first, other)
    for other in others:
        other.score[:], other.start[:], other.mode[:] = first.score, first.start, first.mode
        other.peak[:] = first.peak
