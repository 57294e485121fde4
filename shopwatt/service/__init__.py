"""What makes the daemon, a worker or the demo a service: its log, its signals and its watchdog."""

from shopwatt.service.process import Process, Service

__all__ = ["Process", "Service"]
