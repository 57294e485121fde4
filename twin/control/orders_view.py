"""The open orders: when each will finish, how likely it is to be late, and why."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from twin.control.floor.orders import Order
from twin.control.planning.residual import Residual
from twin.control.planning.risk import look_ahead
from twin.control.plant_view import PlantViews
from twin.control.waits import Cause, Waits
from twin.model.arrays import Floats
from twin.model.base import Moment

MOST_SAMPLED_STEPS = 20_000
"""Work further ahead than this has an expected finish, but no chance of being late."""
AT_RISK_CHANCE = 0.2


class OrderView(BaseModel):
    """One open order."""

    model_config = ConfigDict(use_attribute_docstrings=True)

    id: str
    product: str | None
    quantity: float | None
    weight: float
    after: list[str]
    state: Literal["waiting", "started", "presumed_done", "cancelled"]
    """A cancelled order is listed until its running operation ends."""
    operations: int
    operations_done: int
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


def order_views(views: PlantViews, now_ts: float) -> list[OrderView]:
    """The open orders, the earliest promise first."""
    floor, (base, _) = views.floor, views.ahead(now_ts)
    first = base.problem.jobs.first_operation.tolist()
    jobs = {task.job: job for job, at in enumerate(first[:-1]) if (task := base.tasks[at])}
    samples_ts, waits, found = _finish_samples_ts(views, base), Waits(base), []
    for name, order in floor.state.book.orders.items():
        job = jobs.get(name)
        if job is None:
            found.append(_as_booked(views, order, order.tasks[-1].finished_ts))
            continue
        view = _as_booked(views, order, base.ts(base.end[first[job + 1] - 1]))
        if view.due_ts is not None and not np.isnan(samples_ts[:, job]).any():
            view.late_chance = float((samples_ts[:, job] > view.due_ts + 1).mean())
        if view.outlook == "on_time" and (view.late_chance or 0) >= AT_RISK_CHANCE:
            view.outlook = "at_risk"
        if view.outlook in ("at_risk", "late"):
            view.cause, view.reason = waits.longest(job) or ("work", _no_wait_words(view, now_ts))
        found.append(view)
    return sorted(found, key=lambda view: (view.due_ts or np.inf, view.finish_ts))


def _finish_samples_ts(views: PlantViews, base: Residual) -> Floats:
    """[sample, job]. The forecast of the load looks a few hours ahead, and this one to the end."""
    steps = min(int(base.end.max(initial=0)) + 1, MOST_SAMPLED_STEPS)
    whole = replace(base, steps=steps, other_sd_kw=None)
    finish_steps = look_ahead(views.floor, whole, views.unguarded).finish_steps
    return base.origin_ts + finish_steps * base.problem.scenario.step_seconds


def _as_booked(views: PlantViews, order: Order, finish_ts: float) -> OrderView:
    job, begun = order.job, order.begun

    def ts(moment: Moment) -> float:
        return views.floor.timebase.ts(moment)

    promises = [ts(each) for each in (job.due, job.deadline) if each is not None]
    due_ts = None if order.cancelled else min(promises, default=None)
    done = begun - (begun > 0 and order.tasks[begun - 1].state == "running")
    view = OrderView(
        id=job.id,
        product=job.product,
        quantity=job.quantity,
        weight=job.weight,
        after=job.after,
        state="presumed_done" if order.is_finished else "started" if begun else "waiting",
        operations=len(order.tasks),
        operations_done=done,
        machine=order.machine_of(order.tasks[done]) if done < len(order.tasks) else None,
        release_ts=ts(job.release),
        due_ts=due_ts,
        finish_ts=finish_ts,
    )
    if order.cancelled:
        view.state = "cancelled"
    if due_ts is not None:
        view.outlook = "late" if finish_ts > due_ts + 1 else "on_time"
    return view


def _no_wait_words(view: OrderView, now_ts: float) -> str:
    if view.due_ts is not None and view.due_ts < now_ts:
        return "Its promised time has passed. It has nothing left to wait for."
    room = "too little time" if view.outlook == "late" else "little time to spare"
    return f"It waits for nothing, but its work leaves {room} in the working hours."
