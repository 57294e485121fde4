"""Says what a run was of: from its events, else from the scenario's schedule and typed modes."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from twin.errors import InputError
from twin.learning.readings import Held
from twin.learning.records import typed_kw, variant_of, work_of
from twin.learning.runs.events import Found
from twin.learning.runs.order import Key, TypedOrder, plausible
from twin.learning.states.spans import lengths
from twin.model.arrays import Floats
from twin.model.jobs import Job, operation_key
from twin.model.scenario import Mode, Operation, Scenario

_MOST_LATE_SECONDS = 4 * 3600
_MOST_EARLY_SECONDS = 3600
_MOST_BACK_TO_BACK = 12
_MATCH_REWARD = 2.0
"""A run and a planned operation are paired when they differ by less than this."""
_NO_ORDER = TypedOrder()
_booked_key = lru_cache(maxsize=4096)(Key)
"""A year has many runs and few keys."""


class Typed(NamedTuple):
    """One mode of the scenario."""

    job: str | None
    """None for a routing."""
    product: str | None
    operation: int
    key: Key
    seconds: float
    kw: float
    planned_ts: float | None
    operation_id: str | None
    fixed_seconds: float
    seconds_each: float

    def for_quantity(self, quantity: float) -> Typed:
        """As it would be typed for an order of this size."""
        if not self.seconds_each:
            return self
        return self._replace(seconds=self.fixed_seconds + quantity * self.seconds_each)

    @property
    def work(self) -> tuple[str | None, int]:
        return self.product, self.operation

    def distance(self, seconds: float, kw: float) -> float:
        """How unlike it a run is, as a sum of log ratios."""
        return _unlike(seconds, kw, self.seconds, self.kw)


class _Pairing(NamedTuple):
    """A span, the planned operations `first:last` that it was, and the pairing before it."""

    span: int
    first: int
    last: int
    before: _Pairing | None


class Catalogue:
    """The work that the scenario expects of one machine."""

    def __init__(self, typed: list[Typed], quantities: Mapping[str | None, float]) -> None:
        self._quantities = quantities
        self.longest_seconds = max((each.seconds for each in typed), default=0.0)
        self.shortest_seconds = min((each.seconds for each in typed if each.job), default=math.inf)
        self.is_empty = not typed
        self._of_job: dict[str | None, list[Typed]] = defaultdict(list)
        self._kinds: dict[str | None, dict[tuple[Key, int, float], Typed]] = defaultdict(dict)
        for each in typed:
            if each.job:
                self._of_job[each.job].append(each)
            self._kinds[each.product][each.key, each.operation, each.seconds] = each
        self.operation_ids = {
            each.key[:2]: each.operation_id for each in typed if each.key.operation
        }
        """By product and position."""
        planned = [each for each in typed if each.planned_ts is not None]
        self._planned = sorted(planned, key=lambda each: each.planned_ts or 0)
        self._planned_ts = np.array([each.planned_ts for each in self._planned], float)

    def name(self, run: Found, seconds: float, kw: float) -> tuple[Key, TypedOrder]:
        """The run worked for `seconds` at a mean of `kw`, which is NaN if unknown."""
        quantity = plausible(run.quantity)
        order = _NO_ORDER
        if run.job or quantity:
            order = TypedOrder(run.job, quantity or self._quantities.get(run.job))
        for job, own in run.others:
            order = order.with_job(job, plausible(own) or self._quantities.get(job))
        if self.is_empty:
            return _booked_key(run.product, run.operation), order
        choices = self._of_job.get(run.job, [])
        choices = [
            each for each in choices if run.product in (None, each.product) or not each.product
        ]
        known_job = bool(choices)
        if not choices:
            products = [run.product] if run.product else list(self._kinds)
            choices = [each for name in products for each in self._kinds.get(name, {}).values()]
        choices = _of_operation(choices, run.operation)
        if quantity and not run.others:
            choices = [each.for_quantity(quantity) for each in choices]
        if not choices:
            return Key(run.product, run.operation), order
        best = min(choices, key=lambda each: each.distance(seconds, kw))
        if not known_job and run.product is None and len(choices) > 1:
            rivals = [each for each in choices if each.work != best.work]
            rival = min((each.distance(seconds, kw) for each in rivals), default=math.inf)
            if best.distance(seconds, kw) > min(0.7, rival - 0.1):
                return Key(None, run.operation), order
        key = best.key
        # Of an unknown job, the typed length is known only if all orders of that work have it.
        alike = all(each.seconds == best.seconds for each in choices if each.key == key)
        sized = known_job or (alike and bool(quantity or not best.seconds_each))
        typed_minutes = best.seconds / 60 if sized else None
        return key, order._replace(typed_minutes=typed_minutes, typed_kw=best.kw or None)

    def match(self, found: Floats, held: Held) -> list[Found]:
        """Name spans of work after the planned operations that they most likely were.

        Both keep their order, so delays that add up do not shift the names. A span may be several
        operations that followed each other with no pause; it is then cut.
        """
        if not self._planned:
            return [Found(*edges) for edges in found.tolist()]
        runs = []
        for (start_ts, end_ts), planned in zip(
            found.tolist(), self._align(found, held), strict=True
        ):
            if not planned:
                runs.append(Found(start_ts, end_ts))
                continue
            edges = _cuts(held, start_ts, end_ts, [each.seconds for each in planned])
            for each, since, until in zip(planned, edges, edges[1:], strict=False):
                operation = each.operation_id or each.operation
                runs.append(Found(since, until, each.job, operation, each.product))
        return runs

    def _align(self, found: Floats, held: Held) -> list[list[Typed]]:
        """For each span its planned operations, by dynamic programming over those used up."""
        chosen: list[list[Typed]] = [[] for _ in found]
        firsts = np.searchsorted(self._planned_ts, found[:, 0] - _MOST_LATE_SECONDS)
        lasts = np.searchsorted(self._planned_ts, found[:, 0] + _MOST_EARLY_SECONDS)
        kw = held.kwh(found, bridged=True)[:, 0] * 3600 / lengths(found)
        best: dict[int, tuple[float, _Pairing | None]] = {0: (0.0, None)}
        for span in np.flatnonzero(lasts > firsts).tolist():
            (start_ts, end_ts), after = found[span].tolist(), dict(best)
            for first in range(firsts[span], lasts[span]):
                gain, before = max((v for used, v in best.items() if used <= first), key=_gain)
                for last, cost in self._costs(first, start_ts, end_ts, float(kw[span])):
                    total = gain + _MATCH_REWARD - cost
                    if cost < _MATCH_REWARD and total > after.get(last, (0.0, None))[0]:
                        after[last] = total, _Pairing(span, first, last, before)
            passed = max((v for used, v in after.items() if used <= firsts[span]), key=_gain)
            best = {0: passed} | {used: v for used, v in after.items() if used > firsts[span]}
        pairing = max(best.values(), key=_gain)[1]
        while pairing:
            span, first, last, pairing = pairing
            chosen[span] = self._planned[first:last]
        return chosen

    def _costs(
        self, first: int, start_ts: float, end_ts: float, kw: float
    ) -> list[tuple[int, float]]:
        """How badly a span fits the planned operations from `first` up to each later one."""
        late_seconds = start_ts - self._planned_ts[first]
        timing = 0.4 * math.log1p(max(late_seconds, -3 * late_seconds) / 600)
        costs, seconds, kw_seconds = [], 0.0, 0.0
        for last in range(first, min(first + _MOST_BACK_TO_BACK, len(self._planned))):
            each = self._planned[last]
            if last > first and self._planned_ts[last] > start_ts + 1.2 * seconds + 120:
                break
            seconds, kw_seconds = seconds + each.seconds, kw_seconds + each.seconds * each.kw
            unlike = _unlike(end_ts - start_ts, kw, seconds, kw_seconds / seconds)
            costs.append((last + 1, timing + unlike - 0.15 * (last - first) ** 0.5))
        return costs


def catalogues(scenario: Scenario) -> dict[str, Catalogue]:
    """One for each machine of the scenario."""
    timebase = scenario.timebase
    typed: dict[str, list[Typed]] = {machine.id: [] for machine in scenario.machines}
    routed = [(None, *each) for job in _routed_jobs(scenario) for each in _steps(job)]
    ordered = [(job.id, *each) for job in scenario.jobs for each in _steps(job)]
    for job_id, job, number, operation in (*routed, *ordered):
        start = operation.planned_start
        dated = start is not None and (
            timebase.start_ts is not None or not isinstance(start, float)
        )
        for choice, mode in enumerate(operation.modes, 1):
            planned = start is not None and dated and choice == operation.planned_mode
            typed[mode.machine].append(
                Typed(
                    job_id,
                    job.product,
                    number,
                    _key(mode, job.product, number, operation),
                    mode.run_minutes * 60,
                    typed_kw(mode),
                    timebase.ts(start) if planned and start is not None else None,
                    operation.id,
                    mode.fixed_minutes * 60,
                    (mode.minutes_each or 0) * 60,
                )
            )
    quantities: dict[str | None, float] = {j.id: j.quantity for j in scenario.jobs if j.quantity}
    return {machine: Catalogue(own, quantities) for machine, own in typed.items()}


def _routed_jobs(scenario: Scenario) -> Iterator[Job]:
    """An order of one piece for each routing, since old orders are seldom still in the scenario."""
    for routing in scenario.routings:
        with suppress(InputError):
            yield scenario.write_out(Job(id="routing", product=routing.product, quantity=1, size=0))


def _steps(job: Job) -> list[tuple[Job, int, Operation]]:
    return [(job, number, operation) for number, operation in enumerate(job.operations, 1)]


def _of_operation(choices: list[Typed], booked: int | str | None) -> list[Typed]:
    """An id is matched first, and else a number is a position."""
    if booked is None:
        return choices
    key = operation_key(str(booked))
    named = [c for c in choices if c.operation_id and operation_key(c.operation_id) == key]
    return named or [each for each in choices if each.operation == booked]


def _key(mode: Mode, product: str | None, number: int, operation: Operation) -> Key:
    """Two modes of one operation on one machine are told apart by their typed values."""
    key = Key(*work_of(mode, product, number))
    rivals = sum(each.machine == mode.machine for each in operation.modes) > 1
    return key._replace(variant=variant_of(mode)) if rivals and not key.variant else key


def _gain(entry: tuple[float, object]) -> float:
    return entry[0]


def _unlike(seconds: float, kw: float, typed_seconds: float, typed_kw: float) -> float:
    power = abs(math.log((kw + 0.01) / (typed_kw + 0.01))) if kw >= 0 else 0.0
    return abs(math.log((seconds + 1) / (typed_seconds + 1))) + power


def _cuts(held: Held, start_ts: float, end_ts: float, typed_seconds: list[float]) -> list[float]:
    """Share a span out by the typed lengths, each cut moved to a step in power that is near."""
    seconds = np.array(typed_seconds) * (end_ts - start_ts) / sum(typed_seconds)
    edges = [start_ts]
    for number, cut_ts in enumerate(start_ts + np.cumsum(seconds)[:-1]):
        reach = 0.3 * min(seconds[number], seconds[number + 1])
        first, last = np.searchsorted(held.edges, [cut_ts - reach, cut_ts + reach])
        near_ts, before_kw, after_kw = (
            held.edges[first:last],
            held.kw[first - 1 : last - 1],
            held.kw[first:last],
        )
        size = np.abs(after_kw - before_kw) / (after_kw + before_kw + 1e-9)
        size *= 1 - 0.7 * np.abs(near_ts - cut_ts) / reach
        edges.append(float(near_ts[size.argmax()] if size.max(initial=0) > 0.05 else cut_ts))
    return [*edges, end_ts]
