"""Applies machines' events, which may come late, twice, or not as planned."""

from __future__ import annotations

from twin.control.floor.floor import Floor, restart_of
from twin.control.floor.machines import MOST_WAKE_ATTEMPTS, Run
from twin.control.floor.orders import Order, Slot, Task
from twin.control.view import OffView, OperationView
from twin.telemetry import Event

MATCH_SECONDS = 30 * 60
"""A run with no job named is the next planned one, if that is due within this."""
EARLY_SECONDS = 90
"""A start or a restart is early when it is ahead of its time by more than this."""
SKEW_SECONDS = 5
"""A start may be stamped this much before the finish of the run that it follows."""
FOLLOWED_KEPT = 8


def apply_event(floor: Floor, event: Event, now_ts: float, guessed: bool = False) -> None:
    """Bring the state up to date. `guessed` marks an event that was inferred from power."""
    record = floor.state.machines[event.machine]

    def is_before(known_ts: float) -> bool:
        """What seems to lie ahead was stamped before the clock stepped back, and hides nothing."""
        return event.ts < known_ts <= now_ts

    if event.type in ("started", "finished"):
        late = is_before(record.job_event_ts) and not (record.run and not record.reports_jobs)
        record.reports_jobs |= not guessed
        if not late:
            record.job_event_ts = event.ts
        if event.type == "finished":
            _finished(floor, event, late)
        elif late:
            _started_late(floor, event)
        else:
            named = _named_task(floor, event)
            if named is None or named[1].guessed or not is_before(named[1].started_ts):
                _started(floor, event, guessed)
    elif event.type in ("down", "up"):
        if not is_before(record.fault_event_ts):
            record.fault_event_ts = event.ts
            _fault(floor, event, now_ts)
    elif not is_before(record.switch_event_ts):
        before_ts, record.switch_event_ts = record.switch_event_ts, event.ts
        if event.type == "on":
            _said_on(floor, event, before_ts)
        elif record.run is None:
            _went_off(floor, event)


def _named_task(floor: Floor, event: Event) -> tuple[Order, Task] | None:
    """The unfinished task that an event names."""
    order = floor.state.book.orders.get(event.job or "")
    if order is None:
        return None
    tasks = [task for task in order.tasks if task.state != "done"]
    if event.operation is not None:
        tasks = [task for task in tasks if task.number == event.operation]

    def elsewhere(task: Task) -> bool:
        machines = (
            [task.machine] if task.machine else [m.machine for m in order.operation(task).modes]
        )
        return event.machine not in machines

    return (order, min(tasks, key=elsewhere)) if tasks else None


def _started(floor: Floor, event: Event, guessed: bool) -> None:
    record, named = floor.state.machines[event.machine], _named_task(floor, event)
    run, current = record.run, floor.running(event.machine)
    if event.job is None:
        repeated = run is not None and (guessed or event.ts <= run.started_ts)
    elif run and run.job == event.job and current == named:
        repeated = event.ts <= run.started_ts or not run.interrupted
        if repeated and named and named[1].guessed:
            repeated, named[1].guessed = False, False
    else:
        repeated = named is None and _is_done(floor, event)
    if repeated:
        return
    if current and current != named:
        assert run is not None
        if current[1].guessed or run.interrupted:
            _put_back(floor, *current)
        else:
            _complete(floor, *current, event.ts)
    if event.job is None:
        named = floor.state.book.next_on_machines().get(event.machine)
        if named and (named[1].slot.ts or 0.0) > event.ts + MATCH_SECONDS:
            named = None
    if named:
        _begin(floor, *named, event, guessed)
    came_on(floor, event.machine, event.ts)
    kwh = floor.state.ledger.meter(event.machine).kwh
    job = named[1].job if named else event.job
    record.run = Run(named[1].key if named else None, job, event.ts, kwh)
    if record.down_ts is not None and event.ts > record.down_ts and not guessed:
        record.down_ts = None


def _started_late(floor: Floor, event: Event) -> None:
    """Unless it is known already, a start from before the machine's last event is over."""
    record, named = floor.state.machines[event.machine], _named_task(floor, event)
    if named is None or event.ts <= named[1].started_ts:
        return
    if record.run is None and event.ts >= record.job_event_ts - SKEW_SECONDS:
        _started(floor, event, guessed=False)
    else:
        _complete(floor, *named, record.job_event_ts, event.machine, event.ts)


def _is_done(floor: Floor, event: Event) -> bool:
    book = floor.state.book
    task = book.task((event.job or "", event.operation or 1))
    finished_ts = task.finished_ts if task else book.finished_ts.get(event.job or "")
    return finished_ts is not None and event.ts <= finished_ts


def _begin(floor: Floor, order: Order, task: Task, event: Event, guessed: bool) -> None:
    if task.state == "running":
        floor.state.machines[str(task.machine)].run = None
    elif not guessed:
        _note_whether_followed(floor, order, task, event)
    modes = order.operation(task).modes
    choices = (task.slot.mode, task.own.mode, *range(len(modes)))
    mode = next((n for n in choices if modes[n].machine == event.machine), task.slot.mode)
    task.state, task.machine, task.started_ts = "running", event.machine, event.ts
    task.slot, task.guessed = Slot(task.slot.ts, mode), guessed
    for earlier in order.tasks[: task.number - 1] if not guessed else ():
        if earlier.state != "done":
            _complete(floor, order, earlier, event.ts)
    for later in order.tasks[task.number :]:
        if later.state == "running":
            _put_back(floor, order, later)


def _note_whether_followed(floor: Floor, order: Order, task: Task, event: Event) -> None:
    """Only a start that the line would have made sooner on its own tells whether it listens."""
    revision = floor.state.revision
    if task.slot.ts is None or revision is None:
        return
    before = order.tasks[task.number - 2].finished_ts if task.number > 1 else 0.0
    record = floor.state.machines[event.machine]
    own_ts = task.own.ts or floor.timebase.ts(order.job.release)
    free_ts = max(own_ts, before, record.finished_ts)
    early = event.ts < task.slot.ts - EARLY_SECONDS
    if task.slot.ts > free_ts + 2 * EARLY_SECONDS and not (early and event.ts < revision.ts + 30):
        floor.state.followed = [*floor.state.followed[1 - FOLLOWED_KEPT :], not early]


def _finished(floor: Floor, event: Event, late: bool) -> None:
    record, named = floor.state.machines[event.machine], _named_task(floor, event)
    run, current = record.run, floor.running(event.machine)
    ends_the_run = run is not None and not late and event.ts >= run.started_ts
    if event.job is None:
        named = current if ends_the_run else None
    elif named and event.operation is None and named != current and late:
        named = None
    if named:
        _complete(floor, *named, event.ts, event.machine)
    if run and ends_the_run and event.ts > run.started_ts:
        if current and current != named and current[1].guessed:
            _put_back(floor, *current)
        elif run.task is None and (event.job is None or run.job in (None, event.job)):
            record.run, record.finished_ts = None, event.ts


def _complete(
    floor: Floor,
    order: Order,
    task: Task,
    ts: float,
    machine: str | None = None,
    started_ts: float | None = None,
) -> None:
    """Finish a task, and with it whatever comes before it in the route."""
    for each in order.tasks[: task.number]:
        if each.state == "done":
            continue
        mode = floor.mode_in_use(order, each)
        if each.state == "running":
            record = floor.state.machines[str(each.machine)]
            record.run, record.finished_ts = None, ts
            record.last_product, record.idle_after_kw = order.job.product, mode.idle_after_kw
        else:
            each.machine = machine if machine and each is task else mode.machine
            each.started_ts = started_ts or ts - mode.run_minutes * 60
        each.state, each.finished_ts = "done", ts
        floor.state.recent_operations.append(
            operation_view(floor, order, each, each.started_ts, ts)
        )
    floor.state.book.close_if_done(task.job)


def _put_back(floor: Floor, order: Order, task: Task) -> None:
    floor.state.machines[str(task.machine)].run = None
    if task.guessed:
        task.started_ts = 0.0
    task.state, task.machine, task.guessed = "waiting", None, False
    if order.cancelled:
        order.tasks = order.tasks[: task.number - 1]
        floor.state.book.close_if_done(task.job)


def operation_view(
    floor: Floor, order: Order, task: Task, start_ts: float, end_ts: float, late: bool = False
) -> OperationView:
    """A task as the page shows it. It is late when it ends after its job is due."""
    due_ts = None if order.job.due is None else floor.timebase.ts(order.job.due)
    return OperationView(
        job=task.job,
        operation=task.number,
        product=order.job.product,
        machine=order.machine_of(task),
        state=task.state,
        start_ts=start_ts,
        end_ts=end_ts,
        due_ts=due_ts,
        late=late or (due_ts is not None and end_ts > due_ts),
        pinned=task.pin_ts is not None,
    )


def _fault(floor: Floor, event: Event, now_ts: float) -> None:
    record, at = floor.state.machines[event.machine], floor.clock(event.ts, now_ts)
    if event.type == "down" and record.down_ts is None:
        record.down_ts = event.ts
        if record.run:
            record.run.interrupted = True
        floor.state.tell(f"{event.machine} broke down at {at}")
    elif event.type == "up" and record.down_ts is not None:
        if record.run:
            record.run.paused_seconds += event.ts - max(record.down_ts, record.run.started_ts)
        if event.ts - record.down_ts > 2 * floor.settings.repair_minutes * 60:
            _call_back_work(floor, event.machine)
        record.down_ts = None
        floor.state.tell(f"{event.machine} is back since {at}")


def _call_back_work(floor: Floor, machine: str) -> None:
    """A long repair pushes work far out, and the cost of a move would keep it there."""
    for order, task in floor.state.book.tasks("waiting"):
        if order.machine_of(task) == machine:
            floor.state.restoring = True
            for each in order.tasks[task.number - 1 :]:
                each.before_curtailment = each.own


def _went_off(floor: Floor, event: Event) -> None:
    switch = floor.state.machines[event.machine].switch
    if switch.state == "on":
        if event.ts < switch.since_ts:
            return
        switch.since_ts = event.ts
    switch.state = "off"
    if switch.pending and switch.pending.action == "turn_off":
        switch.pending = None


def _said_on(floor: Floor, event: Event, before_ts: float) -> None:
    """Some machines say `on` as the warm-up that we asked for begins, and not once it ends.

    `before_ts` is when it last said `on` or `off`.
    """
    switch = floor.state.machines[event.machine].switch
    early_seconds = (switch.ready_ts or 0.0) - event.ts - EARLY_SECONDS
    if switch.state == "off" and 0 < early_seconds <= restart_of(floor.machines[event.machine]):
        switch.pending, switch.wake_attempts = None, MOST_WAKE_ATTEMPTS
    elif switch.state != "on":
        came_on(floor, event.machine, event.ts)
    elif switch.turned_off_at and before_ts < switch.since_ts < event.ts:
        switch.since_ts = event.ts  # It was warm later than we took it to be.


def came_on(floor: Floor, machine: str, ts: float) -> None:
    """A machine is on. If that is sooner than we asked for, someone wants it on."""
    switch = floor.state.machines[machine].switch
    if switch.state == "on" or ts < switch.since_ts:
        return
    warm_ts = ts + restart_of(floor.machines[machine])
    if switch.ready_ts is None or ts < switch.ready_ts - EARLY_SECONDS:
        switch.leave_until_ts = warm_ts + floor.settings.respect_minutes * 60
    floor.state.recent_offs.append(OffView(machine=machine, off_ts=switch.since_ts, ready_ts=ts))
    switch.become_ready(ts)
