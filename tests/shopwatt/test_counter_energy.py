"""A counter's energy is the same wherever a user sees it."""

import numpy as np
import pytest

from connectors.meters.counter import Count, Counter
from connectors.storage import StorageSettings, open_store
from connectors.tables import TableOptions, read_history
from connectors.tables.importing import import_table
from optimisers.methods import optimiser
from simulator.replay.changes import WhatIf
from simulator.replay.record import rebuild
from simulator.replay.trial import Trial
from tests.support.tables import only, rows, ts, write
from twin.control.settings import ControlSettings
from twin.history import MemoryHistory
from twin.model.scenario import Scenario
from twin.telemetry import PowerSeries

HISTORIES = [
    ([900, 0, 902], 2),
    ([900, 0, 1, 2], 2),
    ([900, 901, 902, 904], 4),
    ([40, "unavailable", 43], 3),
    ([40, 41, 42, 43, 44, *["unavailable"] * 9, 64, 65], 25),
]


def replayed_kwh(history):
    record = rebuild(Scenario(), history, WhatIf(), ())
    return Trial(record, ControlSettings(), WhatIf(), optimiser).recorded().figures.energy_kwh


@pytest.mark.parametrize("minutes", [1, 60])
@pytest.mark.parametrize(("counts", "kwh"), HISTORIES)
def test_inspected_read_imported_and_live(tmp_path, counts, kwh, minutes):
    content = rows("time,counter kWh", counts, minutes=minutes)
    assert only(tmp_path, content)["kwh"] == kwh
    path, options = write(tmp_path, content), TableOptions(machine="saw")
    assert replayed_kwh(read_history(path, options=options)) == pytest.approx(kwh, rel=1e-3)

    with open_store(StorageSettings(directory=tmp_path / "state"), "hall") as store:
        import_table(path, store, ["saw"], options)
        assert replayed_kwh(store) == pytest.approx(kwh, rel=1e-3)

    counter, live = Counter(None, trusted_kwh=50), []
    for n, count in enumerate(counts):
        now_ts = ts("2026-03-13T00:00Z") + n * minutes * 60
        if count != "unavailable":
            live += counter.add(Count(now_ts, count), True, now_ts)
    history = MemoryHistory({"saw": PowerSeries(*np.array(live).T)})
    assert replayed_kwh(history) == pytest.approx(kwh, rel=1e-3)


def test_an_earlier_export_overwrites_nothing_of_the_next(tmp_path):
    with open_store(StorageSettings(directory=tmp_path / "state"), "hall") as store:
        for first, counts in (("01:00", [11, 18]), ("00:00", [10, 11])):
            content = rows("time,counter kWh", counts, f"2026-03-13 {first}", minutes=60)
            import_table(write(tmp_path, content), store, ["saw"], TableOptions(machine="saw"))
        assert replayed_kwh(store) == pytest.approx(8, rel=1e-3)
