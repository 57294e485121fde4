"""Follows each machine's runs on its meter: power says when they begin and end."""

from __future__ import annotations

from twin.control.floor import lengths, progress
from twin.control.floor.activity import FLICKER_SECONDS, Activity, Burst
from twin.control.floor.floor import Floor
from twin.control.floor.guessing import could_start_ts, guesses_for, note_start
from twin.control.floor.machines import Run
from twin.control.floor.running import minute_profile

SHORTEST_END_SECONDS = 30
"""A dip that lasts this long, when the run is about over, is its end."""
LONGEST_LULL_SECONDS = 600
"""A dip that lasts this long ends a run that nobody booked, however early."""
RUN_DOWN_SECONDS = 90
"""Power that goes on for less after a booked finish is no new run."""
LEAST_SHARE = 0.35
"""A guessed run that stops before this share of its length was not that operation."""
OPENING_SECONDS = (60, 130)
"""The part of a run whose power stands for its opening."""
MOST_CHANGES = 8
HINTS_KEPT = 3
LIKELY = 0.25
"""The weight from which another operation may be taken to have begun with no clear end before."""


def follow(floor: Floor, machine: str, now_ts: float) -> None:
    """Bring a machine's run up to date with its meter, or without one, with the plan."""
    record, activity = floor.state.machines[machine], floor.activity[machine]
    if record.down_ts is not None:
        record.explained_ts = now_ts
        if record.run:
            record.run.judged_ts, record.run.echo_ts = now_ts, None
        return
    if not floor.sees(machine, now_ts):
        _follow_the_plan(floor, machine, now_ts)
        return
    if floor.holds_its_reading(machine):
        activity.feed(max(activity.ts, now_ts - 10), activity.kw)
    activity.find_pulses()
    for _ in range(MOST_CHANGES):
        if not (_ends(floor, machine, record.run) if record.run else _begins(floor, machine)):
            break


def _begins(floor: Floor, machine: str) -> bool:
    record, activity = floor.state.machines[machine], floor.activity[machine]
    if record.switch.state != "on" and record.switch.seen_off:
        record.explained_ts = max(record.explained_ts, record.switch.ready_ts or activity.ts)
        return False
    for burst in activity.work_since(record.explained_ts):
        ts = max(burst.since_ts, record.explained_ts)
        if ts == burst.since_ts or (burst.until_ts or activity.ts) - ts >= RUN_DOWN_SECONDS:
            guesses = guesses_for(floor, machine, ts)
            if _was_only_pausing(floor, machine, ts, guesses[0][1]):
                _note_pause(floor, machine, record.earlier[-1], record.finished_ts, ts)
                progress.reopen(floor, machine)
            else:
                _presume(floor, machine, ts, seen=True)
            return True
    return False


def _presume(floor: Floor, machine: str, ts: float, seen: bool) -> None:
    guesses = guesses_for(floor, machine, ts)
    run = progress.begin(floor, machine, ts, booked=False, seen=seen)
    run.guesses = guesses
    if work := floor.work(guesses[0][0]):
        if guesses[0][1] > 0.7 and seen:
            note_start(floor, machine, run, *work)
        progress.assign(floor, machine, run, work)


def _was_only_pausing(floor: Floor, machine: str, ts: float, best_weight: float) -> bool:
    """Work resumes soon after a presumed end, and nothing else is likely to have begun."""
    record = floor.state.machines[machine]
    last = record.earlier[-1] if record.earlier else None
    work = floor.work(last.task) if last else None
    if last is None or work is None or work[1].confirmed_done or work[0].begun > work[1].number:
        return False
    minutes = lengths.worked_minutes(floor, machine, last, ts)
    return (
        best_weight < 0.1
        and ts - record.finished_ts < LONGEST_LULL_SECONDS
        and minutes < 1.25 * floor.mode_in_use(*work).run_minutes
    )


def _ends(floor: Floor, machine: str, run: Run) -> bool:
    """Read the meter's record since the last look. Returns whether the run is over."""
    activity = floor.activity[machine]
    work = activity.work_since(run.started_ts)
    if not run.seen and not _is_seen_now(floor, machine, run, work):
        return _timed_out(floor, machine, run, activity.ts)
    if not run.booked:
        _guess_again(floor, machine, run, activity.ts, ended=False)
    if not work and not run.booked and activity.first_ts and activity.first_ts <= run.started_ts:
        floor.state.machines[machine].explained_ts = run.started_ts
        progress.take_back(floor, machine)  # It was a thermostat's pulse.
        return True
    dips = _dips(activity, run, work)
    first_end = next((dip for dip in dips if _is_the_end(floor, machine, run, *dip)), None)
    until_ts = first_end[0] if first_end else activity.ts
    if (next_ts := _next_run_ts(floor, machine, run, until_ts)) is not None:
        _finish(floor, machine, run, next_ts, seen=run.echo_ts is not None)
        _presume(floor, machine, next_ts, seen=True)
        return True
    if first_end:
        ts = min(first_end[0] + run.pause_seconds / 3, first_end[1])
        quiet_ts = lengths.quiet_end_ts(floor, machine, run, ts)
        _finish(floor, machine, run, min(quiet_ts or ts, first_end[1]), seen=quiet_ts is None)
    return first_end is not None


def _is_seen_now(floor: Floor, machine: str, run: Run, work: list[Burst]) -> bool:
    """A start that was booked early, or taken from the plan, moves to where the power rose."""
    if not work:
        return False
    run.seen, current = True, floor.running(machine)
    opening_kw = minute_profile(floor.mode_in_use(*current))[0] if current else float("inf")
    if (
        work[0].since_ts > run.started_ts + 60
        and opening_kw > floor.activity[machine].busy_above_kw
    ):
        run.started_ts = run.judged_ts = work[0].since_ts
        for _, task in filter(None, map(floor.work, run.tasks)):
            task.started_ts = run.started_ts
    return True


def _dips(activity: Activity, run: Run, work: list[Burst]) -> list[tuple[float, float, bool]]:
    """Each dip that has not been judged: its start, its end, and whether it still lasts."""
    opens = [burst.until_ts for burst in work]
    if not work:
        opens = [max(run.started_ts, activity.first_ts or 0.0)]
    rising_ts = activity.rising_ts or activity.ts
    undecided = activity.ts - rising_ts <= 2 * FLICKER_SECONDS
    closes = [*(burst.since_ts for burst in work[1:]), rising_ts if undecided else activity.ts]
    return [
        (max(since_ts, run.resumed_ts), until_ts, place == len(opens))
        for place, (since_ts, until_ts) in enumerate(zip(opens, closes, strict=True), 1)
        if since_ts is not None and until_ts > run.paused_until_ts
    ]


def _is_the_end(
    floor: Floor, machine: str, run: Run, since_ts: float, until_ts: float, lasting: bool
) -> bool:
    """Whether a dip is the end of the run. One that was not teaches how long it may pause."""
    record, activity = floor.state.machines[machine], floor.activity[machine]
    calendar = floor.calendars[machine]
    seconds = calendar.worked_seconds(since_ts, until_ts)
    pause_seconds = max(run.pause_seconds, record.rhythm.pause_seconds)
    if lengths.may_be_over(floor, machine, run, since_ts + pause_seconds):
        enough = max(SHORTEST_END_SECONDS, 1.25 * pause_seconds + 15)
        # Less than an idle machine draws is a thermostat that has switched off, until we know more.
        undershoots = 0 < activity.mean_kw(since_ts, since_ts + 30) < 0.6 * activity.idle_kw
        if undershoots and not _knows_its_rhythm(floor, machine, run):
            enough = LONGEST_LULL_SECONDS
        if seconds < until_ts - since_ts - 1 or run.resumed_ts == since_ts:
            enough = LONGEST_LULL_SECONDS  # People are late back from a break or a repair.
        if lengths.is_quiet_phase(floor, machine, run, until_ts):
            enough = float("inf")
        steady = not pause_seconds and enough == SHORTEST_END_SECONDS
        over = seconds >= enough or (
            steady and not lasting and _is_next_due(floor, machine, run, until_ts)
        )
    elif run.booked or lengths.is_quiet_phase(floor, machine, run, until_ts):
        over = _is_long_overdue(floor, machine, run, until_ts) and seconds >= LONGEST_LULL_SECONDS
    else:
        over = seconds >= max(LONGEST_LULL_SECONDS, 2 * pause_seconds)
    if not (over or lasting):
        _note_pause(floor, machine, run, since_ts, until_ts)
    return over


def _is_next_due(floor: Floor, machine: str, run: Run, ts: float) -> bool:
    """Whether a run that nobody booked is about over at `ts`, and another is likely to follow."""
    nearly_over = not run.booked and lengths.may_be_over(floor, machine, run, ts, 1.5)
    return nearly_over and guesses_for(floor, machine, ts)[0][1] >= LIKELY


def _note_hint(run: Run, ts: float) -> None:
    run.hints_ts = [*run.hints_ts[1 - HINTS_KEPT :], ts]


def _note_pause(floor: Floor, machine: str, run: Run, since_ts: float, until_ts: float) -> None:
    run.paused_until_ts, seconds = until_ts, until_ts - since_ts
    no_break = floor.calendars[machine].worked_seconds(since_ts, until_ts) >= seconds - 1
    if no_break and since_ts > run.resumed_ts and seconds < LONGEST_LULL_SECONDS:
        run.pause_seconds, run.pauses = max(run.pause_seconds, seconds), run.pauses + 1
        _note_hint(run, until_ts)


def _knows_its_rhythm(floor: Floor, machine: str, run: Run) -> bool:
    """Whether whole cycles have been seen, or a whole run without any. The first may be a part."""
    record = floor.state.machines[machine]
    steady = not run.pauses and any(each.task and each.end_seen for each in record.earlier)
    steady &= record.rhythm.pulse[0] < floor.activity[machine].busy_above_kw
    return run.pauses >= 3 or record.rhythm.pause_seconds > 0 or steady


def _next_run_ts(floor: Floor, machine: str, run: Run, until_ts: float) -> float | None:
    """When another run began with no dip before it, if one did.

    It shows as the run's opening coming again, for longer than it ever has within a run. Where
    runs have no opening of their own, only the time that has passed can tell.
    """
    activity, rhythm = floor.activity[machine], floor.state.machines[machine].rhythm
    opening_ts = [run.started_ts + seconds for seconds in OPENING_SECONDS]
    if run.opening_kw is None and opening_ts[1] <= until_ts < opening_ts[1] + 900:
        run.opening_kw = activity.mean_kw(*opening_ts)
    opening_kw = run.opening_kw or 0.0
    stretches = activity.stretches(max(run.judged_ts, opening_ts[1])) if opening_kw else []
    for since_ts, ts, kw in (each for each in stretches if each[1] <= until_ts):
        off_by = abs(kw - opening_kw) / opening_kw
        if off_by > 0.15:
            if run.echo_ts is not None:
                run.echo_seconds = max(run.echo_seconds, since_ts - run.echo_ts)
                _note_hint(run, run.echo_ts)
            run.left_opening, run.echo_ts = run.left_opening or off_by > 0.3, None
        elif run.left_opening:
            run.echo_ts = run.echo_ts or since_ts
            enough = 1.3 * max(run.echo_seconds, rhythm.echo_seconds) + 40
            if run.pauses:
                known = _knows_its_rhythm(floor, machine, run)
                enough = max(enough, run.pause_seconds if known else LONGEST_LULL_SECONDS)
            if ts - run.echo_ts >= enough and _may_have_turned(floor, machine, run, run.echo_ts):
                return run.echo_ts
    run.judged_ts = max(run.judged_ts, until_ts)
    if run.booked or not lengths.is_overrun(floor, machine, run, until_ts):
        return None
    return _missed_start_ts(floor, machine, run, until_ts)


def _missed_start_ts(floor: Floor, machine: str, run: Run, until_ts: float) -> float | None:
    """A run has lasted too long to be one. When did the next most likely begin, if one did?"""
    if (current := floor.running(machine)) is None:
        return None
    due_ts = lengths.end_ts(floor, machine, run, floor.mode_in_use(*current).run_minutes)
    hints_ts = [] if run.pauses > 2 else sorted(run.hints_ts, key=lambda ts: abs(ts - due_ts))
    hints_ts = [ts for ts in hints_ts if lengths.share_done(floor, machine, ts) > 0.6]
    later_ts = range(round(due_ts), round(until_ts), max(120, round((until_ts - due_ts) / 8)))
    for ts in (*hints_ts, *later_ts):
        if guesses_for(floor, machine, ts)[0][1] >= LIKELY:
            if ts in hints_ts:  # What it showed was no habit of its own.
                run.pause_seconds, run.pauses, run.echo_seconds = 0.0, 0, 0.0
            run.echo_ts = ts if ts in hints_ts else None
            return ts
    return None


def _may_have_turned(floor: Floor, machine: str, run: Run, ts: float) -> bool:
    if not lengths.may_be_over(floor, machine, run, ts):
        return False
    if current := floor.running(machine):
        profile = minute_profile(floor.mode_in_use(*current))
        minute = int(lengths.worked_minutes(floor, machine, run, ts))
        ahead_kw = profile[max(0, minute - 3) : minute + 4]
        comes_again = abs(ahead_kw - (run.opening_kw or 0.0)) < 0.15 * (run.opening_kw or 0.0)
        if comes_again.any() and not comes_again.all() and minute + 4 < len(profile):
            return False
    key, weight = guesses_for(floor, machine, ts)[0]
    return key is not None and (weight >= 0.1 or lengths.may_be_over(floor, machine, run, ts, 0.5))


def _guess_again(floor: Floor, machine: str, run: Run, ts: float, ended: bool) -> None:
    """A run's length says which of its guesses is right."""
    if len(run.guesses) > 1:
        weighed = lengths.weighed_guesses(floor, machine, run, ts, ended)
        if weighed and weighed[0][0] != run.task and (work := floor.work(weighed[0][0])):
            progress.assign(floor, machine, run, work)


def _finish(floor: Floor, machine: str, run: Run, ts: float, seen: bool) -> None:
    if not run.booked:
        _guess_again(floor, machine, run, ts, ended=True)
        current = floor.running(machine)
        if current and lengths.share_done(floor, machine, ts) < LEAST_SHARE:
            progress.assign(floor, machine, run, None)
        elif (
            current and dict(run.guesses).get(run.task, 1) < 0.1 and _is_clear(floor, run, machine)
        ):
            note_start(floor, machine, run, *current)
    progress.end(floor, machine, ts, seen=seen)


def _is_clear(floor: Floor, run: Run, machine: str) -> bool:
    """Whether an unlikely guess had no rival at all, so that it shows a line ahead of its plan."""
    return len(run.guesses) <= 2 and not floor.state.machines[machine].reports_jobs


def _is_long_overdue(floor: Floor, machine: str, run: Run, ts: float) -> bool:
    current = floor.running(machine)
    minutes = floor.mode_in_use(*current).run_minutes if current else 60.0
    return lengths.worked_minutes(floor, machine, run, ts) > 2 * minutes + 10


def _timed_out(floor: Floor, machine: str, run: Run, now_ts: float) -> bool:
    """End a run that no meter shows: on time if we presumed it, and late if its finish is lost."""
    if run.booked:
        over = _is_long_overdue(floor, machine, run, now_ts)
    elif floor.sees(machine, now_ts):
        progress.take_back(floor, machine)  # The meter is back, and shows no work.
        return True
    else:
        over = lengths.share_done(floor, machine, now_ts) >= 1
    if over:
        progress.end(floor, machine, now_ts, seen=False)
    return over


def _follow_the_plan(floor: Floor, machine: str, now_ts: float) -> None:
    """A machine with neither a meter nor events is taken to do as it is told."""
    record = floor.state.machines[machine]
    if record.run:
        _timed_out(floor, machine, record.run, now_ts)
    blind = (
        machine in floor.settings.unmetered
        or floor.state.alerts.get("stale_meter", machine)
        or floor.reading_kw(machine, now_ts) is not None
    )
    if blind and record.run is None and not record.reports_jobs and record.switch.state == "on":
        key, weight = guesses_for(floor, machine, now_ts - floor.blur_seconds(machine))[0]
        if key is not None and weight >= 0.1:
            _presume(floor, machine, now_ts, seen=False)


def presume_missed_runs(floor: Floor, now_ts: float) -> None:
    """An operation that an idle machine leaves alone may have been done within its last run."""
    patience_seconds = 2 * floor.state.punctuality.patience_seconds
    for machine, record in floor.state.machines.items():
        if record.run or record.reports_jobs or record.rested_seconds < patience_seconds:
            continue
        for run in record.earlier:
            for order, task in filter(None, (floor.work(key) for key, _ in run.guesses)):
                told_ts = (task.told or task.slot).ts
                if (
                    task.state == "waiting"
                    and told_ts is not None
                    and order.machine_of(task) == machine
                    and floor.job_free_ts(order, task) is not None
                    and now_ts - could_start_ts(floor, order, task, machine) > patience_seconds
                ):
                    task.state, task.machine, task.presumed = "done", machine, True
                    task.started_ts, task.finished_ts = run.started_ts, record.finished_ts
