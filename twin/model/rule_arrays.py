"""The rules of a works as flat arrays: waits, needs, batches and feeders.

Units and numbering are those of `twin.model.arrays`.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

from twin.model.arrays import Flags, Floats, Ints

AVOID, PAUSE, RUN_ON = range(3)
AT_SHIFT_END = {"avoid": AVOID, "pause": PAUSE, "run_on": RUN_ON}

Rule = Literal["waits", "after", "resources", "feeders", "batches", "pause", "run_on"]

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


class Needs(NamedTuple):
    """What each mode holds of the resources. A load holds it once."""

    first_need: Ints  # mode m owns first_need[m]:first_need[m + 1]
    resource: Ints
    amount: Floats
    steps: Ints  # the first steps of work in which it is held: from 1 to the mode's steps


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
