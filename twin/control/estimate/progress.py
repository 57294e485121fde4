"""How far an order has come, as a function of its runs and its facts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from twin.control.orders import Key, Order, Stage
from twin.control.routes import run_after
from twin.model.scenario import Job

if TYPE_CHECKING:
    from twin.control.estimate.beliefs import Beliefs
    from twin.control.estimate.runs import Run


@dataclass(frozen=True, slots=True)
class OrderState:
    job: Job
    cancelled: bool
    release_ts: float
    due_ts: float | None
    """Its promise: the earlier of its due time and its deadline."""
    stages: tuple[Stage, ...]
    """Its operations up to the last that has begun."""
    ahead: tuple[int, ...]
    """The positions of those that are still to start on a machine."""

    @property
    def is_open(self) -> bool:
        """Whether anything is left to do or to confirm."""
        if self.cancelled:
            return any(stage.state == "running" for stage in self.stages)
        return bool(self.ahead) or not all(stage.confirmed_done for stage in self.stages)

    @property
    def end_ts(self) -> float | None:
        """When all of its runs were done, or presumed to be."""
        if self.ahead:
            return None
        return self.stages[-1].end_ts if self.stages else 0.0

    @property
    def last(self) -> int:
        """The position of its last run, or 0."""
        return self.ahead[-1] if self.ahead else len(self.stages)

    def following(self, number: int) -> int | None:
        """The position of the next run after this one, if that is still to start."""
        return later if (later := run_after(self.job, number)) in self.ahead else None

    def stage(self, number: int) -> Stage | None:
        return self.stages[number - 1] if number <= len(self.stages) else None

    def cannot_wait(self, number: int) -> bool:
        """Whether an operation has a latest start, so that it is never held."""
        if number == 1:
            return self.job.start_by is not None
        return self.job.operations[number - 1].max_wait_minutes is not None


def order_state(beliefs: Beliefs, order: Order) -> OrderState:
    job, stages, later = beliefs.job(order.job.id), list[Stage](), None
    for number in range(len(job.operations) if beliefs.knows_of(order) else 0, 0, -1):
        if not job.operations[number - 1].is_away:
            later = _stage(beliefs, order, (job.id, number), later)
            stages += [later] if later else []
        elif later:
            stages.append(Stage("done", "", 0, later.start_ts, later.start_ts, presumed=False))
    cancelled, ts = order.cancelled_ts is not None, beliefs.model.timebase.ts
    waiting = enumerate(() if cancelled else job.operations[len(stages) :], len(stages) + 1)
    ahead = tuple(number for number, operation in waiting if not operation.is_away)
    promises = [ts(each) for each in (job.due, job.deadline) if each is not None and not cancelled]
    # A part that begins outside cannot have left before its order came.
    release_ts = max(ts(job.release), order.added_ts * job.operations[0].is_away)
    return OrderState(
        job, cancelled, release_ts, min(promises, default=None), tuple(reversed(stages)), ahead
    )


def _handover_ts(beliefs: Beliefs, key: Key, run: Run) -> float | None:
    """None where the whole lot is passed on, or the run stands still before its first batch."""
    job, model = beliefs.job(key[0]), beliefs.model
    if not model.routes.transfer_quantity(job, key[1] + 1):
        return None
    minutes = model.handover_minutes(job, key[1], beliefs.expected(key, run.machine)) or 0.0
    ts = run.worked_by_ts(model.calendars[run.machine], minutes)
    return None if ts > (run.end_ts or run.halted_ts or ts) else ts


def _stage(beliefs: Beliefs, order: Order, key: Key, later: Stage | None) -> Stage | None:
    """`later` is the stage of the next operation. What that has passed is done."""
    log, run = beliefs.log, beliefs.run_of.get(key)
    finish = beliefs.finish(key)
    confirmed = finish is not None or bool(later and later.confirmed_done)
    if run:
        place = run.machine, beliefs.mode_on(key, run.machine), run.start_ts, run.end_ts
        handover_ts = _handover_ts(beliefs, key, run)
        if run.end_ts is None:
            return Stage("running", *place, key not in run.booked, handover_ts=handover_ts)
        doubtful = not (confirmed or later) and (run.doubtful or beliefs.is_weak_guess(key, run))
        return Stage("done", *place, not confirmed, doubtful, handover_ts)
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
