"""The process that replays a stored span with no control: a pickled `Question` in, JSON out."""

from __future__ import annotations

import json
import os
import pickle
import signal
import sys
from typing import Any

from shopwatt.what_if.background import Question
from shopwatt.what_if.process import NICENESS
from twin.errors import InputError


def uncontrolled_demand(question: Question) -> dict[str, Any]:
    """Each metering interval's start, and its mean load with the jobs as they were ordered."""
    from shopwatt.what_if.trials import replay_stored
    from simulator.replay.changes import WhatIf
    from twin.model.base import validate
    from twin.model.timebase import local_iso

    zone = question.configuration.scenario.zone
    span = {"since": local_iso(question.from_ts, zone), "until": local_iso(question.to_ts, zone)}
    try:
        result = replay_stored(
            question.configuration,
            validate(WhatIf, span | {"policies": ["none"], "as_ordered": True}),
        )
    except InputError as error:
        return {"refused": error.cause}
    kw = result.policies["none"].demand_kw
    opens = [result.interval_start_ts + n * result.interval_seconds for n in range(len(kw))]
    return {"start_ts": opens, "kw": kw}


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the daemon's, which then ends us.
    json.dump(uncontrolled_demand(pickle.load(sys.stdin.buffer)), sys.stdout)
