"""What is presumed where the meter is blind, and what is no longer believed where it is not."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from twin.control.estimate.activity import Activity
from twin.control.estimate.beliefs import Beliefs
from twin.control.estimate.facts import Fact
from twin.control.estimate.guessing import Guesser
from twin.control.estimate.habits import Habits
from twin.control.estimate.lengths import RunLength
from twin.control.estimate.runs import Run
from twin.control.estimate.tracking import Tracker
from twin.control.parameters import (
    BOOKED_OVERRUN,
    CONTRADICTED_SECONDS,
    LIKELY_WEIGHT,
    LULL_SECONDS,
    STAMP_SECONDS,
    UNKNOWN_WORK_MINUTES,
)


class Watched(NamedTuple):
    """One machine, and since when its meter has told its work from its rest without a break."""

    name: str
    activity: Activity
    seen_since_ts: float | None


def follow_the_list(
    beliefs: Beliefs, name: str, tracker: Tracker, guesser: Guesser, habits: Habits, now_ts: float
) -> None:
    """A machine that no meter shows is taken to do as it is told."""
    run, sighting = beliefs.current(name), beliefs.machines[name].open
    if sighting and (run is None or sighting not in run.sightings):
        ends = [each.end_ts for each in beliefs.runs[name][-3:] if sighting in each.sightings]
        tracker.end(sighting, ends[0] or now_ts if ends else now_ts, seen=False)
    elif sighting and run and _has_had_its_time(beliefs, run, now_ts):
        tracker.end(sighting, now_ts, seen=False)
    runs, log, model = beliefs.runs[name], beliefs.log, beliefs.model
    switch = log.latest(name, "off", "on", "started")
    if (
        beliefs.current(name)
        or not model.calendars[name].is_open(now_ts)
        or model.unavailable_until_ts(name, now_ts)
        or beliefs.is_down(name)
        or beliefs.machines[name].level.dark_ts is not None
        or (switch and switch.type == "off")
    ):
        return
    guesses = guesser.guesses(now_ts)
    keys, weight, _ = guesses[0]
    entry = beliefs.timetable.entries.get(keys[0]) if keys else None
    if not (entry and entry.admitted and weight >= LIKELY_WEIGHT):
        return
    could_ts, denied_ts = guesser.could_start_ts(keys[0], now_ts), log.denied_ts(keys[0])
    delays = habits.expected_delays_seconds
    start_ts = max(could_ts, denied_ts) + delays[len(delays) // 2] * bool(habits.delays_seconds)
    # Where people book or correct, they get the time to do so.
    booked = denied_ts or (runs and runs[-1].start_fact)
    if now_ts >= start_ts + (habits.patience_seconds if booked else 0):
        last = beliefs.machines[name].sightings[-1:]
        opens_ts = model.calendars[name].open_spans(start_ts, now_ts + 1)[-1][0]
        tracker.begin(max([opens_ts, *(each.end_ts or 0.0 for each in last)]), guesses, False)


def _has_had_its_time(beliefs: Beliefs, run: Run, now_ts: float) -> bool:
    length = RunLength(beliefs, run)
    minutes = length.expected.minutes if length.expected else UNKNOWN_WORK_MINUTES
    return length.worked(now_ts) >= minutes * (BOOKED_OVERRUN if run.start_fact else 1)


def findings(
    beliefs: Beliefs, watched: Watched, guesser: Guesser, habits: Habits, now_ts: float
) -> Iterator[Fact]:
    """Our own entries in the log. Each ends a belief that time or the meter has overtaken."""
    (name, activity, seen_since_ts), run = watched, beliefs.current(watched.name)
    down, sighting = beliefs.down[name][-1:], beliefs.machines[name].open
    if beliefs.is_down(name):
        since_ts = down[0][0] + LULL_SECONDS
        work = activity.work_since(since_ts) if seen_since_ts and activity.ts > since_ts else []
        if work and (fact := beliefs.log.latest(name, "down")):
            yield Fact("unseen", now_ts, name, overrules=(fact.id,))
    elif run is None:
        yield from _unnoticed(beliefs, watched, guesser, habits, now_ts)
    elif run.halted_ts is not None:
        since_ts = max([run.halted_ts, *(until_ts for _, until_ts in down)])
        if (
            beliefs.model.open_seconds(name, since_ts, now_ts)
            > 120 * beliefs.model.settings.repair_minutes
        ):
            yield Fact("timed_out", now_ts, name)
    elif sighting not in run.sightings and (fact := run.start_fact):
        expected = RunLength(beliefs, run).expected
        shows = expected is None or expected.kw[:20].max() > activity.busy_above_kw
        if shows and seen_since_ts is not None and fact.exported:
            return  # `exports` finds where it is, and keeps what is done of it.
        if shows and seen_since_ts is not None and seen_since_ts <= fact.ts + STAMP_SECONDS:
            if (
                not sighting
                and beliefs.model.open_seconds(name, fact.ts, now_ts) > CONTRADICTED_SECONDS
            ):
                yield Fact("unseen", now_ts, name, overrules=(fact.id,))
        elif _has_had_its_time(beliefs, run, now_ts):
            yield Fact("timed_out", now_ts, name)


def _unnoticed(
    beliefs: Beliefs, watched: Watched, guesser: Guesser, habits: Habits, now_ts: float
) -> Iterator[Fact]:
    """An operation that an idle machine leaves alone may have been done within its last runs."""
    name = watched.name
    runs = beliefs.runs[watched.name][-4:]
    patience = 2 * habits.patience_seconds
    if not runs or any(run.named for run in runs) or now_ts < (runs[-1].end_ts or 0.0) + patience:
        return
    for key in {key for run in runs for guess in run.guesses for key in guess.keys}:
        entry, order = beliefs.timetable.entries.get(key), beliefs.orders.get(key[0])
        if (
            entry
            and order
            and key[1] in order.ahead[:1]
            and beliefs.planned_machine(key) == name
            and not beliefs.log.denied_ts(key)
            and (not order.stages or order.stages[-1].state == "done")
            and beliefs.model.open_seconds(name, guesser.could_start_ts(key, now_ts), now_ts)
            > patience
        ):
            yield Fact("presumed", runs[-1].end_ts or now_ts, name, *key)
