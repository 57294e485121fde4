"""The plant at one instant. Everything after the estimate reads this, and nothing changes it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple

from twin.control.orders import Key, operation_name
from twin.control.routes import run_before

if TYPE_CHECKING:
    from twin.control.estimate.facts import Fact
    from twin.control.estimate.habits import Habits
    from twin.control.estimate.progress import OrderState
    from twin.control.estimate.remainder import Remainder
    from twin.control.estimate.runs import Run
    from twin.control.estimate.site import RestOfSite
    from twin.control.levers.room import LeverRoom
    from twin.control.plant_model import PlantModel
    from twin.control.supply import LiveSupply
    from twin.model.changeovers import Setup

MachineActivity = Literal["unknown", "off", "warming", "idle", "working", "down"]


class Outage(NamedTuple):
    """A machine is down, or its run has stopped short. It may go on at any time."""

    since_ts: float
    booked: bool
    expected_end_ts: float


class Cycling(NamedTuple):
    """A thermostat or piece cycle: its standard deviation about the level, and its period."""

    swing_kw: float
    minutes: float


@dataclass(frozen=True, slots=True)
class MachineState:
    id: str
    activity: MachineActivity
    kw: float | None
    """None while its meter is stale."""
    run: Run | None
    remainder: Remainder | None
    last_run: Run | None
    """The latest that has ended."""
    outage: Outage | None
    off_ts: float | None
    """Since when it is off."""
    warm_ts: float
    """When it was warm after its last restart, or when it is to be. Infinite if nobody knows."""
    soonest_ts: float
    """The soonest that it could be warm. We may be unable to wake it before `warm_ts`."""
    idle_kw: float
    resting_kw: float
    """What it draws now, apart from any run."""
    resting_changes: tuple[tuple[float, float], ...]
    """When that will change, and by how much."""
    pulse: tuple[float, float]
    """The kW and seconds of a thermostat's pulse at rest."""
    cycling: Cycling | None
    opening_kw: float | None
    """What its run drew in its first minutes."""
    unseen_seconds: float
    """How long a run may have gone on without our noticing."""
    setup: Setup | None

    @property
    def free_ts(self) -> float:
        """Since when it could have taken up work, apart from its run."""
        return max(self.soonest_ts, self.last_run.end_ts or 0.0 if self.last_run else 0.0)


@dataclass(frozen=True, eq=False)
class PlantState:
    now_ts: float
    model: PlantModel
    supply: LiveSupply
    site: RestOfSite
    levers: LeverRoom
    orders: Mapping[str, OrderState]
    """With those that have lately been finished."""
    machines: Mapping[str, MachineState]
    pins: Mapping[Key, Fact]
    rivals: Mapping[Key, str]
    """Operations that seem to be waiting, though a recent run may have been theirs, and where."""
    habits: Habits
    load_kw: float | None
    """None when no meter reports."""
    opened_ts: float
    """The start of the open metering interval, and what has been drawn in it."""
    drawn_kwh: float
    feeder_kw: Mapping[str, float]
    feeder_beyond_kw: Mapping[str, float]
    """What a feeder's own meter shows beyond its machines and its typed base load."""

    @cached_property
    def with_work_ahead(self) -> list[OrderState]:
        return [order for order in self.orders.values() if order.ahead]

    def is_waiting(self, key: Key) -> bool:
        order = self.orders.get(key[0])
        return order is not None and key[1] in order.ahead

    def part_ts(self, key: Key) -> float | None:
        """From when an operation's part is there, or None while the work before it is not done."""
        return part_ts(self.model, self.orders, self.orders[key[0]], key[1])

    def operation_name(self, key: Key) -> str:
        return operation_name(self.orders[key[0]].job, key[1])

    def clock(self, ts: float) -> str:
        return self.model.clock(ts, self.now_ts)


def predecessors(
    orders: Mapping[str, OrderState], order: OrderState, number: int
) -> Iterator[tuple[OrderState, int]]:
    """The operations that one waits for directly. An order that has left is long done."""
    if before := run_before(order.job, number):
        yield order, before
        return
    for other in filter(None, map(orders.get, order.job.after)):
        if other.last:
            yield other, other.last


def released_ts(
    model: PlantModel, orders: Mapping[str, OrderState], order: OrderState, number: int
) -> float:
    """The soonest for an operation apart from any run: its release, and parts made only outside."""
    if run_before(order.job, number):
        return 0.0
    bought = (o for o in map(orders.get, order.job.after) if o and not (o.last or o.cancelled))
    return max([order.release_ts, *(model.routes.back_ts(o.job, 0, o.release_ts) for o in bought)])


def handed_ts(model: PlantModel, giver: OrderState, taker: OrderState, end_ts: float) -> float:
    """What a run's end means for the next. Another order's part may have to come back first."""
    if giver is taker or giver.cancelled or end_ts == math.inf:
        return end_ts
    return model.routes.back_ts(giver.job, giver.last, end_ts)


def part_ts(
    model: PlantModel, orders: Mapping[str, OrderState], order: OrderState, number: int
) -> float | None:
    end_ts = released_ts(model, orders, order, number)
    for other, before in predecessors(orders, order, number):
        stage = other.stage(before)
        if stage is None or stage.passed_ts is None:
            return None
        end_ts = max(end_ts, handed_ts(model, other, order, stage.passed_ts))
    return model.arrival_ts(order.job, number, end_ts)
