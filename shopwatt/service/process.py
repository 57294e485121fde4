"""Runs the daemon or a worker as a process: its log, its signals, and systemd's watchdog."""

from __future__ import annotations

import gc
import logging
import os
import re
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from typing import NoReturn, Protocol

from shopwatt.service.log import log_to_stderr

POLL_SECONDS = 0.1

log = logging.getLogger(__name__)


class Service(Protocol):
    """What is run."""

    def start(self) -> object:
        """Return once it is running."""

    def stop(self) -> None:
        """Finish, and let go of everything."""

    def fault(self) -> str | None:
        """What has broken so that only a restart helps, if anything has."""

    def summary(self) -> str:
        """How it is doing, in a line."""


class Process:
    """Make it before slow imports: it catches SIGTERM and SIGINT. A second one ends it at once."""

    def __init__(self, verbose: bool) -> None:
        log_to_stderr(verbose)
        self._signal: str | None = None
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._catch)

    def serve(self, service: Service) -> NoReturn:
        """Run until a signal or a fault, then exit.

        systemd hears READY once it runs, not once it is connected: a broker that is down is no
        reason to be killed.
        """
        service.start()
        # Readings are many short-lived tuples. By default they set off a collection every 700, and
        # full ones that walk every imported module.
        gc.freeze()
        gc.set_threshold(20_000)
        # A message is read, written and acknowledged in several system calls. After each, a thread
        # that computes keeps the interpreter for this long: by default 5 ms.
        sys.setswitchinterval(0.0002)
        try:
            _notify("READY=1")
            fault = self._watch(service)
        finally:
            _notify("STOPPING=1")
            service.stop()
        log.info("Stopped")
        if threading.active_count() > 1:
            # All is saved. Tearing Python down under a thread that is compiling could crash it.
            logging.shutdown()
            os._exit(1 if fault else 0)
        sys.exit(1 if fault else 0)

    def _watch(self, service: Service) -> str | None:
        beat_seconds = min(int(os.environ.get("WATCHDOG_USEC") or 3e6) / 3e6, 1)
        beaten_at, said = 0.0, None
        while not self._signal:
            if time.monotonic() - beaten_at >= beat_seconds:
                if fault := service.fault():
                    log.critical("Stopping, to be restarted: %s", fault)
                    return fault
                beaten_at = time.monotonic()
                _notify("WATCHDOG=1")
                if (summary := " ".join(service.summary().split())) != said:
                    _notify(f"STATUS={summary}")
                    said = summary
            time.sleep(min(POLL_SECONDS, beat_seconds))
        log.info("Stopping on %s", self._signal)
        return None

    def _catch(self, number: int, _frame: object) -> None:
        self._signal = signal.Signals(number).name
        signal.signal(number, signal.SIG_DFL)


def _notify(state: str) -> None:
    """sd_notify(3): one datagram to the socket that systemd names."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.sendto(state.encode(), socket.MSG_DONTWAIT, re.sub("^@", "\0", address))
