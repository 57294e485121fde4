"""Where a limit is likely to be broken: when, by how much, how likely, and through which jobs."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from twin.control.admission.guard import Pressure
from twin.control.estimate.plant_state import PlantState
from twin.control.inputs import Curtailment
from twin.control.predict.load_samples import chance_over
from twin.control.predict.prediction import Prediction, Track
from twin.control.supply import feeder_key
from twin.control.words import kilowatts, limited
from twin.model.arrays import Flags, Floats

_JOBS_NAMED, _TOLERANCE_KW = 6, 0.01


@dataclass(frozen=True)
class Risk:
    """A stretch in which one limit is likely to be broken."""

    what: str
    feeder: str | None
    from_ts: float
    to_ts: float
    kw: float
    limit_kw: float
    chance: float
    jobs: list[str]
    resting_kw: float
    """What is left where it is worst, if no work runs."""
    curtailment: Curtailment | None

    def words(self, state: PlantState, verb: str = "may reach") -> str:
        since, until = state.clock(self.from_ts), state.model.clock(self.to_ts, self.from_ts)
        return (
            f"From {since} to {until} the {limited(self.what, self.feeder)} {verb} "
            f"{kilowatts(self.kw)} against a limit of {kilowatts(self.limit_kw)} "
            f"({self.chance:.0%} likely)"
        )


def risks_of(
    prediction: Prediction,
    pressures: Sequence[Pressure] = (),
    pressures_ts: float = 0.0,
    level: float = 1.0,
) -> list[Risk]:
    """Those of the predicted load, the present one, and what the guard counts as committed."""
    state, found = prediction.state, list[Risk]()
    for track in prediction.tracks:
        found += _stretches(prediction, track, track.kw > track.limit_kw + _TOLERANCE_KW, None)
    for ceiling, mean_kw, sd_kw, chance in pressures:
        edges_ts = pressures_ts + ceiling.edges * 60
        if (
            ceiling.what != "bill"
            and (risky := (chance > level) & (edges_ts[1:] > state.now_ts)).any()
        ):
            kw = np.maximum(mean_kw, ceiling.limit_kw + 0.5 * sd_kw)
            track = Track(ceiling.what, ceiling.feeder, edges_ts, kw, ceiling.limit_kw)
            found += _stretches(prediction, track, risky, chance)
    edges_ts = np.array([state.now_ts, state.now_ts + state.model.settings.every_seconds])
    for feeder, present_kw in ((None, state.load_kw or 0.0), *state.feeder_kw.items()):
        limit_kw = state.supply.now(
            feeder_key("limit_kw", feeder) if feeder else "limit_kw", state.now_ts
        )
        if present_kw > limit_kw:
            what = "feeder" if feeder else "load"
            track = Track(what, feeder, edges_ts, np.array([present_kw]), np.array([limit_kw]))
            found += _stretches(prediction, track, np.ones(1, bool), np.ones(1))
    return sorted(found, key=lambda risk: (max(risk.from_ts, state.now_ts), -risk.chance))


def _stretches(
    prediction: Prediction, track: Track, risky: Flags, chance: Floats | None
) -> Iterator[Risk]:
    """The first stretch under the standing limit, and under each curtailment."""
    state, (what, feeder, edges_ts, kw, limit_kw), seen = prediction.state, track, set()
    for first, last in np.flatnonzero(np.diff(risky, prepend=False, append=False)).reshape(-1, 2):
        worst = int(first + (kw[first:last] - limit_kw[first:last]).argmax())
        cell_ts = max(float(edges_ts[worst]), state.opened_ts), float(edges_ts[worst + 1])
        curtailment = state.supply.curtailment_at(cell_ts[0] - 1, cell_ts[1] + 1, feeder)
        if curtailment and limit_kw[worst] not in (
            curtailment.limit_kw,
            curtailment.demand_limit_kw,
        ):
            curtailment = None
        if (cause := curtailment and curtailment.id) in seen:
            continue
        seen.add(cause)
        runs = prediction.working_between(*cell_ts, feeder)
        sd_kw = math.hypot(*(added_kw * run.kw_spread for added_kw, run in runs))
        own = (
            chance_over(limit_kw[worst], kw[worst], np.array(sd_kw))
            if chance is None
            else chance[worst]
        )
        since_ts, until_ts = float(edges_ts[first]), float(edges_ts[last])
        jobs = (
            job
            for _, run in prediction.working_between(since_ts, until_ts, feeder)
            for job, _ in run.keys
        )
        yield Risk(
            *(what, feeder, since_ts, until_ts, float(kw[worst]), float(limit_kw[worst])),
            chance=round(float(own), 3),
            jobs=list(dict.fromkeys(jobs))[:_JOBS_NAMED],
            resting_kw=prediction.resting_kw(feeder, max(cell_ts[0], state.now_ts)),
            curtailment=curtailment,
        )
