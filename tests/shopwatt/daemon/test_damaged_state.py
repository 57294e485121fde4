"""A state folder in which one stored value is no longer what was written."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from connectors.storage import StoreError
from shopwatt.daemon import Clock, Daemon
from tests.fixtures.state.make import HERE, PLANT, SAVED_TS
from tests.support.commands import shopwatt_here
from tests.support.daemons import COMPILING_SECONDS, Site

HALF = "substr({0}, 1, length({0}) / 2)"
NO_TEXT = "CAST(x'7bff' AS TEXT)"


@pytest.fixture
def site(tmp_path, mosquitto):
    with Site(tmp_path, mosquitto.url, **PLANT) as site:
        assert shopwatt_here("restore", site.path, HERE / "format-1.zip").returncode == 0
        yield site


def damage(site, *statements):
    with closing(sqlite3.connect(site.folder / "state.db")) as database, database:
        for statement in statements:
            assert database.execute(statement).rowcount


@pytest.mark.parametrize(
    ("name", "value", "part"),
    [
        ("controller", HALF.format("json"), "the document 'controller'"),
        ("controller", "'[1]'", "the controller's journal"),
        ("controller", "json_set(json, '$.snapshot', json('[1]'))", "the saved state"),
        ("learner", NO_TEXT, "the document 'learner'"),
        ("orders", "'{\"sheet\": null}'", "the saved state"),
    ],
)
def test_the_daemon_names_the_file_the_part_and_the_way_out(site, name, value, part):
    damage(site, f"UPDATE documents SET json = {value} WHERE name = '{name}'")
    with pytest.raises(StoreError, match=rf"state\.db: {part} is damaged .* Restore a backup"):
        Daemon(site.configuration).start()


def test_damage_never_replaces_the_last_backup(site, tmp_path):
    archive = shutil.copy(HERE / "format-1.zip", tmp_path)
    damage(site, "INSERT INTO inputs VALUES (999999, 0, 'event', '[1')")
    refused = shopwatt_here("backup", site.path, archive)
    assert refused.returncode == 1 and "journal is damaged" in refused.stderr
    assert shopwatt_here("restore", site.path, archive).returncode == 0


def test_damaged_history_is_left_out_and_the_daemon_runs(site, caplog):
    damage(
        site,
        f"UPDATE alerts SET sent = 0, json = {NO_TEXT}",
        f"UPDATE actions SET notice = {HALF.format('notice')}",
        f"UPDATE revisions SET plan = {HALF.format('plan')} WHERE revision = 1",
    )
    with Daemon(site.configuration, Clock(SAVED_TS + 10, speed=0)) as daemon:
        assert daemon.wait_ready(COMPILING_SECONDS)
        assert (daemon.actions(9), daemon.revision(1)) == ([], None)
        assert daemon.revision(2).moves
        assert site.get("/api/v1/alerts").status_code == 200
    assert "a damaged record is left out" in caplog.text and "Traceback" not in caplog.text
