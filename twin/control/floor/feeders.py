"""What each feeder carries now."""

from __future__ import annotations

from twin.control.floor.floor import Floor
from twin.control.floor.supply import feeder_key
from twin.model.supply import Feeder
from twin.telemetry import feeder_meter


def feeder_kw(floor: Floor, feeder: Feeder, now_ts: float) -> float:
    """By its own meter, or else as its machines and its typed base load."""
    own_kw = floor.reading_kw(feeder_meter(feeder.id), now_ts)
    return _expected_kw(floor, feeder, now_ts) if own_kw is None else own_kw


def feeder_beyond_kw(floor: Floor, feeder: Feeder, now_ts: float) -> float:
    """What its own meter shows beyond its machines and its typed base load."""
    return feeder_kw(floor, feeder, now_ts) - _expected_kw(floor, feeder, now_ts)


def _expected_kw(floor: Floor, feeder: Feeder, now_ts: float) -> float:
    machines_kw = sum(floor.state.ledger.meter(name).held_kw or 0.0 for name in feeder.machines)
    return machines_kw + floor.supply.now(feeder_key("base_kw", feeder.id), now_ts)
