"""The open orders: when each will finish, how likely it is to be late, and why."""

from __future__ import annotations

import math
from typing import Literal

from pydantic import BaseModel, ConfigDict

from shopwatt.views.waits import Cause, WaitCauses
from twin.control.estimate.progress import OrderState
from twin.control.predict.prediction import Prediction
from twin.control.situation import Situation

AT_RISK_CHANCE = 0.2


class OrderView(BaseModel):
    """One open order."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str
    product: str | None
    description: str | None = None
    quantity: float | None
    weight: float
    after: list[str]
    state: Literal["waiting", "started", "presumed_done", "cancelled"]
    """A cancelled order is listed until its running operation ends."""
    operations: int
    operations_done: int
    operations_presumed: int = 0
    """Those of them that nobody has booked."""
    machine: str | None
    """Where it is, or where it goes next."""
    release_ts: float
    due_ts: float | None
    """The promised finish: the earlier of its due time and its deadline."""
    finish_ts: float
    """The expected finish, with the starts put off that will have to wait for power."""
    outlook: Literal["on_time", "at_risk", "late"] | None = None
    """Null without a promise. `at_risk`: expected on time, but late in a fifth of the outcomes."""
    late_chance: float | None = None
    cause: Cause | Literal["work"] | None = None
    """What an order that is late or at risk waits for longest. `work`: it waits for nothing."""
    reason: str | None = None


def order_views(situation: Situation) -> list[OrderView]:
    """The open orders, the earliest promise first."""
    prediction, views = situation.prediction, []
    waits = WaitCauses(prediction)
    for order in (
        each for each in prediction.state.orders.values() if each.is_open or prediction.trips(each)
    ):
        view = _progress(prediction, order)
        if view.due_ts is not None:
            view.late_chance = _late_chance(prediction, order, view.due_ts - view.finish_ts)
            view.outlook = "at_risk" if (view.late_chance or 0) >= AT_RISK_CHANCE else "on_time"
        if is_late(prediction, order):
            view.outlook = "late"
        if view.outlook in ("at_risk", "late") and order.end_ts is None:
            view.cause, view.reason = waits.longest(order) or ("work", _no_wait(prediction, view))
        views.append(view)
    return sorted(views, key=lambda view: (view.due_ts or math.inf, view.finish_ts))


def is_late(prediction: Prediction, order: OrderState) -> bool:
    """Whether an order is expected to end after its promise, or has."""
    return (prediction.finish_ts(order.job.id) or 0.0) > (order.due_ts or math.inf) + 1


def _progress(prediction: Prediction, order: OrderState) -> OrderView:
    job = order.job
    done = sum(stage.state == "done" for stage in order.stages)
    runs = (prediction.of.get((job.id, n)) for n in range(1, len(job.operations) + 1))
    view = OrderView(
        id=job.id,
        product=job.product,
        description=job.description,
        quantity=job.quantity,
        weight=job.weight,
        after=job.after,
        state="started" if order.stages else "waiting",
        operations=len(job.operations),
        operations_done=done,
        operations_presumed=sum(each.state == "done" and each.presumed for each in order.stages),
        machine=next((run.machine for run in runs if run), None),
        release_ts=order.release_ts,
        due_ts=order.due_ts,
        finish_ts=prediction.finish_ts(job.id) or prediction.state.now_ts,
    )
    if order.cancelled:
        view.state = "cancelled"
    elif done == order.last and not prediction.trips(order):
        view.state = "presumed_done"
    return view


def _late_chance(prediction: Prediction, order: OrderState, spare_seconds: float) -> float | None:
    keys = ((order.job.id, n) for n in range(len(order.job.operations), 0, -1))
    if (last := next((key for key in keys if key in prediction.of), None)) is None:
        return None
    delays = prediction.spread.end_ts[last] - prediction.grid.ts(prediction.of[last].end)
    return float((delays > spare_seconds + 1).mean())


def _no_wait(prediction: Prediction, view: OrderView) -> str:
    if view.due_ts is not None and view.due_ts < prediction.state.now_ts:
        return "Its promised time has passed, so give it a new one."
    room = "too little time" if view.outlook == "late" else "little time to spare"
    return (
        f"It waits for nothing, but its work leaves {room} in the working hours. "
        "Split it, or promise it later."
    )
