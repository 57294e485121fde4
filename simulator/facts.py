"""What happened in a period, recorded or simulated: all that its figures follow from."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from simulator.plant import SimulatedPlant
from simulator.plant.levers import LeverTraces
from simulator.plant.logbook import Logbook
from simulator.results import Downtime
from simulator.trace import Trace
from twin.model.scenario import Job


class Facts(NamedTuple):
    """The power of each part of the site, and the logbook."""

    since_ts: float
    until_ts: float
    drawn: Mapping[str, Trace]
    resting: Mapping[str, Trace]
    other: Trace
    feeder_bases: Mapping[str, Trace]
    log: Logbook
    open_jobs: Sequence[Job] = ()
    period_end_ts: float | None = None
    """If given, only work is charged for after this, not the idling and the base load."""
    levers: LeverTraces = LeverTraces()
    """`other` has this taken off already."""


def facts_of(plant: SimulatedPlant, since_ts: float, until_ts: float) -> Facts:
    """A simulated period. It runs on to the last finish if that is later than `until_ts`."""
    last_ts = max((ran.end_ts for ran in plant.log.ran), default=until_ts)
    until_ts = plant.now_ts if plant.queues.jobs else max(until_ts, last_ts)
    stations, span = plant.stations, (since_ts, until_ts + plant.scenario.step_seconds)
    still_off = [
        Downtime(machine=name, from_ts=max(since_ts, station.off_times[-1]), to_ts=until_ts)
        for name, station in stations.items()
        if station.state in ("off", "warming")
    ]
    levers = plant.levers.traces(span[1])
    return Facts(
        since_ts,
        until_ts,
        drawn={name: station.trace(*span) for name, station in stations.items()},
        resting={name: station.resting(*span) for name, station in stations.items()},
        other=levers.taken_off(plant.truth.other(*span)),
        feeder_bases={each.id: plant.truth.feeder_base(each) for each in plant.scenario.feeders},
        log=replace(plant.log, turn_offs=plant.log.turn_offs + still_off),
        open_jobs=[tasks[0].job for tasks in plant.queues.jobs.values()],
        levers=levers,
    )
