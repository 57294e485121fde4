"""The orders, the preview of a move and the work lists, as read from the controller."""

import pytest

from shopwatt.views.move_preview import preview_move
from shopwatt.views.orders import order_views
from shopwatt.views.work_lists import work_lists
from tests.twin.control.line import Line, at, planned, view_of
from twin.control.inputs import JobChange, Pin
from twin.errors import InputError


def orders(line):
    return {one.id: one for one in order_views(line.controller.situation(line.now))}


def preview(line, job, minute, machine=None, operation=1):
    pin = Pin(job=job, operation=operation, start_ts=at(minute), machine=machine)
    return preview_move(line.controller.situation(line.now), pin)


def needing(job):
    job["operations"][0]["modes"][0]["needs"] = [{"resource": "setter"}]
    return job


def pinned(job):
    job["operations"][0]["pinned"] = True
    return job


FIRST, SETTER = planned("first", "A", 0, minutes=60), [{"id": "setter", "capacity": 1}]


@pytest.mark.parametrize(
    ("jobs", "keys", "cause", "reason"),
    [
        ([FIRST, planned("J", "A", 60, due=30)], {}, "machine", "60 min for machine A."),
        ([FIRST, planned("J", "B", 60, due=30)], {"supply": {"limit_kw": 50}}, "power", "power"),
        ([FIRST, planned("J", "B", 60, due=30, after=["first"])], {}, "predecessor", "order first"),
        (
            [needing(planned("first", "A", 0, 60)), needing(planned("J", "B", 60, due=30))],
            {"resources": SETTER},
            "crew",
            "60 min for setter.",
        ),
        ([planned("J", "B", 60, due=30, release=60)], {}, "release", "not start before 07:00"),
        ([pinned(planned("J", "B", 60, due=30))], {}, "plan", "J, operation 1 is pinned"),
        ([planned("J", "B", 0, minutes=80, due=30)], {}, "work", "too little time"),
    ],
)
def test_a_late_order_says_what_it_waits_for(jobs, keys, cause, reason):
    order = orders(Line(jobs, **keys))["J"]
    assert (order.outlook, order.cause, order.due_ts) == ("late", cause, at(30))
    assert order.finish_ts == at(80)
    assert order.late_chance > 0.95
    assert reason in order.reason


def test_the_chance_of_being_late_grows_as_the_slack_shrinks_even_days_ahead():
    dues = {"A": 3400, "B": 3101, "C": None}
    line = Line([planned(on, on, 3000, minutes=100, due=due) for on, due in dues.items()])
    found = orders(line)
    assert list(found) == ["B", "A", "C"]
    assert (found["A"].outlook, found["A"].late_chance, found["A"].reason) == ("on_time", 0, None)
    assert found["B"].outlook == "at_risk"
    assert 0.3 < found["B"].late_chance < 0.6
    assert (found["C"].outlook, found["C"].late_chance) == (None, None)


def test_a_cancelled_order_is_listed_while_it_runs_and_an_empty_book_has_none():
    line = Line([planned("J", "A", 0, due=5)])
    line.event("A", "started", "J", kw=30)
    line.tell(JobChange(cancel=["J"]))
    assert (orders(line)["J"].state, orders(line)["J"].outlook) == ("cancelled", None)
    line.event("A", "finished", "J", kw=2)
    assert orders(line) == {}


def shop():
    either = planned("J", "B", 90, due=200)
    either["operations"][0]["modes"].append({"machine": "A", "minutes": 20, "kw": 30})
    supply = {"limit_kw": 50, "price_per_kwh": [[0, 0.1], [80, 0.5]]}
    return Line([planned("other", "A", 30, due=55, release=30), either], supply=supply)


def test_a_preview_tells_cost_load_and_lateness_and_changes_nothing():
    line = shop()
    snapshot = line.controller.snapshot()
    cheaper = preview(line, "J", 55)
    assert cheaper.before.cost - cheaper.after.cost == pytest.approx(28 * 20 / 60 * 0.4)
    assert (cheaper.start_ts, cheaper.warnings, cheaper.shifted_operations) == (at(55), [], 0)

    overlapping = preview(line, "J", 35)
    assert (overlapping.after.peak_kw, overlapping.pins[0].start_ts) == (37, at(50))
    assert "before 06:50, because the limit leaves no room" in overlapping.warnings[0]

    assert preview(line, "J", 190).warnings == ["J would be 10 min late."]
    assert line.controller.snapshot() == snapshot
    for job, machine, cause in (("Z", None, "no open operation"), ("J", "C", "B, A only")):
        with pytest.raises(InputError, match=cause):
            preview(line, job, 50, machine)


def test_a_move_takes_its_machine_first_and_is_applied_as_previewed():
    line = shop()
    seen = preview(line, "J", 40, "A")
    assert (seen.start_ts, seen.shifted_operations, seen.after.late_jobs) == (at(40), 1, 1)
    line.tell(*seen.pins)
    line.tick()
    (moved,) = (one for one in line.view.operations if one.job == "J")
    assert (moved.machine, moved.start_ts, moved.end_ts) == ("A", seen.start_ts, seen.end_ts)


def test_a_move_that_puts_off_another_pinned_run_says_so():
    line = shop()
    line.tell(Pin(job="other", operation=1))
    line.tick()
    warning = "other, operation 1 is pinned too, and would be put off from 06:30 to 06:40."
    assert warning in preview(line, "J", 20, "A").warnings


def test_a_move_before_the_part_is_there_says_so():
    job = planned("J", "A", 10)
    job["operations"] += planned("", "B", 60)["operations"]
    seen = preview(Line([job]), "J", 15, operation=2)
    assert seen.start_ts == at(30)
    assert "the work before it is not done" in seen.warnings[0]


def test_a_work_list_says_go_only_while_a_permit_holds():
    line = Line([planned("J", "A", 5), planned("K", "A", 30)])

    def signal(now=None):
        return work_lists(view_of(line.controller, now or line.now), 1)[0]

    assert (signal().signal, signal().more_waiting) == ("wait", 1)
    assert "06:05" in signal().reason
    line.run_to(5)
    assert signal().signal == "go"
    line.event("A", "down")
    assert signal().signal == "down"
    line.event("A", "up")
    line.run_to(6)
    assert signal().signal == "go"
    assert signal(line.view.machines[0].permit.expires_ts).signal == "wait"


def test_a_wait_for_a_part_names_the_part_and_no_time_that_cannot_be_kept():
    job = planned("J", "A", 0, minutes=30)
    job["operations"].append(planned("", "B", 30)["operations"][0])
    line = Line([job])
    line.run_to(8)
    line.event("A", "started", "J", 1)
    line.kw["A"] = 30.0
    line.run_to(10)
    running, waiting = work_lists(line.view, 1)[:2]
    assert (running.signal, waiting.signal) == ("running", "wait")
    assert waiting.reason == "J has not come from A yet."
