"""Whatever a file holds, a reader gives a result or an InputError that names the file."""

import json
import random
import re

import pytest

from connectors.formats import read_instance
from connectors.tables import TableOptions, write_plan
from connectors.tables.inspection import inspect_table
from shopwatt import load_scenario
from tests.support.scenarios import random_document
from tests.support.tables import rows, write
from twin.errors import InputError
from twin.model.plan import Plan

PIECES = [
    *(b"", b",", b";", b"\n", b'"', b"\0", b"\xff", b"-", b".", b":", b" ", b"[", b"{", b"0", b"#"),
    *(b"nan", b"inf", b"1e999", b"-1", b"9" * 25, b"1,5", b"24:00", b"0000", b"kWh", b"total"),
    *("²".encode(), "٣".encode(), b"2026-03-29 02:30", b"01/02/03", b"1e-320", b"99999"),
]


def table(path):
    json.dumps(inspect_table(path, TableOptions(timezone="Europe/Berlin")), allow_nan=False)


SAMPLES = {
    "power": (table, rows("ts,machine,kw", ["a,1.5", "b,2", "a,3", "b,0"], "2026-10-25 01:45")),
    "counter": (
        table,
        rows("Zeit;Zählerstand kWh", ["9,5", 0, 11, 10, 1], form="%d.%m.%y %H:%M", between=";"),
    ),
    "ranges": (table, "date,from,to,Wh\n13/03/2026,00:00,00:15,4\n13/03/2026,00:15,00:30,3\n"),
    "hours": (table, "date,hour,EUR/MWh\n2026-03-29,1,4\n2026-03-29,2,-3\n"),
    "epoch": (table, "time,W\n1773417900,4\n1773417960,3\n"),
    "events": (table, rows("ts,machine,type,job,operation", ["a,started,J,1", "a,finished,J,1"])),
    "runs": (table, "job,machine,start,end\nA,a,2026-03-13 06:00,2026-03-13 07:00\n"),
    "orders": (
        table,
        "job,due,op,machine,minutes,kw,profile\nA,13.3.2026,1,a,1:30,2,\nB,5,1,a,,,1 2\n",
    ),
    "toml": (
        load_scenario,
        "end = 9\nstart = 2026-03-13T06:00:00\n"
        '[supply]\nlimit_kw = [[0, 1]]\n[[machines]]\nid = "a"\n',
    ),
    "json": (load_scenario, json.dumps(random_document(1, jobs=1, machines=1))),
    "job shop": (read_instance, "2 2\n0 3 1 4\n1 2 0 5\n"),
    "flexible": (read_instance, "2 2 1.5\n2 2 1 3 2 4 1 2 5\n1 1 1 7\n"),
}


def damaged(content, draw):
    tokens = re.findall(rb"\w+|\W", content)
    for _ in range(draw.randint(1, 3)):
        at = draw.randrange(len(tokens))
        tokens[at : at + draw.choice([0, 1, 1, 5])] = [draw.choice(PIECES + tokens[:12])]
    return b"".join(tokens)


def survives(read, path):
    try:
        read(path)
    except InputError as error:
        assert error.file
        return False
    return True


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_text(tmp_path, name):
    read, content = SAMPLES[name]
    assert survives(read, write(tmp_path, content))
    draw = random.Random(name)
    outcomes = {
        survives(read, write(tmp_path, damaged(content.encode(), draw))) for _ in range(150)
    }
    assert False in outcomes


def test_a_workbook_cut_off_or_damaged(tmp_path):
    write_plan(Plan(operations=[]), path := tmp_path / "book.xlsx")
    whole, draw = path.read_bytes(), random.Random(0)
    outcomes = set()
    for _ in range(60):
        at = draw.randrange(4, len(whole))
        path.write_bytes(whole[:at] + draw.choice([b"", draw.randbytes(4) + whole[at + 4 :]]))
        outcomes.add(survives(table, path))
    assert False in outcomes
