"""The process that answers one what-if: a pickled `Question` in, JSON lines of news out."""

from __future__ import annotations

import contextlib
import json
import os
import pickle
import signal
import sys
import threading
from dataclasses import replace
from pathlib import Path

from shopwatt.what_if.background import Question
from twin.errors import InputError

NICENESS = 15
BILL_LINES = ("energy_cost", "demand_cost")


def main() -> None:
    _give_way()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the daemon's, which then ends us.
    question = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_the_daemon, daemon=True).start()
    try:
        _answer(question)
    except InputError as error:
        _tell(state="failed", message=": ".join(filter(None, (error.place, error.cause))))
    except (OSError, MemoryError) as error:
        _tell(state="failed", message=str(error) or "there is not enough memory")


def _answer(question: Question) -> None:
    # Imported only now, so that this too happens at low priority.
    from shopwatt.reports.replay import replay_finding, replay_report
    from shopwatt.what_if.trials import replay_stored
    from shopwatt.what_if.typed import in_words, scenario_changes
    from simulator.replay.changes import WhatIf
    from twin.model.base import validate
    from twin.model.timebase import local_iso

    configuration, zone = question.configuration, question.configuration.scenario.zone
    what_if = {
        "since": local_iso(question.from_ts, zone),
        "until": local_iso(question.to_ts, zone),
        "changes": scenario_changes(question.changes, configuration.scenario),
    }
    result = replay_stored(
        replace(configuration, control=configuration.control.model_copy(update={"threads": 1})),
        validate(WhatIf, what_if),
        lambda share, words: _tell(progress=share, message=words),
    )
    result = result.model_copy(
        update={"changes": in_words(question.changes, configuration.scenario)}
    )
    finding, summary = replay_finding(result), result.summary()
    _tell(
        state="done",
        progress=1,
        message=f"{finding.headline}. {finding.detail}",
        figures={"recorded": summary["recorded"], **summary["policies"]},
        bills={
            name: {line: sum(period[line] for period in periods) for line in BILL_LINES}
            for name, periods in summary["bills"].items()
        },
        currency=result.currency,
        report=replay_report(result),
    )


def _give_way() -> None:
    """Leave the processor to the control loop, and be the first to go when memory runs out."""
    if hasattr(os, "nice"):
        os.nice(NICENESS)
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def _end_with_the_daemon() -> None:
    """The daemon keeps our input open for as long as it lives, however it dies."""
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


def _tell(**news: object) -> None:
    print(json.dumps(news), flush=True)


if __name__ == "__main__":
    main()
