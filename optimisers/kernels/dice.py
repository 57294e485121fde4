"""The former name of `random_state`."""

from optimisers.kernels.random_state import RandomState as Dice
from optimisers.kernels.random_state import below, leeway, uniform

__all__ = ["Dice", "below", "leeway", "uniform"]
