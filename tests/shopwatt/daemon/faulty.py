"""The command line in a process whose optimiser and system clock obey the files in $FAULTS."""

import os
import signal
import time
from pathlib import Path

import time_machine

from optimisers import methods
from shopwatt.cli import main
from shopwatt.daemon.control import solver

FAULTS = Path(os.environ["FAULTS"])
real_solve = methods.solve


def solve(*arguments, **options):
    if (FAULTS / "raise").exists():
        raise ZeroDivisionError("made to fail")
    while (FAULTS / "hang").exists():
        time.sleep(0.05)
    return real_solve(*arguments, **options)


def step_clock(*_):
    traveller.shift(float((FAULTS / "step").read_text()))


if __name__ == "__main__":
    methods.solve, solver.OVERRUN_SECONDS = solve, 1
    traveller = time_machine.travel(time.time()).start()
    signal.signal(signal.SIGUSR1, step_clock)
    main()
