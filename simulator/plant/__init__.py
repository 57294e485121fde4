"""A seeded plant on a virtual clock."""

from simulator.plant.plant import Plant

__all__ = ["Plant"]
