"""A seeded plant on a virtual clock."""

from simulator.plant.plant import SimulatedPlant

__all__ = ["SimulatedPlant"]
