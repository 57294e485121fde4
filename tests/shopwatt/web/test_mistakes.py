"""What a planner gets wrong is refused at its field, or can be taken back."""

import pytest

from tests.shopwatt.web.still_works import StillWorks
from tests.shopwatt.web.test_floor_api import SHEET, api_of, orders, upload
from tests.twin.control.line import Line, at

PIN = {"id": "N", "product": "pin", "quantity": 1}


def typed(**mode):
    first = {"machine": "A", "minutes": 5, "kw": 1}
    return {"id": "N", "operations": [{"modes": [first]}, {"modes": [first | mode]}]}


def test_a_refused_order_names_the_field_of_the_form_and_no_path(works):
    client, _ = api_of(works)
    for body, field, cause in [
        (PIN | {"id": "J1 "}, "id", "order J1 is open already"),
        (PIN | {"id": "\u00a0j1\u200b"}, "id", "order J1 is open already"),
        (PIN | {"id": "  "}, "id", "is blank"),
        ({"product": "pin"}, "id", "is needed"),
        ({"id": "N"}, "product", "choose one from the list, or enter the operations"),
        (PIN | {"product": "pim"}, "product", "no routing for 'pim'; did you mean 'pin'?"),
        (PIN | {"quantity": None}, "quantity", "is needed, as operation 1 takes a time"),
        (PIN | {"quantity": 0}, "quantity", "should be greater than 0"),
        (PIN | {"quantity": 1e6}, "quantity", "in operation 1, "),
        (PIN | {"after": ["J7"]}, "after", "there is no order 'J7'"),
        (PIN | {"after": ["N"]}, "after", "these orders would wait for each other"),
        (PIN | {"release": "2099-01-01"}, "release", "is more than"),
        (typed(kw=None), "operations[2].modes[1].kw", "is needed, as A has no usual power"),
        (typed(kw=-1), "operations[2].modes[1].kw", "should be greater than or equal to 0"),
        (typed(machine="Z"), "operations[2]", "operation 2: unknown machine 'Z'"),
    ]:
        refusal = client.post("actions/add-order", json=body).json()
        assert (refusal["field"], refusal["cause"][: len(cause)]) == (field, cause)
    assert not works.done


def test_a_run_that_fits_no_shift_is_not_answered_with_the_scenario_s_keys(works):
    shifts = [{"days": ["mon"], "from": "06:00", "to": "14:00"}]
    line = Line([], shifts=shifts, routings=works.line.scenario.routings)
    client, _ = api_of(StillWorks(line))
    refusal = client.post("actions/add-order", json=PIN | {"quantity": 300}).json()
    assert refusal["field"] == "quantity"
    assert refusal["cause"].startswith("operation 1 takes 610 minutes on C")
    assert "`" not in refusal["detail"]


def test_a_sheet_keeps_what_it_does_not_give_and_leaves_cancelled_orders_out(works):
    client, post = api_of(works)
    entered = {"weight": 3, "after": ["J1"], "release": at(90)}
    post("actions/add-order", id="S1", product="pin", quantity=4, **entered)
    before = orders(client)["S1"]
    first, _ = post("sheets/preview", **upload(SHEET))["orders"]
    assert {one["key"] for one in first["overwrites"]} == {"quantity", "due", "minutes"}
    post("actions/upload-orders", **upload(SHEET))
    after = orders(client)["S1"]
    assert after["quantity"] == 10
    assert all(after[key] == before[key] for key in ("weight", "after", "release_ts"))

    post("actions/cancel-order", id="S1")
    assert post("sheets/preview", **upload(SHEET))["orders"][0]["effect"] == "cancelled"
    post("actions/upload-orders", **upload(SHEET))
    assert "S1" not in orders(client)
    taken = post("actions/upload-orders", **upload(SHEET, with_cancelled=True))
    assert "S1" in orders(client)
    post("actions/undo", id=taken["undo_id"])
    assert post("sheets/preview", **upload(SHEET))["orders"][0]["effect"] == "new"


def what_was_entered(client, works):
    plant = client.get("plant").json()
    return (
        works.open_work().jobs,
        [one for one in plant["curtailments"] if one["to_ts"] > plant["now_ts"]],
        plant["resources"][0]["capacity"],
        plant["mode"],
    )


def test_every_action_of_a_planner_is_undone_in_turn(works):
    client, post = api_of(works)
    done = []
    for action, body in [
        ("add-order", PIN),
        ("change-order", {"id": "N", "quantity": 7, "due": at(300), "after": ["J2"]}),
        ("upload-orders", upload(SHEET)),
        ("cancel-order", {"id": "N"}),
        ("curtail", {"id": "c", "to": at(300), "limit_kw": 80}),
        ("curtail", {"id": "c", "to": at(200), "limit_kw": 70}),
        ("withdraw", {"id": "c"}),
        ("capacity", {"resource": "setters", "capacity": 1}),
        ("capacity", {"resource": "setters", "capacity": 5, "to": at(100)}),
        ("mode", {"mode": "command"}),
    ]:
        before = what_was_entered(client, works)
        done.append((post(f"actions/{action}", **body)["undo_id"], before))
        assert what_was_entered(client, works) != before
    listed = [one["undo_id"] for one in client.get("actions/undoable").json()]
    assert listed == [undo_id for undo_id, _ in reversed(done)]
    too_soon = client.post("actions/undo", json={"id": done[1][0]})
    assert "undo the later change first" in too_soon.json()["detail"]
    for undo_id, before in reversed(done):
        post("actions/undo", id=undo_id)
        assert what_was_entered(client, works) == before
    assert "already" in client.post("actions/undo", json={"id": undo_id}).json()["detail"]


@pytest.mark.parametrize("ask_first", [False, True])
def test_what_an_action_implies_is_shown_first_to_whoever_asks(works, ask_first):
    client, post = api_of(works)
    post("actions/add-order", **PIN, after=["J2"])
    answer = client.post(f"actions/cancel-order?ask_first={ask_first}", json={"id": "J2"})
    assert answer.json().get("implies") == (
        ["N will no longer wait for it."] if ask_first else None
    )
    assert ("J2" in orders(client)) == ask_first
