"""A made-up machine shop of any size, with a day's orders: for the benchmarks."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from simulator.plant.truth import draws
from twin.model.base import validate
from twin.model.scenario import Job, Machine


class _Kind(NamedTuple):
    idle_kw: float
    kw: float
    shape: tuple[float, ...]
    """The power in equal parts of a run, as shares of `kw`."""
    turn_off: dict[str, float] | None


def _rule(kwh: float, minutes: float, min_gap_minutes: float) -> dict[str, float]:
    return {
        "kwh": kwh,
        "minutes": minutes,
        "min_gap_minutes": min_gap_minutes,
        "min_on_minutes": 20,
        "max_per_day": 8,
    }


_KINDS = {
    "saw": _Kind(0.8, 7, (1,), None),
    "lathe": _Kind(3, 17, (1.25, 1.1, 0.9, 0.75), _rule(0.3, 4, 15)),
    "mill": _Kind(4.5, 24, (1.3, 1, 1, 0.7), _rule(0.5, 5, 20)),
    "furnace": _Kind(9, 52, (1.55, 1.25, 0.6, 0.6), None),
    "grinder": _Kind(2.5, 13, (1,), _rule(0.2, 3, 15)),
    "washer": _Kind(5, 21, (1.4, 0.8, 0.8), _rule(0.9, 8, 25)),
    "laser": _Kind(6, 32, (1,), _rule(0.7, 6, 20)),
    "press": _Kind(3.5, 27, (1,), None),
}
_ROUTES = {
    "shaft": (("saw", 12), ("lathe", 38), ("furnace", 44), ("grinder", 26)),
    "flange": (("saw", 10), ("lathe", 28), ("mill", 24), ("washer", 14)),
    "housing": (("mill", 52), ("grinder", 20), ("washer", 18)),
    "gear": (("lathe", 22), ("mill", 36), ("furnace", 36), ("grinder", 22)),
    "bracket": (("laser", 26), ("press", 24), ("washer", 12)),
}
SMALL_SHOP = {"saw": 1, "lathe": 2, "mill": 2, "furnace": 1, "grinder": 1, "washer": 1}
LARGE_SHOP = {
    "saw": 1,
    "lathe": 4,
    "mill": 5,
    "furnace": 3,
    "grinder": 3,
    "washer": 2,
    "laser": 1,
    "press": 1,
}


def _names(kind: str, shop: Mapping[str, int]) -> list[str]:
    return [kind] if shop[kind] == 1 else [f"{kind}-{n + 1}" for n in range(shop[kind])]


def shop_machines(shop: Mapping[str, int]) -> list[Machine]:
    """The machines of a shop that has so many of each kind."""
    return [
        validate(
            Machine,
            {"id": name, "idle_kw": _KINDS[kind].idle_kw, "turn_off": _KINDS[kind].turn_off},
        )
        for kind in shop
        for name in _names(kind, shop)
    ]


def shop_orders(
    shop: Mapping[str, int],
    seed: int,
    prefix: str,
    releases: list[float],
    allowance: tuple[float, float],
) -> list[Job]:
    """An order for each release minute, due after so many times its own work as `allowance`."""
    draw = draws(seed, "orders", prefix)
    products = [name for name, route in _ROUTES.items() if all(kind in shop for kind, _ in route)]
    jobs, deck = [], list[str]()
    for number, release in enumerate(releases, 1):
        # Dealt from a shuffled deck, so that no day asks for more than the machines can do.
        deck = deck or draw.sample(products * 2, 2 * len(products))
        route = _ROUTES[product := deck.pop()]
        work_minutes = sum(minutes for _, minutes in route)
        order = {
            "id": f"{prefix}{number:02}",
            "product": product,
            "release": release,
            "due": release + round(work_minutes * draw.uniform(*allowance)),
            "weight": draw.choice([1, 1, 2, 2, 4]),
            "operations": [
                {"modes": [_mode(name, _KINDS[kind], minutes) for name in _names(kind, shop)]}
                for kind, minutes in route
            ],
        }
        jobs.append(validate(Job, order))
    return jobs


def _mode(machine: str, kind: _Kind, minutes: int) -> dict[str, Any]:
    if len(kind.shape) == 1:
        return {"machine": machine, "minutes": minutes, "kw": kind.kw}
    shares = (kind.shape[minute * len(kind.shape) // minutes] for minute in range(minutes))
    return {"machine": machine, "profile_kw": [round(kind.kw * share, 1) for share in shares]}
