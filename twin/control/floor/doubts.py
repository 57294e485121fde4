"""Work that is presumed done on so little evidence that a person must confirm it."""

from __future__ import annotations

from collections.abc import Iterator

from twin.control.floor.floor import Floor
from twin.control.floor.orders import Work
from twin.control.messages import Message

ASKED_AFTER_SECONDS = 1800
"""A line that reads its schedule has had this long to run the work after all."""


def doubtful_work(floor: Floor) -> Iterator[Work]:
    """Such operations. One whose job has since gone on needs no word."""
    for order in floor.state.book.orders.values():
        begun = order.tasks[: order.begun]
        for task in reversed(begun):
            if not (task.doubtful and task.presumed and task.state == "done"):
                break
            yield order, task


def doubt_alerts(floor: Floor, now_ts: float) -> list[Message]:
    """A line that obeys only permits cannot object to a wrong guess, so a person is asked."""
    jobs = dict.fromkeys(
        task.job
        for _, task in doubtful_work(floor)
        if now_ts > max(task.finished_ts, task.slot.ts or 0.0) + ASKED_AFTER_SECONDS
    )
    if not jobs:
        return floor.state.alerts.clear("work_in_doubt", now_ts)
    text = (
        f"Work on {', '.join([*jobs][:20])} is presumed done, but no meter or booking showed it "
        "at its time. Confirm or correct it on the page."
    )
    return floor.state.alerts.raise_("work_in_doubt", text, now_ts, jobs=[*jobs][:20])
