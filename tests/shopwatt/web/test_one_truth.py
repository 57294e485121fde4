"""At any instant of the demo's day, under curtailments, all that the page shows agrees."""

import csv
import io
from collections import Counter
from datetime import date, datetime
from itertools import pairwise

import numpy as np
import pytest

from connectors.tables.export import plan_table
from optimisers.methods import optimiser
from shopwatt.views.orders import order_views
from shopwatt.views.plant import plant_view
from shopwatt.views.work_lists import work_lists
from shopwatt.web.backend import OpenWork
from simulator.demo_works import CONTROL, demo_plant, demo_scenario
from simulator.policies.controlled import Controlled
from tests.twin.control.line import Line, curtailment, planned
from twin.control.inputs import Acknowledge, Curtailment
from twin.control.messages import Permit
from twin.telemetry import SITE

STEP_SECONDS = 60


def situations(hours, every_minutes, curtailments):
    """At regular times, between a curtailment and the step that answers it, and at some permits."""
    scenario = demo_scenario(date(2026, 3, 2))
    settings = CONTROL.model_copy(update={"solve_evaluations": 100, "every_seconds": STEP_SECONDS})
    plant, ts = demo_plant(scenario), scenario.timebase.ts
    policy = Controlled(scenario, settings, optimiser(settings.method, {}), plant.now_ts)
    for minute in range(1, hours * 60):
        while plant.now_ts < ts(minute):
            told = plant.advance(ts(minute))
            if plant.now_ts == ts(minute) and minute in curtailments:
                since, until, limit = curtailments[minute]
                policy.controller.observe(
                    Curtailment(from_ts=ts(since), to_ts=ts(until), **limit), plant.now_ts
                )
                yield policy.controller.situation(plant.now_ts)
            plant.receive(said := policy.react(told, plant.now_ts))
            if minute % 3 == 0 and any(isinstance(one, Permit) and one.permit for one in said):
                yield policy.controller.situation(plant.now_ts)
        if minute % every_minutes == 0:
            yield policy.controller.situation(plant.now_ts)


def check_the_verdict(view):
    forecast, length = view.forecast, view.interval.end_ts - view.interval.start_ts
    ts = forecast.start_ts + forecast.step_seconds * np.arange(len(forecast.median_kw))
    kw, intervals = np.array(forecast.median_kw), (ts - view.interval.start_ts) // length
    caps, demand_caps = (
        np.array(each, float) for each in (forecast.limit_kw, forecast.demand_limit_kw)
    )
    over = [f"load at {at}" for at in ts[kw > caps + 0.01]]
    over += [
        f"interval {n}"
        for n in np.unique(intervals)[1:]
        if kw[intervals == n].mean() > demand_caps[intervals == n][0] + 0.01
    ]
    risky = [a for a in view.alerts if a.state == "raised" and a.kind == "supply_at_risk"]
    if view.outlook == "safe":
        assert not over
        assert not risky
        assert view.interval.projected_kw <= (view.interval.limit_kw or np.inf) + 0.01
        assert all(one.to_ts <= view.assessed_until_ts for one in view.curtailments)
    return bool(risky)


def check_the_orders(view, orders, exported):
    for order in orders:
        route = [one for one in view.operations if one.job == order.id]
        rows = [row for row in exported if row["job"] == order.id]
        listed = [one for one in route if one.state != "done" or one.presumed]
        assert order.finish_ts == route[-1].end_ts
        assert all(one.late == (order.outlook == "late") for one in listed)
        assert all(b.start_ts >= a.end_ts for a, b in pairwise(route) if b.state == "waiting")
        assert [(row["machine"], row["operation_id"]) for row in rows] == [
            (one.machine, one.operation_id) for one in listed
        ]
        for row, one in zip(rows, listed, strict=True):
            start_ts, end_ts = (
                datetime.fromisoformat(row[key]).timestamp() for key in ("start", "end")
            )
            assert max(abs(start_ts - one.start_ts), abs(end_ts - one.end_ts)) <= 1
            assert (float(row["late_minutes"]) > 0.02) == (order.outlook == "late")
            assert (row["state"], bool(row["presumed"])) == (one.state, one.presumed)
            earliest = row["earliest_start"] and datetime.fromisoformat(row["earliest_start"])
            assert not earliest or earliest.timestamp() <= max(start_ts, view.now_ts) + 1
    assert {one.job for one in view.operations if one.late} <= {order.id for order in orders}
    assert {row["job"] for row in exported} == {order.id for order in orders}


def check_the_work_lists(view):
    lists = work_lists(view, 1000)
    done = {(one.job, one.operation) for one in view.operations if one.state == "done"}
    assert sum(len(each.running + each.waiting) for each in lists) == len(view.operations) - len(
        done
    )
    for each in lists:
        if each.signal == "go":
            first = each.waiting[0]
            assert not each.running
            assert first.operation == 1 or (first.job, first.operation - 1) in done
            assert first.start_ts <= view.now_ts + STEP_SECONDS, each.reason
    return [each.signal for each in lists]


def check(situation):
    view, work = plant_view(situation), OpenWork.of(situation)
    table = plan_table(work.plan(), "csv", work.scenario.jobs, work.scenario.timebase)
    orders = order_views(situation)
    check_the_verdict(view)
    check_the_orders(view, orders, list(csv.DictReader(io.StringIO(table.decode()))))
    return [view.outlook, *check_the_work_lists(view), *(order.outlook for order in orders)]


def test_verdict_chart_alerts_orders_work_lists_and_export_agree():
    curtailments = {
        100: (100, 340, {"demand_limit_kw": 140}),
        200: (215, 260, {"limit_kw": 110}),
        280: (280, 300, {"limit_kw": 20}),
    }
    seen = Counter(word for each in situations(5, 11, curtailments) for word in check(each))
    assert all(
        seen[word] for word in ("safe", "at_risk", "over", "go", "wait", "late", "on_time")
    ), seen


@pytest.mark.parametrize(
    ("since", "kw", "outlook", "words"),
    [
        (60, 80, "safe", "The plan keeps to 80 kW from 07:00"),
        (60, 1500, "safe", "no lower than the usual 100 kW"),
        (7200, 80, "unknown", "Sat 7 Mar 2026 06:00 to 07:00 is assessed as it comes nearer"),
        (7200, 4, "unknown", "find 5 kW of other load to switch off"),
        (60, 4, "at_risk", "switch off 5 kW of other load"),
    ],
)
def test_only_what_has_been_assessed_is_green(since, kw, outlook, words):
    line = Line([planned("J", "A", 5)], supply={"limit_kw": 100})
    line.tell(curtailment(since, since + 60, limit_kw=kw))
    line.run_to(10)
    assert line.view.outlook == outlook
    assert words in line.view.headline


def test_the_bill_rises_above_the_peak_so_far_and_not_above_the_target():
    line = Line([], tariff={"demand": [{"per_kw": 14}], "target_kw": 210})
    line.run_to(16)
    (charge,) = line.view.bill.charges
    assert (charge.free_kw, charge.level_kw) == (pytest.approx(9), 210)
    assert "rises above 9 kW" in line.view.headline


def test_a_limit_that_the_rest_of_the_site_breaks_is_a_new_alert_that_blames_no_order():
    line = Line([planned("small", "A", 0, minutes=60, kw=3)], supply={"demand_limit_kw": 100})
    line.kw |= {"A": 3.0, SITE: 10.0}
    line.event("A", "started", "small")
    line.tell(curtailment(1440, 1500, limit_kw=4))
    line.run_to(15)
    tomorrows = [one for one in line.view.alerts if one.state == "raised"]
    assert "cannot_shed" in {one.kind for one in tomorrows}
    line.tell(*(Acknowledge(alert=one.id) for one in tomorrows))
    line.kw[SITE] = 140.0
    line.run_to(31)
    raised = {one.id: one for one in line.view.alerts if one.state == "raised"}
    assert all(raised[one.id].message == one.message for one in tomorrows)
    (broken,) = (one for one in raised.values() if one.kind == "limit_broken")
    assert broken.acknowledged_ts is None
    assert "main meter shows" in broken.message
    assert [one.message for one in raised.values() if "small" in one.message] == []
