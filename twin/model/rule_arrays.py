"""The rules of a works as flat arrays: waits, needs, changeovers, batches and feeders.

Units and numbering are those of `twin.model.arrays`.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

from twin.model.arrays import Flags, Floats, Ints

AVOID, PAUSE, RUN_ON = range(3)
AT_SHIFT_END = {"avoid": AVOID, "pause": PAUSE, "run_on": RUN_ON}

Rule = Literal[
    "waits",
    "after",
    "resources",
    "feeders",
    "batches",
    "pause",
    "run_on",
    "overlap",
    "away",
    "changeover_needs",
    "in_shifts",
]

TOLERANCE_UNITS = 1e-6
"""Capacities of resources and batches hold within this."""

# Harm is in kW·minutes. A scrapped part, or a plan that nobody is there to run, must never
# look better than a brief overload.
HARM_PER_WAIT_MINUTE = 1000.0
HARM_PER_SHORT_MINUTE = 1000.0


class Waits(NamedTuple):
    """What ties an operation's start to the end of others. None of it binds a pinned one."""

    min_steps: Ints  # per operation. A first one's counts from `after`, and is in Jobs.release
    max_steps: Ints  # per operation; NEVER: none, as on every first or pinned one
    start_by: Ints  # per job, for its first operation; NEVER: none
    first_after: Ints  # job j waits for the jobs after[first_after[j]:first_after[j + 1]]
    after: Ints

    # Transfer batches. The least wait counts from the handover, and the longest from the end.
    overlaps: Flags  # per operation: it may start before the one before it ends
    head_steps: Ints  # per mode: its steps of work until the next operation may start
    tail_steps: Ints  # per mode: its last steps of work, which follow the end of the one before

    # Outside steps, as rows of Problem.returns. Both waits count from the part's return.
    trip_before: Ints  # per operation; for a first one, after each job that it waits for
    trip_after: Ints  # per job: it is finished when it is back


class Needs(NamedTuple):
    """What each mode holds of the resources. A load holds it once."""

    first_need: Ints  # mode m owns first_need[m]:first_need[m + 1]
    resource: Ints
    amount: Floats
    steps: Ints  # the first steps of work in which it is held: from 1 to the mode's steps


class Changeovers(NamedTuple):
    """What changeovers hold of the resources. One before a pinned operation holds nothing."""

    rule: Ints  # indexed like Machines.changeover_steps: its row of `needs`, of which 0 is empty
    needs: Needs


class Batches(NamedTuple):
    """Operations with one recipe number and one start are one load.

    Modes with one recipe number have the same machine, power, length and needs. Pinned operations
    have numbers of their own, so that nothing joins a load that is already running.
    """

    capacity: Floats  # per machine; 0: it runs no batches
    size: Floats  # per job
    recipe: Ints  # per mode; 0: it runs alone


class FeederSteps(NamedTuple):
    """The feeders over some steps. Each carries its base load and all that its machines draw."""

    member: Flags  # [feeder, machine]
    limit_kw: Floats  # [feeder, step]; inf: none
    base_kw: Floats  # [feeder, step]
