"""An operator's choices outlive a take-over, a full disk and a lost state file."""

import json
import shutil
import time
from contextlib import contextmanager

import httpx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.mqtt.topics import Publication
from connectors.storage import StoreError
from connectors.storage.database import Database
from connectors.storage.state.action_log import Booking
from connectors.storage.state.backup import back_up, restore
from connectors.storage.state.unlearnt import note_import
from shopwatt.daemon import Daemon
from shopwatt.daemon.control.choices import Choices, OperatorChoice
from tests.support.daemons import COMPILING_SECONDS, Site
from tests.support.scenarios import job
from tests.support.servers import wait_until
from twin.control.inputs import Curtailment, SetMode, Undo, Withdrawal
from twin.errors import InputError

PLANT = {"machines": [{"id": "a"}], "control": {"mode": "command", "solve_seconds": 0.05}}
ADVISE, COMMAND = SetMode(mode="advise"), SetMode(mode="command")


@pytest.fixture
def site(tmp_path, mosquitto):
    with Site(tmp_path / "here", mosquitto.url, **PLANT) as opened:
        yield opened


@pytest.fixture
def other(tmp_path, site):
    with Site(tmp_path / "there", site.broker_url, **PLANT, name=site.name) as opened:
        yield opened


@contextmanager
def running(site):
    with Daemon(site.configuration) as daemon:
        assert daemon.wait_ready(COMPILING_SECONDS), daemon.health()
        yield daemon


def curtailment(name):
    return Curtailment(id=name, from_ts=time.time(), to_ts=time.time() + 3600, limit_kw=45)


def chosen(daemon):
    view = daemon.view()
    return view.mode, sorted(one.id for one in view.curtailments if one.to_ts > view.now_ts)


def doubts(daemon):
    alerts = daemon.view().alerts
    return [one.message for one in alerts if (one.kind, one.state) == ("in_doubt", "raised")]


def holds_the_plant(site):
    wait_until(lambda: site.metric("lease_held"))


def test_a_standby_has_the_choices_made_before_and_after_it_started(site, other):
    with running(site) as first:
        for notice in (ADVISE, curtailment("early"), curtailment("undone")):
            first.act(notice, "someone")
        with running(other) as standby:
            first.act(Withdrawal(id="undone"), "someone")
            standby.act(curtailment("at the standby"), "someone")
            wait_until(lambda: chosen(first) == ("advise", ["at the standby", "early"]))
            first.stop()
            holds_the_plant(other)
            assert (chosen(standby), doubts(standby)) == (
                ("advise", ["at the standby", "early"]),
                [],
            )
            standby.act(COMMAND, "someone")
    with running(site) as first:
        holds_the_plant(site)
        assert chosen(first) == ("command", ["at the standby", "early"])
        assert first.actions(1)[0].actor == "someone, at another daemon"


def test_a_booking_and_its_undo_outlive_a_take_over_and_a_restart(site, other):
    def booked(daemon):
        return sorted(fact.type for fact in daemon.view().facts)

    for one in (site, other):
        one.edit(jobs=[job("A", ("a", 30, 5)), job("B", ("a", 30, 5), release=600)])
    line = site.line()
    with running(site) as first, running(other) as standby:
        first.act(Booking(machine="a", type="finished", job="A", operation=1), "someone")
        first.act(Booking(machine="a", type="down"), "someone")
        wait_until(lambda: booked(standby) == ["down", "finished"])
        ids = {fact.type: fact.id for fact in first.view().facts}
        line.expect("permit", reason="a is down.")
        first.stop()
        holds_the_plant(other)
        wait_until(lambda: line.all("status")[-1]["online"])
        assert line.all("permit")[-1]["reason"] == "a is down."
        standby.act(Undo(id=ids["down"]), "someone")
        wait_until(lambda: line.all("permit")[-1]["job"] == "B")
    with running(site) as first:
        wait_until(lambda: booked(first) == ["finished"])
        first.act(Undo(id=ids["finished"]), "someone")
    site.edit(mqtt={"embedded_port": 0})
    with running(site) as alone:
        assert (booked(alone), alone.view().operations[0].state) == ([], "waiting")


@pytest.mark.parametrize("knows", [{}, {"choices_ts": 5}], ids=["first release", "unheard choice"])
def test_a_standby_that_may_have_missed_a_choice_advises_until_it_is_sure(site, knows):
    line = site.line()

    def say(says, **keys):
        beat = {"says": says, "run": "r", "installation": "i", "host": "h", **keys}
        line.publish(Publication(f"{line.prefix}lease", json.dumps(beat).encode()))

    with running(site) as daemon:
        say("hold", **knows)
        wait_until(lambda: not site.metric("lease_held"))
        say("bye")
        holds_the_plant(site)
        assert daemon.view().mode == "advise"
        assert "took over" in wait_until(lambda: doubts(daemon))[0]
        say("hello", choices_ts=0)
        wait_until(lambda: daemon.view().mode == "command" and not doubts(daemon))


def test_an_action_that_cannot_be_saved_is_not_answered_200(site, other, monkeypatch):
    def post(action, **body):
        url = f"{daemon.page_url.rstrip('/')}/api/v1/actions/{action}"
        return httpx.post(url, json=body, trust_env=False)

    def full(_):
        raise StoreError("database or disk is full")

    with running(site) as daemon:
        with monkeypatch.context() as patch:
            patch.setattr(Database, "transaction", full)
            answers = [
                post("mode", mode="advise"),
                post("curtail", id="grid", to=time.time() + 3600, limit_kw=45),
                post("mode", mode="command"),
            ]
            assert [answer.status_code for answer in answers] == [503] * 3
            assert "is in force" in answers[0].text and "unchanged" in answers[2].text
            assert chosen(daemon) == ("advise", ["grid"])
            other.edit(mqtt={"embedded_port": 0})
            shutil.copytree(site.folder, other.folder)  # As a kill would leave it.
        wait_until(lambda: len(daemon.actions(9)) == 2)
    with Daemon(site.configuration) as daemon:
        assert (chosen(daemon), list(site.folder.glob("doubt-*"))) == (("advise", ["grid"]), [])
    with running(other) as killed:
        assert chosen(killed) == ("advise", [])
        assert "could be saved" in wait_until(lambda: doubts(killed))[0]


@pytest.mark.parametrize("loss", ["emptied", "deleted"])
def test_a_lost_state_is_no_first_start_and_replaces_no_backup(site, tmp_path, loss):
    archive, state = tmp_path / "nightly.zip", site.folder / "state.db"
    with Daemon(site.configuration) as daemon:
        assert daemon.view().mode == "command"
    back_up(site.folder, site.name, archive)
    good = archive.read_bytes()
    state.write_bytes(b"") if loss == "emptied" else state.unlink()
    note_import(site.folder, 1, 2)
    for _ in range(2):
        with pytest.raises(InputError, match="Restore"):
            back_up(site.folder, site.name, archive)
        with running(site) as daemon:
            assert daemon.view().mode == "advise"
            assert "empty or missing" in wait_until(lambda: doubts(daemon))[0]
    assert archive.read_bytes() == good
    if loss == "emptied":
        restore(archive, site.name, site.folder)
    with running(site) as daemon:
        if loss == "deleted":
            daemon.act(COMMAND, "someone")
        wait_until(lambda: daemon.view().mode == "command" and not doubts(daemon))
    assert back_up(site.folder, site.name, archive)


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3), st.integers(0, 2)), max_size=12))
def test_daemons_agree_on_the_choices_whatever_their_clocks_and_outages(steps):
    daemons = [Choices(None, lambda: 0) for _ in range(3)]
    notices = [ADVISE, COMMAND, Withdrawal(id="x"), Curtailment(id="x", from_ts=0, to_ts=9)]
    for at, what, heard_by in steps:
        daemons[at].add(OperatorChoice(ts=10 - 3 * at, actor="someone", notice=notices[what]))
        daemons[heard_by].hear(daemons[at].payload())
        assert what > 1 or daemons[at].mode == notices[what].mode
    for speaker in daemons:
        for listener in daemons:
            listener.hear(speaker.payload())
    assert len({daemon.mode for daemon in daemons}) == 1
    assert not any(one.hear(other.payload()) for one in daemons for other in daemons)
