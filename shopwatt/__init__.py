"""A streaming digital twin and rescheduler for factories with a constrained supply.

The names in `__all__` are the Python API. They load on first use, so importing this is quick.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from shopwatt.api import InputError, Plan, Scenario, check, load_scenario, pareto, plan

__version__ = "0.2.0"
__all__ = ["InputError", "Plan", "Scenario", "check", "load_scenario", "pareto", "plan"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("shopwatt.api"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
