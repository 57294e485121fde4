"""What an operator gets wrong at a machine is asked about first, or can be taken back."""

import pytest

from tests.shopwatt.web.still_plant import client_of
from tests.shopwatt.web.still_works import StillWorks
from tests.twin.control.line import Line, at, planned


class Station:
    """A tablet with the station token, as the page uses it."""

    def __init__(self, line):
        self.line, self.works = line, StillWorks(line)
        self.connect()

    def connect(self):
        url = "http://127.0.0.1:8080/api/v1"
        self.client = client_of(self.works, url, token="s3cret", station_token="floor")
        self.client.headers["authorization"] = "Bearer floor"

    def tap(self, action, **body):
        """Agrees to whatever is asked, and returns that."""
        answer = self.client.post(f"actions/{action}?ask_first=true", json=body)
        if implies := answer.json().get("implies", []):
            answer = self.client.post(f"actions/{action}", json=body)
        assert answer.is_success, answer.text
        self.undo_id = answer.json()["undo_id"]
        return implies

    def book(self, machine, kind, job=None, operation=1, **keys):
        named = {"job": job, "operation": operation} if job else {}
        return self.tap("book", machine=machine, type=kind, **named, **keys)

    def undo_last_at(self, machine):
        self.tap(
            "undo", id=self.client.get(f"actions/undoable?machine={machine}").json()[0]["undo_id"]
        )

    def wait(self, minutes):
        self.line.run_to(self.line.minute + minutes)
        self.connect()  # The last view is no longer fresh.

    def list_of(self, machine):
        return self.client.get(f"work-lists?machine={machine}").json()["lists"][0]

    @property
    def states(self):
        return {f"{job}/{n}": state for (job, n), (state, _) in self.line.states.items()}


def routed(name, *steps, **keys):
    job = planned(name, *steps[0], **keys)
    job["operations"] += [planned("", *step)["operations"][0] for step in steps[1:]]
    for number, operation in enumerate(job["operations"], 1):
        operation["id"] = f"00{number}0"
    return job


def unmetered(jobs):
    line = Line(jobs, control={"unmetered": ["A"]})
    del line.kw["A"]
    line.restart()
    return line


def test_a_start_that_closes_earlier_work_says_so_and_is_undone_after_a_restart():
    station = Station(Line([routed("J", ("A", 30), ("B", 60), ("C", 90))]))
    before = station.states
    assert station.book("C", "started", "J", 3) == [
        "Operations 0010 on A, 0020 on B of J will count as finished."
    ]
    assert list(station.states.values()) == ["done", "done", "running"]
    station.line.restart()
    station.connect()
    station.undo_last_at("C")
    assert station.states == before
    assert station.works.done[0].notice.what == "the start of J, operation 0030"


def test_the_finish_that_closed_an_order_is_undone_and_then_its_start():
    station = Station(unmetered([routed("J", ("A", 0))]))
    assert station.book("A", "started", "J") == []
    station.wait(5)
    assert station.book("A", "finished", "J") == ["It was expected to run for another 15 min."]
    assert station.works.orders() == []
    station.undo_last_at("A")
    assert station.states == {"J/1": "running"}
    station.tap("correct", job="J", operation=1, state="waiting")
    station.wait(3)
    assert station.states == {"J/1": "waiting"}


@pytest.mark.parametrize("way_back", ["undo", "still running"])
def test_a_start_of_the_wrong_order_leaves_the_right_one_as_it_was(way_back):
    station = Station(Line([routed("J", ("A", 0, 40)), routed("K", ("A", 40))]))
    station.book("A", "started", "J")
    station.line.kw["A"] = 30.0
    station.wait(10)
    (before,) = station.list_of("A")["running"]
    assert station.book("A", "started", "K") == [
        "J, operation 0010 will no longer count as running on A."
    ]
    station.wait(1)
    if way_back == "undo":
        station.undo_last_at("A")
    else:
        assert station.book("A", "started", "J") == ["K, operation 0010 will count as not started."]
    station.wait(1)
    assert station.states == {"J/1": "running", "K/1": "waiting"}
    assert station.list_of("A")["running"][0]["start_ts"] == before["start_ts"]


def test_a_repair_ends_the_wait_and_interrupted_work_can_go_to_another_machine():
    either = routed("J", ("A", 0, 40), due=40)
    either["operations"][0]["modes"].append({"machine": "B", "minutes": 40, "kw": 30})
    station = Station(Line([either, routed("K", ("A", 40))]))
    station.book("A", "started", "J")
    station.line.kw["A"] = 30.0
    station.wait(5)
    station.book("A", "down")
    station.line.kw["A"] = 2.0
    station.wait(2)
    station.tap("correct", job="J", operation=1, state="waiting")
    station.wait(10)
    other = station.list_of("B")
    assert (other["signal"], other["waiting"][0]["job"]) == ("go", "J")
    station.book("B", "started", "J")
    station.line.kw["B"] = 30.0
    station.wait(25)
    station.book("A", "up")
    station.wait(2)
    assert station.list_of("A")["signal"] == "go"


def test_a_batch_is_pinned_freed_booked_and_undone_as_one():
    jobs = [routed(name, ("oven", 30), quantity=1) for name in "JK"]
    for job in jobs:
        job["operations"][0]["modes"][0]["recipe"] = "bake"
    machines = [{"id": name} for name in "ABC"] + [{"id": "oven", "batch_capacity": 2}]
    station = Station(Line(jobs, machines=machines, control={"unmetered": ["oven"]}))

    def pinned():
        return [one["pinned"] for one in station.list_of("oven")["waiting"]]

    def as_planner(action, **body):
        headers = {"authorization": "Bearer s3cret"}
        return station.client.post(f"actions/{action}", json=body, headers=headers).json()

    as_planner("pin", job="J", operation=1, start=at(50))
    assert pinned() == [True, True]
    freed = as_planner("pin", job="K", operation=1, pinned=False)
    assert pinned() == [False, False]
    assert station.client.post("actions/undo", json={"id": freed["undo_id"]}).status_code == 422
    as_planner("undo", id=freed["undo_id"])
    as_planner("change-order", id="J", quantity=0.5)
    assert pinned() == [True, True]

    assert "pin will be dropped" in station.book("oven", "started", "J", with_batch=True)[0]
    assert set(station.states.values()) == {"running"}
    station.tap("undo", id=station.undo_id)
    assert pinned() == [True, True]


def test_go_waits_for_the_part():
    station = Station(Line([routed("J", ("A", 0), ("B", 20))]))
    station.book("A", "started", "J")
    station.line.kw["A"] = 30.0
    station.wait(21)
    waiting = station.list_of("B")
    assert (waiting["signal"], waiting["reason"]) == ("wait", "J has not come from A yet.")
    station.line.kw["A"] = 2.0
    station.book("A", "finished", "J")
    assert station.list_of("B")["signal"] == "go"


def test_a_cancelled_order_comes_back_with_its_progress_and_an_alert_as_not_seen():
    station = Station(Line([routed("J", ("A", 0, 2), ("B", 20))], supply={"limit_kw": 100}))
    station.client.headers["authorization"] = "Bearer s3cret"
    station.book("A", "started", "J")
    station.book("A", "finished", "J")
    station.tap("cancel-order", id="J")
    station.tap("undo", id=station.undo_id)
    assert station.states == {"J/1": "done", "J/2": "waiting"}

    station.tap("curtail", to=at(60), limit_kw=1)
    alert = next(one for one in station.line.view.alerts if one.kind == "cannot_shed")
    station.tap("acknowledge", id=alert.id)
    assert any(one.acknowledged_ts for one in station.line.view.alerts)
    station.tap("undo", id=station.undo_id)
    assert not any(one.acknowledged_ts for one in station.line.view.alerts)


def test_the_rest_of_an_interrupted_run_may_be_started_at_another_machine():
    either = routed("J", ("A", 0, 40))
    either["operations"][0]["modes"].append({"machine": "B", "minutes": 40, "kw": 30})
    station = Station(Line([either]))
    station.book("A", "started", "J")
    station.line.kw["A"] = 30.0
    station.wait(10)
    station.book("A", "down")
    station.line.kw["A"] = 2.0
    station.wait(1)
    station.book("B", "started", "J")
    assert station.line.states == {("J", 1): ("running", "B")}
