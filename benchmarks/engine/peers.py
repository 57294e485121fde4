"""What the solvers that the engine is raced against have in common."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Protocol

from twin.model.schedule import Schedule

SETTINGS: dict[str, dict[str, Any]] = {
    "8 workers": {"warm": True, "num_workers": 8},
    "8 workers, cold": {"warm": False, "num_workers": 8},
    "neighbourhoods": {
        "warm": True,
        "num_workers": 2,
        "use_lns_only": True,
        "cp_model_presolve": False,
        "cp_model_probing_level": 0,
        "symmetry_level": 0,
    },
}
"""Ways to run CP-SAT. A peer counts with the best of them, each of which gets the whole time."""


class UnsupportedError(Exception):
    """The problem uses something that a peer's model leaves out."""


class Peer(Protocol):
    """A model of one problem."""

    name: str

    def search(self, seconds: float, seed: int, warm: bool, **settings: Any) -> Schedule | None:
        """With `warm`, it starts from the engine's first plan."""


def refuse(features: Mapping[str, object]) -> None:
    """Raise UnsupportedError for the first feature that is in use."""
    for feature, is_used in features.items():
        if is_used:
            raise UnsupportedError(feature)
