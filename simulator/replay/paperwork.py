"""What a plant would have known of a run before it began."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simulator.plant.truth import TrueRun
from simulator.trace import Trace
from twin.errors import InputError
from twin.model.base import validate
from twin.model.scenario import LONGEST_RUN_MINUTES, Job, Mode, Scenario
from twin.telemetry import Event

_LEAST_EARLIER_SHARE = 0.25
"""Earlier runs say something of a run only if together they lasted this share of it."""
_UNEVEN = 1.2
"""A run is typed as flat unless its highest minute is this many times its mean."""
_KNOWN_SPREAD = 0.1


class KnownOrder(NamedTuple):
    """A job as it was typed, and since when it was known."""

    job: Job
    known_ts: float


@dataclass
class _Totals:
    seconds: float = 0.0
    kwh: float = 0.0
    pieces: float = 0.0
    pieces_seconds: float = 0.0


class Paperwork:
    """The typed orders and routings, and estimates for the runs that have neither."""

    def __init__(self, scenario: Scenario, orders: Mapping[str, KnownOrder]) -> None:
        self.orders, self._scenario = orders, scenario
        self._routed: dict[tuple[str | None, float | None], Job | None] = {}
        self._earlier: dict[object, _Totals] = {}

    def typed_job(self, started: Event) -> Job | None:
        """The order that an event names, or else its product's routing at the booked quantity."""
        if order := self.orders.get(started.job or ""):
            return order.job
        key = started.product, started.quantity
        if key not in self._routed:
            try:
                job = validate(Job, {"id": "routed", "product": key[0], "quantity": key[1]})
                self._routed[key] = self._scenario.write_out(job)
            except InputError:
                self._routed[key] = None
        return self._routed[key]

    def estimate(self, started: Event, run: TrueRun) -> Mode:
        """What its order would have said. Ask in order of time.

        Its power and its time per piece are those of its product's earlier runs. Where no quantity
        says how large an order was, its own length stands for its size. A product's first run
        stands for what the plant knew of that product, and so has its own profile.
        """
        kind = started.machine, started.product, started.operation, started.operation_id
        is_first, earlier = kind not in self._earlier, self._earlier.setdefault(kind, _Totals())
        seconds, kw = run.seconds, run.kwh() * 3600 / run.seconds
        if started.product and started.quantity and earlier.pieces:
            seconds = started.quantity * earlier.pieces_seconds / earlier.pieces
        if started.product and earlier.seconds >= _LEAST_EARLIER_SHARE * seconds:
            kw = earlier.kwh * 3600 / earlier.seconds
        earlier.seconds += run.seconds
        earlier.kwh += run.kwh()
        if started.quantity:
            earlier.pieces += started.quantity
            earlier.pieces_seconds += run.seconds
        minutes = min(LONGEST_RUN_MINUTES, max(0.1, round(seconds / 60, 1)))
        if is_first:
            edges = np.append(np.arange(math.ceil(minutes)), minutes) * run.seconds / minutes
            profile_kw = Trace(run.offsets, run.kw).means(edges).clip(0).round(3)
            if profile_kw.max() > _UNEVEN * kw:
                shape = {"profile_kw": profile_kw.tolist(), "kw_spread": _KNOWN_SPREAD}
                return validate(Mode, {"machine": started.machine, "minutes": minutes} | shape)
        return Mode(machine=started.machine, minutes=minutes, kw=max(0, round(kw, 3)))


def as_name(text: str) -> str:
    """Booked text as a scenario accepts it."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)[:200]
