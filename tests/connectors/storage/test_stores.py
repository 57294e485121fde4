"""One suite for both stores."""

import math
import uuid

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from connectors.storage import Batch, StorageSettings, open_store
from tests.support.scenarios import job, random_document
from twin.control.inputs import Curtailment, JobChange, Noticed, Withdrawal
from twin.history import MemoryHistory
from twin.telemetry import SITE, Event, PowerSeries, Reading

T0 = 1_772_427_600.0
EVER = (-math.inf, math.inf)
NAMES = st.text(
    st.one_of(st.sampled_from("\\\"', =%5C#/+$;_\n"), st.characters(exclude_categories=["C"])),
    min_size=1,
    max_size=8,
)


@pytest.fixture(params=["sqlite", "influxdb"])
def storage(request, tmp_path):
    if request.param == "sqlite":
        return StorageSettings(directory=tmp_path)
    return StorageSettings(influx_url=request.getfixturevalue("influxdb").url, influx_bucket="both")


@pytest.fixture
def store(storage):
    with open_store(storage, uuid.uuid4().hex) as opened:
        yield opened


def listed(series):
    return list(zip(series.ts.tolist(), series.kw.tolist(), strict=True))


def test_an_unused_store_is_empty_and_makes_no_file(store, tmp_path):
    assert store.check().split()[0] in ("SQLite", "InfluxDB")
    assert (store.machines(), store.span()) == ([], None)
    assert listed(store.power("lathe", *EVER)) == store.events(*EVER) == store.notices(*EVER) == []
    assert list(tmp_path.iterdir()) == []


def test_ranges_answer_as_the_history_in_memory_does(store):
    draw = np.random.default_rng(1)
    power = {
        name: PowerSeries(T0 + np.cumsum(draw.integers(1, 9, 50)) / 4, draw.normal(9, 5, 50))
        for name in ("lathe", SITE)
    }
    for name, series in power.items():
        assert store.write_power(name, *series) == []
    memory = MemoryHistory(power)
    assert (store.machines(), store.span()) == (sorted(memory.machines()), memory.span())
    for since, until in np.sort(T0 + draw.integers(-20, 300, (30, 2)) / 4).tolist():
        for name in ("lathe", SITE, "absent"):
            expected = listed(memory.power(name, since, until))
            assert listed(store.power(name, since, until)) == expected


def test_writing_twice_doubles_nothing_and_whole_numbers_mix_with_fractions(store):
    batch = Batch(
        [Reading("lathe", T0, 12.5), Reading("lathe", T0 + 0.001, 12), Reading("lathe", 5, 1e-7)],
        [Event("lathe", T0, "on"), Event("lathe", T0, "started", "A", 1, "shaft")],
        [Noticed(T0, Curtailment(from_ts=T0, to_ts=T0 + 60, limit_kw=0))],
    )
    assert store.write(batch) == store.write(batch) == []
    assert listed(store.power("lathe", *EVER)) == [(5, 1e-7), (T0, 12.5), (T0 + 0.001, 12)]
    assert (store.events(*EVER), store.notices(*EVER)) == (batch.events, batch.notices)


def test_events_of_one_instant_are_all_kept_endings_first(store):
    events = [
        Event("lathe", T0, "finished", "A", 1),
        Event("lathe", T0, "finished", "B", 1),
        Event("lathe", T0, "started", "C", 2, "shaft"),
    ]
    store.write(Batch(events=events[::-1]))
    store.write(Batch(events=[events[2]._replace(product=None)]))
    assert store.events(T0, T0 + 1) == events
    assert store.events(T0 - 1, T0) == []


def test_named_operations_quantities_and_every_job_of_a_large_load_are_kept(store):
    named = [
        Event("lathe", T0, "finished", "A", None, "shaft", name, quantity)
        for name, quantity in (("Drill", 40), ("Mill\\ing", 2.5), ("Turn", None))
    ]
    load = [Event("oven", T0, "started", f"WO-{number:03}", 2) for number in range(200)]
    for events in (named[:1], named[1:], load, [named[0]._replace(quantity=None)], load[::-1]):
        assert store.write(Batch([("@feeder:hot shop", T0, -3)], events)) == []
    assert store.events(*EVER) == named + load
    assert listed(store.power("@feeder:hot shop", *EVER)) == [(T0, -3)]


def test_notices_of_any_size_come_back_in_order(store):
    many = [job(f'"{n}\\', ("lathe", 5, 2)) for n in range(1000)] + random_document(3)["jobs"]
    notices = [Noticed(T0, JobChange(add=many)), Noticed(T0 + 1e-3, Withdrawal(id="grid"))]
    store.write(Batch(notices=notices))
    assert store.notices(*EVER) == notices


def test_a_reading_that_cannot_be_stored_does_not_block_the_rest(store):
    readings = [("a", T0, math.nan), ("a", T0 + 1, 1.0), ("a", 1e15, 2.0), ("a", T0, math.inf)]
    assert len(store.write(Batch(readings))) == 3
    assert len(store.write_power("b", *np.array([row[1:] for row in readings]).T)) == 3
    assert listed(store.power("a", *EVER)) == listed(store.power("b", *EVER)) == [(T0 + 1, 1.0)]


@settings(max_examples=25)
@given(name=NAMES)
@example(name="x' OR 'a'='a")
@example(name='Säge 1/2+#,b=c kw=9 1\npower "\\')
@example(name="%5C")
def test_names_stay_text(storage, name):
    plant = uuid.uuid4().hex + name
    event = Event(name, T0, "started", name, 1, name)
    with open_store(storage, plant) as store, open_store(storage, plant + "2") as other:
        assert store.write(Batch([(name, T0, 1.0), (name + "2", T0, 2.0)], [event])) == []
        assert store.machines() == [name, name + "2"]
        assert listed(store.power(name, *EVER)) == [(T0, 1.0)]
        assert store.events(*EVER) == [event]
        assert other.machines() == []
