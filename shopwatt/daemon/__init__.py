"""The daemon joins the broker, the store, the controller and the page. It decides nothing."""

from shopwatt.daemon.clock import Clock
from shopwatt.daemon.daemon import Daemon

__all__ = ["Clock", "Daemon"]
