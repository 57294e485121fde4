import copy

import numpy as np
import pytest

from benchmarks.money.bills import our_bills, random_record
from twin.errors import InputError
from twin.tariff.model import Tariff
from twin.tariff.urdb import with_record

FLAT = {"flatdemandstructure": [[{"rate": 9, "adj": 1}]], "flatdemandmonths": [0] * 12}
ENERGY = {"energyratestructure": [[{"rate": 0.1}]]}
DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def monthly(*kw):
    return np.repeat([*kw, *[kw[-1]] * (12 - len(kw))], DAYS * 24).astype(float)


@pytest.mark.parametrize(
    ("fields", "kw", "first_bills"),
    [
        ({"demandratchetpercentage": [0.5, 0.5, 0.9] + [0] * 9}, (100, 10), [1000, 500, 900, 100]),
        (
            {"lookbackpercent": 0.5, "lookbackmonths": [False, True] + [False] * 10},
            (100, 60, 10),
            [1000, 600, 300, 300],
        ),
        ({"fixedchargefirstmeter": 2, "fixedchargeunits": "$/day"}, (0,), [62, 56]),
        ({"mincharge": 10, "minchargeunits": "$/day"}, (50, 1), [500, 280]),
        (ENERGY | {"fueladjustmentsmonthly": [0.1] + [0] * 11}, (1,), [158.8, 77.2]),
    ],
)
def test_fields_that_pysam_leaves_out_or_averages_are_honoured(fields, kw, first_bills):
    found = our_bills(FLAT | fields, monthly(*kw))
    assert found[: len(first_bills)] == pytest.approx(first_bills)


@pytest.mark.parametrize(
    ("fields", "place"),
    [
        ({"coincidentratestructure": [[{"rate": 3}]]}, "coincidentratestructure"),
        ({"flatDemandUnits": "kVA"}, "flatdemandunit"),
        ({"standbycharge": 4}, "standbycharge"),
        ({"flatdemandmonths": [1] * 12}, "flatdemandmonths"),
        ({"energyratestructure": [[{"rate": 1}], [{"rate": 2}]]}, "energyweekdayschedule"),
        ({"energyratestructure": [[{"rate": 1}, {"rate": 2}]]}, "energyratestructure[1][1].max"),
        ({"energyratestructure": [[{"rate": "n/a"}]]}, "energyratestructure[1][1].rate"),
        ({"energyratestructure": [[{"rate": None}]]}, "energyratestructure[1][1].rate"),
        ({"mincharge": 1, "minchargeunits": "$/kW"}, "minchargeunits"),
    ],
)
def test_a_field_that_cannot_be_billed_is_refused_by_name(fields, place):
    with pytest.raises(InputError) as caught:
        with_record(Tariff(), FLAT | fields, file="rate.json")
    assert (caught.value.file, caught.value.place) == ("rate.json", place)


def test_typed_keys_hold_over_the_record_and_what_is_left_out_is_named():
    typed = Tariff(urdb="rate.json", currency="CAD", holidays=["2026-07-01"], target_kw=5)
    tariff = with_record(typed, {"items": [FLAT | {"demandreactivepowercharge": 0.5}]})
    assert (tariff.urdb, tariff.currency, tariff.holidays) == (None, "CAD", typed.holidays)
    assert "demandreactivepowercharge" in tariff.notes[0]
    assert Tariff.model_validate_json(tariff.model_dump_json()) == tariff


def test_a_damaged_record_gives_a_tariff_or_a_message():
    random = np.random.default_rng(3)
    whole, refused = random_record("tiers", random) | {"lookbackpercent": 0.5}, 0
    for _ in range(150):
        holder = record = copy.deepcopy(whole)
        while True:
            keys = list(holder) if isinstance(holder, dict) else range(len(holder))
            key = keys[random.integers(len(keys))]
            if not isinstance(holder[key], dict | list) or random.random() < 0.3:
                break
            holder = holder[key]
        holder[key] = [None, "x", -1, 1e300, [], {}, [[]], True, {"a": 1}][random.integers(9)]
        try:
            with_record(Tariff(), record)
        except InputError:
            refused += 1
    assert 50 < refused < 150
