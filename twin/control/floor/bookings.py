"""Applies `started` and `finished`. They say what ran; a stamp is only roughly when.

People book late, early, twice, out of order or not at all, so each booking is matched to the run
that the meter has shown, and begins or ends one itself only where there is none.
"""

from __future__ import annotations

from twin.control.floor import lengths, progress, tracking
from twin.control.floor.floor import Floor
from twin.control.floor.guessing import EARLY_SECONDS, guesses_for, note_start
from twin.control.floor.machines import Run
from twin.control.floor.orders import Order, Task, Work
from twin.control.floor.switch_state import came_on
from twin.telemetry import Event

LATEST_BOOKING_SECONDS = 45 * 60
"""A booking may name a run that began or ended this long before its stamp."""
EARLIEST_BOOKING_SECONDS = 120


def book(floor: Floor, event: Event, now_ts: float) -> None:
    record = floor.state.machines[event.machine]
    if floor.sees(event.machine, now_ts):
        tracking.follow(floor, event.machine, now_ts)
    record.reports_jobs = True
    named = _named(floor, event)
    if event.type == "finished" and (before := _just_replaced(floor, event)):
        named = floor.work(before.task)
        if named is None:
            return
    if named and named[1].confirmed_done:
        return
    finished_ts = floor.state.book.finished_ts.get(event.job or "")
    if finished_ts is not None and event.ts <= finished_ts + LATEST_BOOKING_SECONDS:
        return
    if event.type == "started":
        started(floor, event, named, now_ts)
    else:
        _finished(floor, event, named)


def _just_replaced(floor: Floor, event: Event) -> Run | None:
    """A finish that names no operation, moments after a start, is that of the run before."""
    record = floor.state.machines[event.machine]
    run, before = record.run, record.earlier[-1] if record.earlier else None
    if run is None or before is None or event.operation or event.operation_id:
        return None
    just_now = event.ts - min(run.started_ts, before.ended_ts or 0.0) <= EARLIEST_BOOKING_SECONDS
    may_be_over = floor.running(event.machine) and lengths.may_be_over(
        floor, event.machine, run, event.ts
    )
    return before if just_now and not may_be_over and event.job in (None, before.job) else None


def _named(floor: Floor, event: Event) -> Work | None:
    """The operation that an event names. With only a job, the one that suits the machine."""
    order = floor.state.book.orders.get(event.job or "")
    if order is None:
        return None
    if event.operation is not None or event.operation_id is not None:
        position = order.job.position_of(event.operation, event.operation_id)
        return floor.work((order.job.id, position or 0))

    def elsewhere(task: Task) -> bool:
        modes = order.operation(task).modes
        machines = [task.machine] if task.machine else [mode.machine for mode in modes]
        return event.machine not in machines

    def booked_already(task: Task) -> bool:
        run = progress.run_of(floor, task)
        return event.type == "started" and task.state == "done" and bool(run and run.booked)

    tasks = [task for task in order.tasks if not task.confirmed_done]
    if not tasks:
        return None
    return order, min(tasks, key=lambda task: (elsewhere(task), booked_already(task)))


def started(floor: Floor, event: Event, named: Work | None, now_ts: float) -> None:
    machine, record = event.machine, floor.state.machines[event.machine]
    floor.rest[machine].break_off()  # Whichever run it is taken to mean, work may be beginning.
    own = progress.run_of(floor, named[1]) if named else None
    if named and own and own.booked and named[1].state == "running" and not named[1].presumed:
        if named[1].machine == machine:
            _is_up(floor, event)
        if named[1].machine == machine or event.ts <= own.started_ts <= now_ts:
            return
        progress.take_back(floor, str(named[1].machine))
    elif named and own and not own.booked and _was_over_before_due(floor, own, named[1], event.ts):
        progress.deny(floor, *named)
    elif named and own and named[1].machine == machine:
        _confirm(floor, machine, own, named)
        if own.ended_ts is None:
            came_on(floor, machine, event.ts, warm=True)
        return
    if named is None and record.run and record.run.booked and record.run.job == event.job:
        return
    if named and _joins_the_load(floor, event, *named):
        return
    run = _unbooked_run(floor, event, named) or _new_run(floor, event, named, now_ts)
    if run is None:
        return
    if event.job is None:
        run.guesses = run.guesses or guesses_for(floor, machine, run.started_ts)
        if run.task is None:
            progress.assign(floor, machine, run, floor.work(run.guesses[0][0]))
        run.booked = True
    else:
        _confirm(floor, machine, run, named)
        run.job = event.job
    if run.ended_ts is None:
        came_on(floor, machine, event.ts, warm=True)
        _is_up(floor, event)


def _is_up(floor: Floor, event: Event) -> None:
    record = floor.state.machines[event.machine]
    if record.down_ts is not None and event.ts > record.down_ts:
        record.down_ts = None


def _confirm(floor: Floor, machine: str, run: Run, named: Work | None) -> None:
    """An event has said which operation a run is, so all before it in the route is done."""
    was, run.booked, run.guesses = run.tasks, True, []
    if named and named[1].key in was and len(was) > 1:
        named[1].presumed = named[1].state == "done"
    else:
        if named and named[1].key not in was:
            note_start(floor, machine, run, *named)
        progress.assign(floor, machine, run, named)
    if named:
        order, task = named
        for later in order.tasks[task.number :]:
            if later.state == "running" and later.presumed and run.ended_ts is None:
                progress.assign(floor, str(later.machine), _running(floor, later), None)
        if task.number > 1:
            progress.confirm_done(floor, order, order.tasks[task.number - 2], run.started_ts)


def _running(floor: Floor, task: Task) -> Run:
    run = floor.state.machines[str(task.machine)].run
    assert run is not None
    return run


def _joins_the_load(floor: Floor, event: Event, order: Order, task: Task) -> bool:
    """A start on a batch machine, soon after one of the same recipe, is of the same load."""
    machine, current = event.machine, floor.running(event.machine)
    run = floor.state.machines[machine].run
    if not (run and current and floor.machines[machine].batch_capacity):
        return False
    recipes = {mode.recipe for mode in order.operation(task).modes if mode.machine == machine}
    recipe = floor.mode_in_use(*current).recipe
    if (
        recipe is None
        or recipe not in recipes
        or lengths.share_done(floor, machine, event.ts) > 0.5
    ):
        return False
    progress.join(floor, machine, run, order, task, presumed=False)
    run.booked, task.presumed = True, False
    if task.number > 1:
        progress.confirm_done(floor, order, order.tasks[task.number - 2], run.started_ts)
    return True


def _unbooked_run(floor: Floor, event: Event, named: Work | None) -> Run | None:
    """The run on the meter that a booking most likely means."""
    record, starts = floor.state.machines[event.machine], event.type == "started"
    minutes = floor.mode_in_use(*named).run_minutes if named else None

    def misfit(run: Run) -> float:
        """How badly it suits the booking. At 1 it does not."""
        edge_ts = run.started_ts if starts else run.ended_ts or event.ts
        late = event.ts - edge_ts
        if not run.seen or run.booked or late < -EARLIEST_BOOKING_SECONDS:
            return 1.0
        if starts and named and _was_over_before_due(floor, run, named[1], event.ts):
            return 1.0
        length = lengths.worked_minutes(floor, event.machine, run, run.ended_ts or event.ts)
        wrong_length = 0.0
        if minutes and (run.ended_ts is not None or not starts or length > minutes):
            wrong_length = min(1.0, abs(length - minutes) / minutes)
        return abs(late) / LATEST_BOOKING_SECONDS + wrong_length * (0.9 if starts else 0.6)

    runs = [run for run in (record.run, *reversed(record.earlier)) if run and misfit(run) < 1]
    return min(runs, key=misfit, default=None)


def _was_over_before_due(floor: Floor, run: Run, task: Task, booked_ts: float) -> bool:
    """A start that is booked when it is due means a new run, not one that had ended by then."""
    due_ts = task.told.ts if task.told and not floor.state.line_ignores_plans else None
    if due_ts is None or run.ended_ts is None:
        return False
    return run.ended_ts < due_ts <= booked_ts + EARLY_SECONDS


def _new_run(floor: Floor, event: Event, named: Work | None, now_ts: float) -> Run | None:
    """A start that the meter has not shown ends what ran before, unless it is older than that."""
    machine, record = event.machine, floor.state.machines[event.machine]
    run = record.run
    latest_ts = run.started_ts if run else record.finished_ts
    if event.ts < latest_ts - (0 if run and run.booked else EARLIEST_BOOKING_SECONDS) <= now_ts:
        if named:
            named[1].machine = named[1].machine or machine
            progress.confirm_done(floor, *named, latest_ts)
        return None
    ts = event.ts
    if run and (
        run.interrupted or (not run.booked and lengths.share_done(floor, machine, ts) < 0.35)
    ):
        progress.take_back(floor, machine)
    elif run:
        ts = run.echo_ts if run.echo_ts and run.echo_ts < ts else ts
        progress.end(floor, machine, ts, seen=False)
    rising_ts = floor.activity[machine].rising_ts
    return progress.begin(floor, machine, ts, booked=True, seen=rising_ts is not None)


def _finished(floor: Floor, event: Event, named: Work | None) -> None:
    machine, record = event.machine, floor.state.machines[event.machine]
    run = record.run
    if named is None:
        if (
            run
            and event.ts > run.started_ts
            and event.job in (None, run.job)
            and (run.booked or lengths.may_be_over(floor, machine, run, event.ts))
        ):
            named = floor.running(machine)
            progress.end(floor, machine, _end_ts(floor, machine, run, event.ts), seen=True)
        elif event.job is None and record.earlier:
            named = floor.work(record.earlier[-1].task)
        if named:
            progress.confirm_done(floor, *named, event.ts)
        return
    own = progress.run_of(floor, named[1])
    if own is None or (named[1].machine != machine and not own.booked):
        if own is not None:
            progress.assign(floor, str(named[1].machine), own, None)
        own = _unbooked_run(floor, event, named)
        named[1].machine = None if own else machine
    if own is not None:
        where = named[1].machine or machine
        if not own.booked:
            _confirm(floor, where, own, named)
        if own.ended_ts is None:
            progress.end(floor, where, _end_ts(floor, where, own, event.ts), seen=True)
    progress.confirm_done(floor, *named, event.ts)


def _end_ts(floor: Floor, machine: str, run: Run, booked_ts: float) -> float:
    """A booked finish, or the drop in power shortly before it."""
    work = floor.activity[machine].work_since(run.started_ts)
    dropped_ts = work[-1].until_ts if work and run.seen else None
    if dropped_ts is None or lengths.is_quiet_phase(floor, machine, run, booked_ts):
        return min(booked_ts, run.echo_ts or booked_ts) if not run.echo_seconds else booked_ts
    return min(booked_ts, dropped_ts + run.pause_seconds / 2)
