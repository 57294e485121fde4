"""Permits wait neither for a search nor for the compiler."""

import threading
import time

from optimisers import methods
from shopwatt.daemon import Daemon
from shopwatt.daemon.control import loop
from tests.support.daemons import COMPILING_SECONDS, Site
from tests.support.scenarios import job
from tests.support.servers import wait_until

PLANT = {"machines": [{"id": "a"}], "jobs": [job("A", ("a", 600, 40))]}


def test_a_curtailment_takes_a_go_back_while_the_search_hangs(tmp_path, mosquitto, monkeypatch):
    mended, solve = threading.Event(), methods.solve
    monkeypatch.setattr(loop, "SEARCH_PATIENCE_SECONDS", 3600)
    with (
        Site(tmp_path, mosquitto.url, **PLANT, control={"solve_seconds": 0.05}) as site,
        Daemon(site.configuration) as daemon,
    ):
        line = site.line()
        assert daemon.wait_ready(COMPILING_SECONDS)
        line.expect("permit", permit=True)
        wait_until(lambda: not site.metric("solving"))
        ended = site.metric("solves_total")
        monkeypatch.setattr(methods, "solve", lambda *a, **k: mended.wait(60) and solve(*a, **k))
        try:
            line.send("supply", {"to": time.time() + 3600, "limit_kw": 20})
            line.expect("permit", permit=False, job="A")
            wait_until(lambda: site.metric("solving"))
            assert site.metric("solves_total") == ended
        finally:
            mended.set()


def test_the_first_permit_comes_before_anything_is_compiled(tmp_path, mosquitto):
    with Site(tmp_path, mosquitto.url, **PLANT, control={"solve_seconds": 0.05}) as site:
        line, daemon = site.line(), site.start(NUMBA_CACHE_DIR=str(tmp_path / "cold"))
        line.expect("permit", permit=True, job="A", seconds=120)
        assert "Compiling the optimiser" in daemon.log
        assert not site.metric('solves_total{result="solved"}')
