"""Clients that open too many connections, never finish a request, or ask for too much."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from urllib.parse import urlsplit

import httpx
import pytest

from shopwatt.web import connections, metrics
from tests.shopwatt.web.still_plant import served
from tests.support.servers import wait_until

UNFINISHED = {
    "nothing": b"",
    "half a head": b"GET /api/v1/plant HTTP/1.1\r\nHost: local",
    "half a body": b"POST /api/v1/actions/mode HTTP/1.1\r\nHost: localhost\r\n"
    b"Content-Length: 50\r\n\r\n{",
    "half a second request": b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\nGET /hea",
}


@pytest.fixture
def connect():
    with ExitStack() as clients:

        def connect(server, data, host="127.0.0.1"):
            address = ("127.0.0.1", urlsplit(server.url).port)
            client = clients.enter_context(socket.create_connection(address, 30, (host, 0)))
            client.sendall(data)
            client.setblocking(False)
            return client

        yield connect


def is_closed(client):
    try:
        while client.recv(65_536):
            pass
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


def ask(server, path, method="GET"):
    return httpx.request(method, server.url + path, timeout=30, trust_env=False, verify=False)


@pytest.mark.parametrize("data", UNFINISHED.values(), ids=UNFINISHED)
def test_a_crowd_is_thinned_out_and_others_are_served(data, plant, connect, monkeypatch, caplog):
    monkeypatch.setattr(connections, "MOST_CONNECTIONS", 30)
    monkeypatch.setattr(connections, "HEAD_SECONDS", 600)
    with served(plant) as server:
        neighbour, crowd = connect(server, UNFINISHED["half a head"], "127.0.0.2"), []
        for _ in range(9):
            crowd += [connect(server, data) for _ in range(10)]
            assert ask(server, "/healthz").status_code == 200
        assert ask(server, "/api/v1/plant").status_code == 200
        assert ask(server, "/api/v1/actions/replan", "POST").status_code == 200
        assert sum(not is_closed(client) for client in crowd) < 30
        assert not is_closed(neighbour)
    assert [record.levelname for record in caplog.records].count("WARNING") == 1
    assert "Traceback" not in caplog.text


def test_an_unfinished_request_times_out(plant, connect, monkeypatch, caplog):
    monkeypatch.setattr(connections, "HEAD_SECONDS", 0.1)
    monkeypatch.setattr(connections, "EXCHANGE_SECONDS", 0.2)
    with served(plant) as server:
        clients = [connect(server, data) for data in UNFINISHED.values()]
        wait_until(lambda: all(map(is_closed, clients)))
    assert not caplog.records


def test_a_controller_that_hangs_holds_a_few_threads_and_no_probe(plant, monkeypatch):
    monkeypatch.setattr(connections, "READINGS_AT_ONCE", 2)
    monkeypatch.setattr(connections, "QUEUE_SECONDS", 0.1)
    monkeypatch.setattr(metrics, "PATIENCE_SECONDS", 0.05)
    mended, view = threading.Event(), plant.view
    plant.view = lambda: mended.wait(60) and view()
    plant.now = lambda: view().now_ts
    with served(plant) as server, ThreadPoolExecutor(5) as pages:
        try:
            answers = [pages.submit(ask, server, "/api/v1/plant") for _ in range(5)]
            wait_until(lambda: sum(answer.done() for answer in answers) >= 3)
            scraped = ask(server, "/metrics").text
            assert "shopwatt_controller_up 0" in scraped and "shopwatt_load_kw" not in scraped
            assert "shopwatt_ready 1" in scraped
            assert ask(server, "/").status_code == 200
            assert ask(server, "/api/v1/actions/replan", "POST").status_code == 200
        finally:
            mended.set()
        assert sorted(answer.result().status_code for answer in answers) == [200] * 2 + [503] * 3
        wait_until(lambda: "shopwatt_load_kw 70" in ask(server, "/metrics").text)
