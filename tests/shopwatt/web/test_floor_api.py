"""The routes for work lists, orders, doubt, crews and moves, against a real controller."""

import base64
import csv
import io

import pytest

from connectors.storage.state.action_log import Booking
from tests.shopwatt.web.still_plant import client_of
from tests.shopwatt.web.still_works import StillWorks
from tests.twin.control.line import at
from twin.model.jobs import Job

SHEET = "order,product,quantity,due\nS1,pin,10,2026-03-03\nJ2,pin,5,2026-03-04\n"


def api_of(works):
    client = client_of(works, "http://127.0.0.1:8080/api/v1")

    def post(path, **body):
        response = client.post(path, json=body)
        assert response.status_code == 200, response.text
        return response.json()

    return client, post


def upload(text, **keys):
    return {"name": "orders.csv", "content": base64.b64encode(text.encode()).decode(), **keys}


def orders(client):
    return {order["id"]: order for order in client.get("orders").json()["orders"]}


def test_the_buttons_take_a_machine_through_its_list(works):
    client, post = api_of(works)

    def listed():
        return client.get("work-lists", params={"machine": "A"}).json()["lists"][0]

    assert (listed()["signal"], listed()["running"][0]["presumed"]) == ("running", True)
    post("actions/book", machine="A", type="started", job="J1", operation=1)
    assert not listed()["running"][0]["presumed"]
    post("actions/book", machine="A", type="down")
    assert listed()["signal"] == "down"
    post("actions/book", machine="A", type="up")
    works.line.kw["A"] = 2.0
    post("actions/book", machine="A", type="finished", job="J1", operation=1)
    assert not listed()["running"]
    assert orders(client)["J1"]["operations_done"] == 1
    again = {"machine": "A", "type": "finished", "job": "J1", "operation": 1}
    assert "finished already" in client.post("actions/book", json=again).json()["detail"]


def test_started_takes_back_a_finish_that_was_only_presumed(works):
    client, post = api_of(works)
    works.line.run_to(43)
    works.line.kw["A"] = 2.0
    works.line.run_to(48)
    assert works.line.states["J1", 1] == ("done", "A")
    post("actions/book", machine="A", type="started", job="J1", operation=1)
    (running,) = client.get("work-lists").json()["lists"][0]["running"]
    assert (running["job"], running["presumed"]) == ("J1", False)


@pytest.mark.parametrize("ids", [["2", "1"], ["0010", "0020"], ["saw", "0"], [None, None]])
def test_a_booking_names_its_own_operation_whatever_the_ids(ids):
    modes = [{"machine": "A", "minutes": 1}]
    job = Job(id="J", operations=[{"id": name, "modes": modes} for name in ids])
    for position, name in enumerate(ids, 1):
        booking = Booking(machine="A", type="started", operation=position, operation_id=name)
        event = booking.event(0.0)
        assert job.position_of(event.operation, event.operation_id) == position


def test_an_order_is_added_changed_exported_and_cancelled(works):
    client, post = api_of(works)
    post("actions/add-order", id="=N", product="pin", quantity=10, due="2026-03-02")
    assert orders(client)["=N"]["due_ts"] == at(18 * 60)
    post("actions/change-order", id="=N", quantity=40)
    (run,) = (one for one in works.view().operations if one.job == "=N")
    assert (run.end_ts - run.start_ts, run.due_ts) == (90 * 60, at(18 * 60))

    rows = {row["job"]: row for row in csv.DictReader(io.StringIO(client.get("plan.csv").text))}
    assert (rows["'=N"]["product"], rows["'=N"]["quantity"]) == ("pin", "40")
    assert (rows["J1"]["operation_id"], rows["J1"]["due"][:16]) == ("0030", "2026-03-02T09:20")
    assert client.get("plan.xlsx").content.startswith(b"PK")

    post("actions/change-order", id="=N", due=None)
    assert orders(client)["=N"]["due_ts"] is None
    post("actions/cancel-order", id="=N")
    assert "=N" not in orders(client)


def test_a_sheet_is_previewed_without_effect_and_then_taken(works):
    client, post = api_of(works)
    preview = post("sheets/preview", **upload(SHEET))
    assert [(one["id"], one["effect"], one["minutes"]) for one in preview["orders"]] == [
        ("S1", "new", 30),
        ("J2", "changed", 20),
    ]
    assert not works.done
    post("actions/upload-orders", **upload(SHEET))
    assert orders(client)["J2"]["quantity"] == 5
    assert len(orders(client)) == 4
    assert {one["effect"] for one in post("sheets/preview", **upload(SHEET))["orders"]} == {
        "unchanged"
    }


def test_a_feeder_is_curtailed_and_a_crew_shrinks_and_comes_back(works):
    client, post = api_of(works)
    post("actions/curtail", to=at(300), limit_kw=60, feeder="hall")
    post("actions/capacity", resource="setters", capacity=1, to="2026-03-02T14:00")
    plant = client.get("plant").json()
    assert (plant["limit_kw"], plant["feeders"][0]["limit_kw"]) == (100, 60)
    assert plant["resources"][0]["capacity"] == 1
    post("actions/capacity", resource="setters")
    assert client.get("plant").json()["resources"][0]["capacity"] == 2


def test_what_cannot_be_done_is_refused_with_its_cause():
    works = StillWorks()
    client, _ = api_of(works)
    start = {"machine": "A", "type": "started"}
    for action, body, cause in [
        ("book", {"machine": "Z", "type": "down"}, "unknown machine"),
        ("book", start, "needs `job` and `operation`"),
        ("book", start | {"job": "J1", "operation": 3}, "no open operation J1/3"),
        ("book", start | {"job": "J2", "operation": 1}, "is not for A"),
        ("add-order", {"id": "J1", "product": "pin", "quantity": 1}, "open already"),
        ("add-order", {"id": "N", "product": "pim", "quantity": 1}, "did you mean 'pin'"),
        ("add-order", {"id": "N", "product": "pin"}, "quantity: is needed"),
        ("add-order", {"id": "N", "product": "pin", "quantity": 1, "after": ["X"]}, "no order 'X'"),
        ("add-order", {"id": "N", "product": "pin", "quantity": 1, "due": 90}, "epoch seconds"),
        ("change-order", {"id": "N", "weight": 2}, "no open order"),
        ("cancel-order", {"id": "N"}, "no open order"),
        ("upload-orders", upload("order,product\nS1,bolt\n"), "orders.csv"),
        ("upload-orders", upload("\0\1\2"), "orders.csv"),
        ("upload-orders", {"name": "a.csv", "content": "a"}, "content: "),
        ("correct", {"job": "Z", "operation": 1, "state": "done"}, "no open operation"),
        ("capacity", {"resource": "setter", "capacity": 1}, "did you mean 'setters'"),
        ("capacity", {"resource": "setters", "from": at(0), "to": at(5)}, "already past"),
        ("curtail", {"to": at(99), "limit_kw": 1, "feeder": "yard"}, "unknown feeder"),
        ("pin", {"job": "J2", "operation": 1, "machine": "A"}, "B, C only"),
    ]:
        response = client.post(f"actions/{action}", json=body)
        assert response.status_code == 422, body
        assert cause in response.json()["detail"]
    assert "already started" in client.get("move-preview?job=J1&operation=1").json()["detail"]
    assert not works.done
