import itertools
import re
import socket

import pytest

from shopwatt.simulation.demo import _web_settings
from shopwatt.web import WebSettings
from tests.shopwatt.web.still_plant import client_of, served
from twin.errors import InputError
from twin.model.base import validate

REPLAN, PLANT = "/api/v1/actions/replan", "/api/v1/plant"
TOKEN = {"authorization": "Bearer s3cret"}


@pytest.mark.parametrize("listen", ["0.0.0.0:80", "[::]:80", "192.0.2.7:80", "energy.example:80"])
def test_any_address_but_loopback_needs_a_token(plant, listen):
    for token in (None, ""):
        with pytest.raises(InputError, match="needs a token"):
            client_of(plant, listen=listen, token=token)
    assert "s3cret" not in repr(validate(WebSettings, {"listen": listen, "token": "s3cret"}))


@pytest.mark.parametrize("listen", ["8080", ":8080", "localhost", "localhost:70000", "http://a:1"])
def test_a_malformed_address_is_refused(listen):
    with pytest.raises(InputError, match="expected HOST:PORT"):
        validate(WebSettings, {"listen": listen})


def test_a_port_that_is_taken_is_named(plant):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        listen = f"127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot listen on {listen}"), served(plant, listen):
            pass


def test_every_action_needs_the_token_when_there_is_one(plant):
    client = client_of(plant, token="s3cret")
    paths = client.get("/openapi.json").json()["paths"]
    actions = [(verb, path) for path, verbs in paths.items() for verb in verbs if verb != "get"]
    assert len(actions) >= 8
    for verb, path in actions:
        for wrong in ({}, {"authorization": "Bearer s3cre"}, {"authorization": b"Bearer \xe9"}):
            assert client.request(verb, path, headers=wrong).status_code == 401
    assert not plant.done
    assert client.get(PLANT).status_code == 200
    assert client.post(REPLAN, headers=TOKEN).status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"origin": "http://other.example"},
        {"origin": "http://127.0.0.1:9090"},
        {"origin": "http://127.0.0.1:8080.other.example"},
        {"origin": "null"},
        {"sec-fetch-site": "cross-site"},
        {"host": "other.example:8080", "origin": "http://other.example:8080"},
        {"host": "127.0.0.1.other.example"},
        {"host": "192.0.2.7:8080"},
    ],
)
def test_actions_refuse_other_origins_and_hosts_even_with_the_token(plant, headers):
    assert client_of(plant).post(REPLAN, headers=headers).status_code == 403
    assert client_of(plant, token="s3cret").post(REPLAN, headers=headers | TOKEN).status_code == 403
    assert not plant.done


@pytest.mark.parametrize("host", ["localhost:8080", "[::1]:8080", "Energy.example"])
def test_expected_hosts_may_act_from_their_own_origin(plant, host):
    client = client_of(plant, hosts=["energy.example"], token="s3cret")
    headers = {"host": host, "origin": f"https://{host}"}
    assert client.post(REPLAN, headers=headers | TOKEN).is_success


@pytest.mark.parametrize("public_read", [False, True])
def test_hosts_without_a_token_are_refused_and_told_what_to_set(plant, public_read):
    client = client_of(plant, hosts=["energy.example"], public_read=public_read)
    for proxied in ({"host": "energy.example"}, {"x-forwarded-for": "192.0.2.7"}):
        for verb, path in (("GET", "/"), ("GET", PLANT), ("GET", "/metrics"), ("POST", REPLAN)):
            response = client.request(verb, path, headers=proxied)
            assert response.status_code == 403
            assert "set SHOPWATT_WEB__TOKEN" in response.json()["detail"]
    rewritten = {"origin": "https://energy.example", "sec-fetch-site": "same-origin"}
    assert client.post(REPLAN, headers=rewritten).status_code == 403
    assert not plant.done
    assert client.get(PLANT).is_success


def test_the_station_token_allows_the_work_lists_and_their_buttons_and_nothing_else(plant):
    client = client_of(plant, token="s3cret", station_token="floor", hosts=["energy.example"])
    station, paths = {"authorization": "Bearer floor"}, client.get("/openapi.json").json()["paths"]
    allowed = {
        path
        for path, verbs in paths.items()
        for verb in verbs
        if client.request(verb, re.sub(r"{.*}", "csv", path), headers=station).status_code != 403
    }
    open_to_all = {"/healthz", "/api/v1/what-ifs/{id}/report"}
    floor = {"work-lists", "actions/book", "actions/correct", "actions/undo", "actions/undoable"}
    assert allowed - open_to_all == {f"/api/v1/{path}" for path in floor}
    assert not plant.done
    with pytest.raises(InputError, match="must differ"):
        validate(WebSettings, {"token": "same", "station_token": "same"})


def test_no_settings_give_a_visitor_more_than_a_station(plant):
    asked = [("GET", PLANT), ("GET", "/api/v1/work-lists"), ("GET", "/metrics")]
    asked += [("POST", f"/api/v1/actions/{name}") for name in ("book", "mode", "cancel-order")]
    exposures = [{}, {"hosts": ["energy.example"]}, {"listen": "0.0.0.0:80"}]
    for token, exposure, public in itertools.product([None, "s3cret"], exposures, [False, True]):
        if token is None and "listen" in exposure:
            continue
        keys = {"token": token, "station_token": "floor", "public_read": public} | exposure
        client = client_of(plant, **keys)
        for way in ({}, {"x-forwarded-for": "192.0.2.7"}):
            visitor, station = (
                {
                    (verb, path)
                    for verb, path in asked
                    if client.request(verb, path, headers=way | who).status_code not in (401, 403)
                }
                for who in ({}, {"authorization": "Bearer floor"})
            )
            assert visitor <= station, keys
            assert all(verb == "GET" for verb, _ in visitor), keys
            assert public or not (way and visitor), keys
    refused = client_of(plant, station_token="floor").post(REPLAN)
    assert "set SHOPWATT_WEB__TOKEN" in refused.json()["detail"]
    assert "set SHOPWATT_WEB__TOKEN" in WebSettings(station_token="floor").problem


def test_the_demo_takes_both_tokens_from_the_environment_and_nothing_else(monkeypatch):
    monkeypatch.setenv("SHOPWATT_WEB__HOSTS", '["energy.example"]')
    assert _web_settings("127.0.0.1:0").token is None
    monkeypatch.setenv("SHOPWATT_WEB__STATION_TOKEN", "floor")
    web = _web_settings("127.0.0.1:0")
    assert (web.station_token.get_secret_value(), web.hosts) == ("floor", [])
    assert web.token is not None
    monkeypatch.setenv("SHOPWATT_WEB_TOKEN", "s3cret")
    assert _web_settings("127.0.0.1:0").token.get_secret_value() == "s3cret"


def test_an_unexpected_host_reads_only_the_health(plant):
    client = client_of(plant, "http://other.example")
    assert "[web] hosts" in client.get(PLANT).json()["detail"]
    assert client.get("/healthz").status_code == 200


@pytest.mark.parametrize("exposure", [{"listen": "0.0.0.0:8080"}, {"hosts": ["192.0.2.7"]}])
def test_beyond_loopback_reading_needs_the_token_unless_made_public(plant, exposure):
    settings = {"base_url": "http://192.0.2.7:8080", "token": "s3cret", **exposure}
    private, public = client_of(plant, **settings), client_of(plant, **settings, public_read=True)
    for path in (PLANT, "/metrics", "/api/v1/what-ifs"):
        assert private.get(path).status_code == 401
        assert private.get(path, headers=TOKEN).status_code == 200
        assert public.get(path).status_code == 200
    assert private.get("/").status_code == private.get("/healthz").status_code == 200
    assert public.post(REPLAN).status_code == 401


def test_an_oversized_action_is_refused(plant):
    client = client_of(plant)
    assert client.post(REPLAN, content=b" " * 100_000).status_code == 413
    assert client.post("/api/v1/sheets/preview", content=b" " * 100_000).status_code == 422
    assert client.post("/api/v1/sheets/preview", content=b" " * 7_000_001).status_code == 413
    assert client.post(REPLAN, content=iter([b" "])).status_code == 411


def test_the_page_allows_no_inline_or_outside_code(plant):
    client = client_of(plant)
    policy = client.get("/").headers["content-security-policy"]
    assert "default-src 'none'" in policy
    assert "unsafe" not in policy
    assert client.get("/docs").status_code == 404
