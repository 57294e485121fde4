from datetime import datetime

import pytest
from prometheus_client.parser import text_string_to_metric_families

from shopwatt.web import Health
from tests.shopwatt.web.still_plant import MACHINE, NOW, client_of


@pytest.fixture
def client(plant):
    return client_of(plant)


def ts(text):
    return datetime.fromisoformat(text).timestamp()


def test_health_is_503_with_the_cause_until_the_daemon_is_ready(client, plant):
    assert client.get("/healthz").status_code == 200
    plant.state = Health(ready=False, problems=["no broker"])
    assert client.get("/healthz").status_code == 503
    assert client.get("/api/v1/plant").json()["problems"] == ["no broker"]


def test_every_documented_reading_answers(client, works):
    paths = client.get("/openapi.json").json()["paths"]
    readings = [path for path, verbs in paths.items() if "get" in verbs and "{" not in path]
    assert {"/api/v1/plant", "/api/v1/learnt", "/metrics"} <= set(readings)
    real = client_of(works)
    for path in readings:
        assert real.get(path, params={"machine": "C", "job": "J2", "operation": 1}).is_success, path
    assert client.get("/api/v1/revisions/2").json()["moves"][0]["to_ts"] == NOW + 6000
    for missing in ("revisions/3", f"revisions/{10**30}", "what-ifs/x", "what-ifs/x/report"):
        assert client.get(f"/api/v1/{missing}").status_code == 404


def test_past_intervals_carry_the_limit_of_their_time(client):
    demand = client.get("/api/v1/demand?days=2").json()
    limits = dict(zip(demand["start_ts"], demand["limit_kw"], strict=True))
    assert limits[ts("2026-10-24T15:45+02:00")] is None
    assert limits[ts("2026-10-24T16:00+02:00")] == 90


def test_a_store_that_is_away_is_503(client, plant):
    def away():
        raise OSError("InfluxDB does not answer")

    plant.span = away
    response = client.get("/api/v1/what-ifs")
    assert (response.status_code, response.json()["detail"]) == (503, "InfluxDB does not answer")


def test_a_curtailment_in_the_doubled_hour_covers_both_and_is_logged(client):
    body = {"from": "2026-10-25T02:10", "to": "2026-10-25T02:50", "limit_kw": 60}
    assert client.post("/api/v1/actions/curtail", json=body).status_code == 200
    (action,) = client.get("/api/v1/actions").json()
    assert action["notice"]["from_ts"] == ts("2026-10-25T02:10+02:00")
    assert action["notice"]["to_ts"] == ts("2026-10-25T02:50+01:00")


@pytest.mark.parametrize(
    ("action", "body", "cause"),
    [
        ("curtail", f'{{"to": {NOW + 60}}}', "give `limit_kw`"),
        ("curtail", f'{{"to": {NOW + 60}, "limit_kw": NaN}}', "limit_kw: "),
        ("curtail", f'{{"to": {NOW + 60}, "limit_kw": -1}}', "limit_kw: "),
        ("curtail", f'{{"to": {NOW + 60}, "limit": 1}}', "did you mean 'limit_kw'"),
        ("curtail", f'{{"to": {NOW - 60}, "limit_kw": 1}}', "to: must be later"),
        ("curtail", f'{{"from": {NOW - 90}, "to": {NOW - 9}, "limit_kw": 1}}', "already past"),
        ("curtail", '{"to": "2027-03-28T02:30", "limit_kw": 1}', "the clocks skip 02:30"),
        ("curtail", '{"to": 1e12, "limit_kw": 1}', "epoch seconds"),
        ("curtail", '{"to": "soon", "limit_kw": 1}', "ISO 8601"),
        ("curtail", "{", "expected a JSON object"),
        ("curtail", "[]", "expected a JSON object"),
        ("withdraw", '{"id": "nothing"}', "there is no curtailment"),
        ("acknowledge", '{"id": "\\ud800"}', "control characters"),
        ("pin", '{"job": "Z", "operation": 1}', "no open operation"),
        ("pin", f'{{"job": "B", "operation": 1, "start": {NOW - 1}}}', "already past"),
        ("mode", '{"mode": "auto"}', "'advise' or 'command'"),
    ],
)
def test_a_bad_action_is_refused_with_its_cause(client, plant, action, body, cause):
    headers = {"content-type": "application/json"}
    response = client.post(f"/api/v1/actions/{action}", content=body, headers=headers)
    assert response.status_code == 422
    assert cause in response.json()["detail"]
    assert not plant.done


def test_metrics_keep_names_and_leave_out_what_is_unknown(client):
    samples = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(client.get("/metrics").text)
        for sample in family.samples
    }
    assert samples["shopwatt_load_kw",] == 70
    assert samples["shopwatt_readings_total",] == 7
    assert samples["shopwatt_machine_kw", MACHINE] == 2
    assert samples["shopwatt_alerts_raised", "supply_at_risk"] == 1
    assert samples["shopwatt_alerts_raised", "stale_meter"] == 0
    assert not {("shopwatt_limit_kw",), ("shopwatt_machine_kw", "saw")} & set(samples)
