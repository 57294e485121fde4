"""Reports as single HTML files that need no network. They use the page's charts and styles."""

from shopwatt.reports.calibration import calibration_report
from shopwatt.reports.plan import plan_report
from shopwatt.reports.replay import replay_report
from shopwatt.reports.sweep import sweep_report

__all__ = ["calibration_report", "plan_report", "replay_report", "sweep_report"]
