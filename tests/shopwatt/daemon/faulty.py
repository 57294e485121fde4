"""The command line in a process whose optimiser, clock and life obey the files in $FAULTS."""

import os
import signal
import time
from pathlib import Path

import time_machine

from optimisers import methods
from shopwatt.cli import main
from shopwatt.daemon.control import solver
from shopwatt.daemon.control.publisher import Publisher

FAULTS = Path(os.environ["FAULTS"])
real_solve, real_send = methods.solve, Publisher.send


def solve(*arguments, **options):
    if (FAULTS / "raise").exists():
        raise ZeroDivisionError("made to fail")
    while (FAULTS / "hang").exists():
        time.sleep(0.05)
    return real_solve(*arguments, **options)


def send(publisher, messages, **options):
    if (FAULTS / "die").exists() and any(getattr(one, "ready", None) for one in messages):
        os.kill(os.getpid(), signal.SIGKILL)
    real_send(publisher, messages, **options)


def step_clock(*_):
    traveller.shift(float((FAULTS / "step").read_text()))


if __name__ == "__main__":
    methods.solve, Publisher.send, solver.OVERRUN_SECONDS = solve, send, 1
    traveller = time_machine.travel(time.time()).start()
    signal.signal(signal.SIGUSR1, step_clock)
    main()
