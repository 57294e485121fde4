"""What a plant would have known of a run before it began."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from simulator.plant.truth import Run
from twin.errors import InputError
from twin.model.base import validate
from twin.model.scenario import LONGEST_RUN_MINUTES, Job, Mode, Scenario
from twin.telemetry import Event

_LEAST_EARLIER_SHARE = 0.25
"""Earlier runs say something of a run only if together they lasted this share of it."""


class Order(NamedTuple):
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

    def __init__(self, scenario: Scenario, orders: Mapping[str, Order]) -> None:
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

    def estimate(self, started: Event, run: Run) -> Mode:
        """A length and a mean power, but no shape. Ask in order of time.

        Both come from the earlier runs of its product. Where no quantity says how large an order
        was, its own length stands for its size.
        """
        kind = started.machine, started.product, started.operation, started.operation_id
        earlier = self._earlier.setdefault(kind, _Totals()) if started.product else _Totals()
        seconds, kw = run.seconds, run.kwh() * 3600 / run.seconds
        if started.quantity and earlier.pieces:
            seconds = started.quantity * earlier.pieces_seconds / earlier.pieces
        if earlier.seconds >= _LEAST_EARLIER_SHARE * seconds:
            kw = earlier.kwh * 3600 / earlier.seconds
        earlier.seconds += run.seconds
        earlier.kwh += run.kwh()
        if started.quantity:
            earlier.pieces += started.quantity
            earlier.pieces_seconds += run.seconds
        minutes = min(LONGEST_RUN_MINUTES, max(0.1, round(seconds / 60, 1)))
        return Mode(machine=started.machine, minutes=minutes, kw=max(0, round(kw, 3)))


def as_name(text: str) -> str:
    """Booked text as a scenario accepts it."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", " ", text)[:200]
