"""How far an order has come, as a function of its runs and its facts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from twin.control.orders import Key, Order, Stage
from twin.model.scenario import Job

if TYPE_CHECKING:
    from twin.control.estimate.beliefs import Beliefs


@dataclass(frozen=True, slots=True)
class OrderState:
    job: Job
    cancelled: bool
    release_ts: float
    due_ts: float | None
    """Its promise: the earlier of its due time and its deadline."""
    stages: tuple[Stage, ...]
    """Its operations up to the last that has begun."""
    ahead: range
    """The positions of those that are still to start."""

    @property
    def is_open(self) -> bool:
        """Whether anything is left to do or to confirm."""
        if self.cancelled:
            return any(stage.state == "running" for stage in self.stages)
        return bool(self.ahead) or not all(stage.confirmed_done for stage in self.stages)

    @property
    def end_ts(self) -> float | None:
        """When all of it was done, or presumed to be."""
        if self.ahead:
            return None
        return self.stages[-1].end_ts if self.stages else 0.0

    def stage(self, number: int) -> Stage | None:
        return self.stages[number - 1] if number <= len(self.stages) else None

    def cannot_wait(self, number: int) -> bool:
        """Whether an operation has a latest start, so that it is never held."""
        if number == 1:
            return self.job.start_by is not None
        return self.job.operations[number - 1].max_wait_minutes is not None


def order_state(beliefs: Beliefs, order: Order) -> OrderState:
    job, stages = order.job, list[Stage]()
    for number in range(len(job.operations) if beliefs.knows_of(order) else 0, 0, -1):
        own = _stage(beliefs, order, (job.id, number), stages[-1] if stages else None)
        stages += [own] if own else []
    cancelled = order.cancelled_ts is not None
    ahead = range(0) if cancelled else range(len(stages) + 1, len(job.operations) + 1)
    ts = beliefs.model.timebase.ts
    promises = [ts(each) for each in (job.due, job.deadline) if each is not None and not cancelled]
    return OrderState(
        job, cancelled, ts(job.release), min(promises, default=None), tuple(reversed(stages)), ahead
    )


def _stage(beliefs: Beliefs, order: Order, key: Key, later: Stage | None) -> Stage | None:
    """`later` is the stage of the next operation. What that has passed is done."""
    log, run = beliefs.log, beliefs.run_of.get(key)
    finish = log.finish(key)
    confirmed = finish is not None or bool(later and later.confirmed_done)
    if run:
        mode = beliefs.mode_on(key, run.machine)
        if run.end_ts is None:
            return Stage("running", run.machine, mode, run.start_ts, None, key not in run.booked)
        doubtful = not (confirmed or later) and (run.doubtful or beliefs.is_weak_guess(key, run))
        return Stage("done", run.machine, mode, run.start_ts, run.end_ts, not confirmed, doubtful)
    settled = order.settled[key[1] - 1] if key[1] <= len(order.settled) else None
    if settled and log.denied_ts(key) < settled.start_ts:
        weak = settled.presumed and not confirmed
        return settled._replace(presumed=weak, doubtful=weak and settled.doubtful and not later)
    own = [fact for fact in log.of_job(key[0]) if fact.key == key]
    fact = next((each for each in own if each.type in ("finished", "presumed")), None)
    if fact is None and later is None:
        return None
    end_ts = fact.ts if fact else later.start_ts if later else 0.0
    machine = fact.machine if fact else beliefs.planned_machine(key)
    start_ts = end_ts - 60 * beliefs.expected(key, machine).minutes
    return Stage("done", machine, beliefs.mode_on(key, machine), start_ts, end_ts, not confirmed)
