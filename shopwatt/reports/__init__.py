"""Reports as single HTML files that need no network. They use the page's charts and styles.

Each loads on first use, so that one command does not import what another's report needs.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from shopwatt.reports.calibration import calibration_report
    from shopwatt.reports.plan import plan_report
    from shopwatt.reports.replay import replay_report
    from shopwatt.reports.sweep import sweep_report

__all__ = ["calibration_report", "plan_report", "replay_report", "sweep_report"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{name.removesuffix('_report')}"), name)
