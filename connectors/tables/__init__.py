"""Tables as plants have them: orders, telemetry, events, prices, PV and base load.

`cells` turns a file into a header, numbers and times; `series`, `events` and `orders` give those
a meaning. Names load on first use, so that the command line starts without numpy.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

from connectors.tables.options import TableOptions

if TYPE_CHECKING:
    from connectors.tables.export import write_plan, write_rows
    from connectors.tables.history import read_history
    from connectors.tables.orders import read_orders

__all__ = ["TableOptions", "read_history", "read_orders", "write_plan", "write_rows"]

_MODULES = {"read_history": "history", "read_orders": "orders"}
_MODULES |= dict.fromkeys(("write_plan", "write_rows"), "export")


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
