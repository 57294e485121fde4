import json

import pytest

from connectors.scenario_file import read_document, sheets_named
from connectors.tables.follow import POLLS_BEFORE_REMOVING, OrderFollower
from shopwatt import load_scenario
from tests.support.tables import write

SHEET = """job,product,due,weight,operation,machine,minutes,kw,profile_kw
007,shaft,2026-03-13 14:00,2,1,saw,90,1.5,
007,shaft,2026-03-13 14:00,2,2,saw,30,2,
007,shaft,2026-03-13 14:00,2,2,mill,,,3 2.5
#8,,480,,1,mill,6,4,
"""
ROUTINGS = "product,machine,minutes_each,kw\ngear,saw,2,5\ngear,mill,3,9\npin,saw,1,5\n"


class Desk:
    """A sheet that is edited, and its follower."""

    def __init__(self, folder, snapshot=None, keys='jobs = "table.csv"'):
        self.sheet = folder / "table.csv"
        text = keys + '\nmachines = [{id = "saw"}, {id = "mill"}]'
        path = write(folder, text, "plant.toml")
        source = sheets_named(read_document(path), path)
        self.follower = OrderFollower(source, load_scenario(path), snapshot)

    def changes(self, content=None, polls=POLLS_BEFORE_REMOVING + 3):
        if content is not None:
            self.sheet.write_text(content)
        changes = filter(None, [self.follower.poll() for _ in range(polls)])
        return [([job.id for job in change.add], change.cancel) for change in changes]


@pytest.fixture
def desk(tmp_path):
    write(tmp_path, SHEET)
    return Desk(tmp_path)


def test_only_what_changed_is_reported(desk):
    assert desk.changes() == []
    assert desk.changes(SHEET + "B,,,,1,saw,5,5,\n", polls=2) == [(["B"], [])]
    assert desk.changes(SHEET.replace("480", "60")) == [(["#8"], ["B"])]


def test_a_sheet_cut_off_at_any_byte_loses_nothing(desk):
    for size in range(len(SHEET)):
        assert desk.changes(SHEET[:size], polls=3) == []
    assert desk.changes(SHEET) == []


def test_a_broken_or_missing_sheet_is_a_problem_until_it_is_mended(desk):
    assert desk.changes(SHEET.replace("saw", "sword")) == []
    assert "line 2" in desk.follower.problem
    assert desk.changes(SHEET[: SHEET.index("\n#8")]) == []
    assert "cut off" in desk.follower.problem
    desk.sheet.unlink()
    assert desk.changes() == []
    assert "table.csv" in desk.follower.problem
    assert desk.changes(SHEET) == []
    assert desk.follower.problem is None


def test_edits_made_while_stopped_are_found(desk, tmp_path):
    snapshot = json.loads(json.dumps(desk.follower.snapshot()))
    desk.sheet.write_text(SHEET.replace("#8", "C"))
    assert Desk(tmp_path, snapshot).changes() == [(["C"], ["#8"])]


@pytest.mark.parametrize(
    "jobs",
    [
        '"orders.csv"',
        '[{id = "A", product = "gear", quantity = 4}, {id = "B", product = "pin", quantity = 1}]',
    ],
)
def test_an_edited_routing_changes_the_jobs_that_take_it(tmp_path, jobs):
    write(tmp_path, "job,product,quantity\nA,gear,4\nB,pin,1\n", "orders.csv")
    write(tmp_path, ROUTINGS)
    desk = Desk(tmp_path, keys=f'jobs = {jobs}\nroutings = "table.csv"')
    assert desk.changes() == []
    assert desk.changes(ROUTINGS.replace("mill,3", "mill,4")) == [(["A"], [])]
    assert desk.changes(ROUTINGS.replace("pin,saw,1,5\n", "")) == []
    assert "'pin'" in desk.follower.problem or "B" in desk.follower.problem


def test_a_new_routing_is_passed_on_for_orders_that_come_later(tmp_path):
    write(tmp_path, ROUTINGS)
    desk = Desk(tmp_path, keys='routings = "table.csv"')
    desk.sheet.write_text(ROUTINGS + "nut,saw,1,5\n")
    (change,) = filter(None, [desk.follower.poll() for _ in range(3)])
    assert [routing.product for routing in change.routings] == ["gear", "pin", "nut"]


def test_a_predecessor_that_leaves_the_sheet_is_finished(tmp_path):
    head, first, second = "job,machine,minutes,kw,after\n", "A,saw,5,1,\n", "B,saw,5,1,A\n"
    write(tmp_path, head + first + second)
    desk = Desk(tmp_path)
    assert desk.changes(head + second) == [(["B"], ["A"])]
    assert desk.changes(head + second + "C,saw,5,1,\n") == [(["C"], [])]
    assert desk.changes(head + second + "C,saw,5,1,Z\n") == []
    assert "unknown order 'Z'" in desk.follower.problem
