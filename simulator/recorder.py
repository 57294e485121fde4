"""Records a plant's telemetry."""

from __future__ import annotations

from simulator.plant import SimulatedPlant
from twin.history import GrowingHistory


def record(plant: SimulatedPlant, seconds: float) -> GrowingHistory:
    """The telemetry of a plant that is left alone."""
    history, until_ts = GrowingHistory(), plant.now_ts + seconds
    while plant.now_ts < until_ts:
        history.record(plant.advance(until_ts))
    return history
