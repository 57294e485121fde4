from types import SimpleNamespace

import pytest

from connectors.tables import TableOptions, read_history
from connectors.tables.importing import import_table
from tests.support.tables import inspect, ts, write
from twin.errors import InputError
from twin.telemetry import Event

PLAIN = """ts,machine,type,job,product,operation
2026-03-13T22:00:00Z,saw,started,007,shaft,1
2026-03-14T01:00:00Z,saw,finished,007,shaft,1
"""


def events(tmp_path, content, **options):
    return read_history(None, write(tmp_path, content), TableOptions(**options)).events(0, 2e9)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN + PLAIN,
        PLAIN.replace("started", "START")
        .replace("finished", "Completed")
        .replace(",1\n", ",1.0\n"),
        "Order No.;Part;Step;Work Center;Start;End\n"
        "007;shaft;1;saw;13.03.2026 22:00;14.03.2026 01:00",
        "job,product,op,machine,Booked,From Time,To Time\n"
        "007,shaft,1,saw,2026-03-20 09:00,46094.9166667,46095.0416667",
        "job,product,op,machine,date,from,to,minutes\n007,shaft,1,saw,2026-03-13,22:00,01:00,180",
    ],
)
def test_events_and_logs_of_runs(tmp_path, content):
    assert events(tmp_path, content) == [
        Event("saw", ts("2026-03-13T22:00Z"), "started", "007", 1, "shaft"),
        Event("saw", ts("2026-03-14T01:00Z"), "finished", "007", 1, "shaft"),
    ]
    assert inspect(tmp_path, content)["kind"] == "events"


def test_a_run_that_has_not_ended(tmp_path):
    content = (
        "job,machine,start,end\nA,saw,2026-03-13 06:00,2026-03-13 07:00\nB,saw,2026-03-13 07:00,"
    )
    assert [event.type for event in events(tmp_path, content)] == ["started", "finished", "started"]


def test_events_at_one_instant_in_the_doubled_hour_stay_together(tmp_path):
    clocks = [("02:40", "off"), ("02:40", "on"), ("02:10", "down")]
    content = "ts,machine,type\n" + "".join(f"2026-10-25 {t},saw,{kind}\n" for t, kind in clocks)
    found = events(tmp_path, content, timezone="Europe/Berlin")
    assert [event.ts - found[0].ts for event in found] == [0, 0, 1800]


def test_a_faulty_event_is_named_or_skipped(tmp_path):
    content = PLAIN.replace("finished", "finshed")
    with pytest.raises(InputError, match=r"line 3, column 'type'.*did you mean 'finished'"):
        events(tmp_path, content)
    assert len(events(tmp_path, content, skip_bad=True)) == 1


def test_events_given_as_power_are_refused(tmp_path):
    with pytest.raises(InputError, match="holds events"):
        read_history(write(tmp_path, PLAIN))


def test_a_header_in_capitals_still_meets_its_events(tmp_path):
    power = write(tmp_path, "TIME,SAW (KW)\n2026-03-13 22:00,4\n", "power.csv")
    assert read_history(power, write(tmp_path, PLAIN)).machines() == ["saw"]


def test_operations_by_number_or_name_with_their_quantities(tmp_path):
    content = (
        "Posting Date;Work Order;Production Item;Workstation;Operation;Total Completed Qty;"
        "From Time;To Time\n"
        "2026-03-13;A;shaft;saw;0010;12,5 kg;2026-03-13 06:00;2026-03-13 06:20\n"
        "2026-03-13;A;shaft;mill;Milling;;2026-03-13 06:25;2026-03-13 07:05\n"
    )
    assert events(tmp_path, content)[::2] == [
        Event("saw", ts("2026-03-13T06:00Z"), "started", "A", 10, "shaft", None, 12.5),
        Event("mill", ts("2026-03-13T06:25Z"), "started", "A", None, "shaft", "Milling", None),
    ]


@pytest.mark.parametrize("job", ["Case ID", "Vorgangsfolge"])
def test_a_shop_log_with_quantities_is_no_table_of_power(tmp_path, job):
    content = (
        f"{job},Activity,Resource,Start Timestamp,Complete Timestamp,Qty Completed\n"
        "C 1,Turning,saw,2026/03/13 06:10:00.000,2026/03/13 07:40:00.000,10\n"
    )
    assert inspect(tmp_path, content)["events"][0]["types"] == {"started": 1, "finished": 1}
    with pytest.raises(InputError, match=r"line 2, column 'Qty Completed'.*'1O'"):
        events(tmp_path, content.replace(",10\n", ",1O\n"))


def test_events_are_imported_whole_or_not_at_all(tmp_path):
    written = []
    store = SimpleNamespace(write=lambda batch: written.extend(batch.events) or [])
    with pytest.raises(InputError, match="line 3"):
        import_table(write(tmp_path, PLAIN.replace("finished", "x")), store, [], TableOptions())
    assert written == []
    imported = import_table(write(tmp_path, PLAIN), store, ["SAW"], TableOptions())
    assert (imported.events, [event.machine for event in written]) == ({"SAW": 2}, ["SAW"] * 2)
    assert imported.span == (ts("2026-03-13T22:00Z"), ts("2026-03-14T01:00Z"))
