"""Applies changes to the orders and the supply. Each is refused whole, or made whole."""

from __future__ import annotations

from twin.control.alerts.watch import Watch
from twin.control.estimate.estimator import Estimator
from twin.control.estimate.facts import Fact
from twin.control.estimate.settling import forget_order
from twin.control.inputs import Capacity, Curtailment, JobChange, Withdrawal
from twin.control.order_checks import checked_jobs
from twin.control.plan.planner import Planner
from twin.control.words import some
from twin.errors import InputError
from twin.model.base import unknown
from twin.model.scenario import Job, Scenario


def change_supply(
    estimator: Estimator,
    planner: Planner,
    watch: Watch,
    notice: Curtailment | Withdrawal | Capacity,
    now_ts: float,
) -> None:
    """Raises InputError."""
    model, record = estimator.beliefs.model, estimator.stored.supply
    if isinstance(notice, Capacity):
        names = [resource.id for resource in model.scenario.resources]
        if notice.resource not in names:
            raise InputError(unknown("resource", notice.resource, names))
        if record.change_capacity(notice, now_ts):
            level = "its usual number" if notice.capacity is None else f"{notice.capacity:g}"
            since = model.clock(notice.from_ts or now_ts, now_ts)
            planner.agenda.tell(
                f"The capacity of {notice.resource} was set to {level} from {since}"
            )
        return
    if isinstance(notice, Withdrawal):
        gone = record.withdraw(notice, now_ts)
        eased = [
            f"The curtailment until {model.clock(each.to_ts, now_ts)} was withdrawn"
            for each in gone
        ]
    else:
        feeders = [feeder.id for feeder in model.scenario.feeders]
        if notice.feeder and notice.feeder not in feeders:
            raise InputError(unknown("feeder", notice.feeder, feeders))
        eased = ["A curtailment was changed"] * (notice.id in record.curtailments)
        if (kept := record.curtail(notice, now_ts)) is None:
            return
        watch.unanswered.add(kept.id)
        planner.drop_request()
    if eased:
        planner.drop_request()
        restored = estimator.beliefs.timetable.restore(estimator.beliefs.orders.values())
        (planner.agenda.tell if restored else planner.agenda.edit)(eased[0])


def change_orders(
    estimator: Estimator, planner: Planner, routed: Scenario, change: JobChange, now_ts: float
) -> None:
    """Jobs that bring their own start times join the plan as they are; others call for a search."""
    beliefs, book, agenda = estimator.beliefs, estimator.beliefs.book, planner.agenda
    jobs = checked_jobs(beliefs.model, routed, book, change, now_ts)
    is_open = {
        name for name in change.cancel if name in beliefs.orders and beliefs.orders[name].is_open
    }
    cancelled = [name for name in change.cancel if name in is_open and book.cancel(name, now_ts)]
    added: list[tuple[Job, Job | None]] = []
    for job in jobs:
        known = beliefs.orders.get(job.id)
        done = known is not None and not (known.is_open or known.cancelled)
        finished_ts = known.end_ts if known and done else book.finished_ts.get(job.id)
        if finished_ts is not None and beliefs.model.timebase.ts(job.release) < finished_ts:
            continue  # It is only sent again.
        if done:
            forget_order(beliefs, job.id)
            known = None
        before = book.orders.get(job.id)
        if book.add(job, len(known.stages) if known else 0, now_ts):
            added.append((book.orders[job.id].job, before.job if before else None))
    beliefs.timetable.enter(beliefs.model, added, now_ts)
    estimator.orders_changed([job for job, _ in added], cancelled, now_ts)
    estimator.exports(now_ts).take(added)
    for job, old in added:
        _take_pins(estimator, job, old, now_ts)
    if cancelled:
        agenda.edit(f"Cancelled {some(cancelled)}")
        waiting = (order.job for order in beliefs.orders.values() if order.ahead)
        if any(not set(cancelled).isdisjoint(job.after) for job in waiting):
            beliefs.timetable.restore(beliefs.orders.values())
            agenda.tell("An order that others waited for was cancelled")
    if added:
        changed = [job.id for job, old in added if old]
        words = (
            f"{'Changed' if len(changed) == len(added) else 'Added'} "
            f"{some(job.id for job, _ in added)}"
        )
        keys = ((job.id, number) for job, _ in added for number in beliefs.orders[job.id].ahead)
        unplanned = any(key not in beliefs.timetable.entries for key in keys)
        (agenda.tell if unplanned or changed else agenda.edit)(words)
        planner.look_again = True


def _take_pins(estimator: Estimator, job: Job, old: Job | None, now_ts: float) -> None:
    """A pin that comes with an order, or goes with it, is logged like one that a person sets."""
    for number, operation in enumerate(job.operations, 1):
        was = old.operations[number - 1] if old and number <= len(old.operations) else None
        pins = [
            each and each.pinned and (each.planned_start, each.planned_mode)
            for each in (operation, was)
        ]
        if any(pins) and pins[0] != pins[1]:
            machine = operation.modes[operation.planned_mode - 1].machine
            start = operation.planned_start
            start_ts = None if start is None else estimator.beliefs.model.timebase.ts(start)
            fact = Fact(
                "pinned" if operation.pinned else "unpinned",
                now_ts,
                machine,
                job.id,
                number,
                start_ts,
            )
            estimator.put(fact.with_id())
