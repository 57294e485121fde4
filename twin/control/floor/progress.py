"""Begins, names and ends runs, and keeps the state of their operations in step with them."""

from __future__ import annotations

from twin.control.floor import lengths
from twin.control.floor.activity import FLICKER_SECONDS
from twin.control.floor.doubts import doubtful_work
from twin.control.floor.floor import Floor
from twin.control.floor.machines import Run
from twin.control.floor.orders import Order, Slot, Task, Work
from twin.control.view import OperationView
from twin.telemetry import TrackedRun

RUNS_KEPT = 4
FADING = 0.85
SURE_SHARE = 0.8
"""A guess with this share of the weight is good enough to learn from."""
SETTLED_SECONDS, SETTLED_REST_SECONDS = 8 * 3600, 1800
LONGEST_LISTED_SECONDS, LONGEST_DOUBTED_SECONDS = 3 * 86_400, 30 * 86_400


def begin(floor: Floor, machine: str, ts: float, *, booked: bool, seen: bool) -> Run:
    """A run of no known job yet. The machine must have none."""
    record, meter = floor.state.machines[machine], floor.state.ledger.meter(machine)
    since_ts = min(ts, meter.counted_ts)
    drawn_kw = floor.activity[machine].mean_kw(since_ts, meter.counted_ts)
    kwh = meter.kwh - drawn_kw * (meter.counted_ts - since_ts) / 3600
    record.run = Run(None, None, ts, kwh, booked=booked, seen=seen, judged_ts=ts)
    record.rested_seconds = 0.0
    return record.run


def assign(floor: Floor, machine: str, run: Run, work: Work | None) -> None:
    """Say which operation a run is, with the rest of its load. What it was before waits again."""
    for key in run.tasks:
        if (old := floor.work(key)) and not (work and key == work[1].key):
            _put_back(floor, *old)
    run.task, run.job, run.mates = None, None, []
    if work:
        mates = _planned_mates(floor, machine, *work)
        _take(floor, machine, run, *work)
        run.task, run.job = work[1].key, work[1].job
        for mate in mates:
            join(floor, machine, run, *mate, presumed=True)
    if run.ended_ts is not None:
        _report(floor, machine, run)


def join(floor: Floor, machine: str, run: Run, order: Order, task: Task, presumed: bool) -> None:
    """Add an operation to a run's load."""
    _take(floor, machine, run, order, task)
    task.presumed |= presumed
    run.mates.append(task.key)


def _planned_mates(floor: Floor, machine: str, order: Order, task: Task) -> list[Work]:
    if not floor.machines[machine].batch_capacity or task.state != "waiting":
        return []
    return [
        (other, mate)
        for other, mate in floor.load_members(order, task)
        if mate is not task
        and mate is other.ahead[0]
        and floor.job_free_ts(other, mate) is not None
    ]


def _take(floor: Floor, machine: str, run: Run, order: Order, task: Task) -> None:
    if (other := run_of(floor, task)) is not None and other is not run:
        _disown(other, task)
    modes = order.operation(task).modes
    offered = [task.offer.mode] if task.offer else []
    choices = (task.slot.mode, *offered, task.own.mode, *range(len(modes)))
    mode = next((n for n in choices if modes[n].machine == machine), task.slot.mode)
    task.slot, task.machine, task.started_ts = Slot(task.slot.ts, mode), machine, run.started_ts
    task.state = "running" if run.ended_ts is None else "done"
    task.finished_ts = run.ended_ts or 0.0
    task.presumed, task.admitted = not run.booked or run.ended_ts is not None, False
    task.doubtful = False


def _disown(run: Run, task: Task) -> None:
    """The operation has turned up elsewhere, so that run was something else."""
    others = [key for key in run.tasks if key != task.key]
    run.task, run.mates = (others[0], others[1:]) if others else (None, [])
    run.job = run.task and run.task[0]
    run.booked &= bool(others)
    run.guesses = [guess for guess in run.guesses if guess[0] != task.key]


def run_of(floor: Floor, task: Task) -> Run | None:
    """The run in which an operation is being done or was lately done."""
    if (record := floor.state.machines.get(task.machine or "")) is None:
        return None
    return next(
        (run for run in (record.run, *record.earlier) if run and task.key in run.tasks), None
    )


def _put_back(floor: Floor, order: Order, task: Task) -> None:
    if task.confirmed_done:
        return
    task.state, task.machine, task.presumed = "waiting", None, False
    task.started_ts = task.finished_ts = 0.0
    if task.told is not None:
        task.slot = Slot(task.slot.ts, task.told.mode)
    if order.cancelled:
        del order.tasks[order.begun :]
        floor.state.book.close_if_done(task.job)


def deny(floor: Floor, order: Order, task: Task) -> None:
    """An operation has not started, so no run is it or will be guessed to be."""
    if run := run_of(floor, task):
        floor.finished_runs.pop((str(task.machine), run.started_ts), None)
        _disown(run, task)
    _put_back(floor, order, task)


def take_back(floor: Floor, machine: str) -> None:
    """The machine's run was none, or was given up. Its operations wait again."""
    record = floor.state.machines[machine]
    assert record.run is not None
    assign(floor, machine, record.run, None)
    record.run = None


def end(floor: Floor, machine: str, ts: float, *, seen: bool) -> None:
    """End the machine's run. Its operations are presumed done until an event says so."""
    record = floor.state.machines[machine]
    run, rhythm = record.run, record.rhythm
    assert run is not None
    ts = max(ts, run.started_ts)
    if current := floor.running(machine):
        record.last_product = current[0].job.product
        record.idle_after_kw = floor.mode_in_use(*current).idle_after_kw
    run.ended_ts, run.end_seen = ts, seen
    record.run, record.finished_ts, record.explained_ts = None, ts, max(ts, record.explained_ts)
    record.earlier = [*record.earlier[1 - RUNS_KEPT :], run]
    if current:  # What one run does not show again is slowly forgotten.
        faded = FADING * rhythm.pause_seconds if rhythm.pause_seconds > FLICKER_SECONDS else 0.0
        rhythm.pause_seconds = max(run.pause_seconds if run.pauses > 1 else 0.0, faded)
        rhythm.echo_seconds = max(run.echo_seconds, FADING * rhythm.echo_seconds)
    for _, task in filter(None, map(floor.work, run.tasks)):
        if task.state == "running":
            task.state, task.finished_ts, task.presumed = "done", ts, True
            unseen = not run.seen and machine not in floor.settings.unmetered
            early = ts < (task.slot.ts or 0.0) and not floor.state.line_ignores_plans
            task.doubtful = not run.booked and (unseen or early)
    _report(floor, machine, run)


def reopen(floor: Floor, machine: str) -> None:
    """The machine's last run was only pausing."""
    record = floor.state.machines[machine]
    run = record.run = record.earlier.pop()
    run.ended_ts, run.end_seen = None, False
    floor.finished_runs.pop((machine, run.started_ts), None)
    for _, task in filter(None, map(floor.work, run.tasks)):
        task.state, task.finished_ts, task.presumed = "running", 0.0, not run.booked


def _report(floor: Floor, machine: str, run: Run) -> None:
    """Hand a finished run to the learner, if we are sure enough what and when it was."""
    work, key = floor.work(run.task) if run.task else None, (machine, run.started_ts)
    floor.finished_runs.pop(key, None)
    if work is None or run.ended_ts is None or not run.end_seen or run.interrupted:
        return
    (order, task), weights = work, dict(lengths.weighed_guesses(floor, machine, run, run.ended_ts))
    typed = order.operation(task).modes[task.slot.mode]
    if typed.machine == machine and (run.booked or weights.get(run.task, 0) >= SURE_SHARE):
        floor.finished_runs[key] = TrackedRun(
            machine,
            run.started_ts,
            run.ended_ts,
            task.job,
            task.number,
            order.job.product,
            order.job.quantity,
            typed,
            confirmed=run.booked,
        )


def confirm_done(floor: Floor, order: Order, task: Task, ts: float) -> None:
    """An operation is surely finished by `ts`, and with it all before it in its route."""
    for each in order.tasks[: task.number]:
        if each.confirmed_done:
            continue
        if each.state == "running":
            end(floor, str(each.machine), ts, seen=each is task)
        elif each.state == "waiting":
            each.machine = each.machine or order.machine_of(each)
            each.started_ts = ts - floor.mode_in_use(order, each).run_minutes * 60
            each.finished_ts = ts
        each.state, each.presumed, each.admitted = "done", False, False
        floor.state.recent_operations.append(
            operation_view(floor, order, each, each.started_ts, each.finished_ts)
        )
    floor.state.book.close_if_done(task.job)


def settle(floor: Floor, now_ts: float) -> None:
    """Let presumed work leave the plan once the line has long had the chance to object.

    It has stood on its machine's schedule, due, while that machine was idle, and nobody ran it.
    Doubtful work waits for a person instead.
    """
    doubtful = {task for _, task in doubtful_work(floor)}
    for order in list(floor.state.book.orders.values()):
        for task in order.tasks[: order.begun]:
            if task.confirmed_done:
                continue
            since_ts = task.finished_ts or order.tasks[order.begun - 1].started_ts
            record, age = floor.state.machines[order.machine_of(task)], now_ts - since_ts
            idle = record.rested_seconds >= SETTLED_REST_SECONDS and age >= SETTLED_SECONDS
            if task in doubtful and age < LONGEST_DOUBTED_SECONDS:
                break
            if task.state == "running" or not (idle or age >= LONGEST_LISTED_SECONDS):
                break
            confirm_done(floor, order, task, since_ts)


def operation_view(
    floor: Floor, order: Order, task: Task, start_ts: float, end_ts: float, late: bool = False
) -> OperationView:
    """A task as the page shows it. It is late when it ends after its job is due."""
    due_ts = None if order.job.due is None else floor.timebase.ts(order.job.due)
    passed = task.number < order.begun and task.state == "waiting"
    return OperationView(
        job=task.job,
        operation=task.number,
        operation_id=order.operation(task).id,
        product=order.job.product,
        machine=order.machine_of(task),
        state="done" if passed else task.state,
        presumed=task.presumed or passed,
        start_ts=start_ts,
        end_ts=end_ts,
        due_ts=due_ts,
        late=late or (due_ts is not None and end_ts > due_ts),
        pinned=task.pin_ts is not None,
    )
