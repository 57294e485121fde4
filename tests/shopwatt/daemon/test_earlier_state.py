"""State that a release has written opens in every later one."""

import math

import pytest

from connectors.storage import open_store
from shopwatt.daemon import Clock, Daemon
from tests.fixtures.state.make import HERE, PLANT, SAVED_TS, START_TS
from tests.support.commands import shopwatt_here
from tests.support.daemons import COMPILING_SECONDS, Site
from tests.support.servers import wait_until


@pytest.mark.parametrize(("name", "peak_kw"), [("format-1", 7), ("format-2", 23)])
def test_a_daemon_carries_on_from_the_backup_of_each_format(name, peak_kw, tmp_path, mosquitto):
    """The second release also counted the stored runs of the day before towards the peak."""
    with Site(tmp_path, mosquitto.url, **PLANT) as site:
        restored = shopwatt_here("restore", site.path, HERE / f"{name}.zip")
        assert restored.returncode == 0, restored.stderr
        with Daemon(site.configuration, Clock(SAVED_TS + 10, speed=0)) as daemon:
            (profile,) = daemon.learnt().profiles
            assert (profile.product, profile.runs) == ("tile", 5)
            assert daemon.wait_ready(COMPILING_SECONDS)
            wait_until(lambda: "C" in [one.job for one in daemon.view().operations])
            view = daemon.view()
            assert daemon.configuration.scenario.timebase.start_ts == START_TS
            assert [one.limit_kw for one in view.curtailments] == [39]
            assert (view.machines[2].state, view.month_peak_kw) == ("off", pytest.approx(peak_kw))
            assert view.revision >= 2 and daemon.revision(2).moves
            assert "supply_at_risk" in [alert.kind for alert in daemon.alerts(9)]
            assert [action.actor for action in daemon.actions(9)] == ["someone"]
        with open_store(site.configuration.storage, site.name) as store:
            assert store.power("kiln", 0, math.inf).kw.tolist() == [1, 1.5]
            assert (len(store.events(0, math.inf)), len(store.notices(0, math.inf))) == (10, 2)
        decision = next((site.folder / "decisions").glob("*revision-2.json"))
        assert shopwatt_here("rerun", decision).returncode == 0
