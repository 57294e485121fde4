"""Metering intervals that follow the utility meter's pulse, and not the clock."""

import pytest

from tests.twin.control.line import Line, at, planned
from twin.control.inputs import JobChange
from twin.telemetry import SITE, SyncPulse

SUPPLY = {"demand_limit_kw": 30, "demand_charge_per_kw": 10}


def pulse(line, minute):
    line.run_to(int(minute))
    line.minute = minute
    line.tell(SyncPulse(at(minute)))
    line.tick()
    line.minute = int(minute)


def opened_minute(line):
    return (line.controller.situation(line.now + 59).prediction.state.opened_ts - at(0)) / 60


@pytest.mark.parametrize("minute", [30.5, 37, 44.5])
def test_the_bill_loses_no_energy_and_finds_the_meter_s_own_peak(minute):
    line = Line([], supply=SUPPLY)
    line.kw[SITE] = 20.0
    pulse(line, minute)
    line.restart()
    for until, kw in ((minute + 14, 20.0), (minute + 29, 80.0), (minute + 61, 20.0)):
        line.kw[SITE] = kw
        line.run_to(int(until))
    line.controller.recall_demand([(at(start), 50.0) for start in (45, 60)], line.now)
    account = line.controller.billing.account
    starts = [15, *[30] * (minute > 30), *(minute + 15 * n for n in range(4))]
    rows = [account.entry(at(start)) for start in starts]
    assert sum(row.seconds for row in rows) == (minute + 45) * 60
    assert sum(row.kwh for row in rows) == pytest.approx((minute + 45) / 3 + 15)
    peak = account.site_peak(line.now)
    assert (peak.ts, peak.kw) == (at(minute + 15), pytest.approx(80 - 4 * (minute % 1)))


def test_jitter_moves_nothing_and_the_clock_returns_after_a_day():
    line = Line([], supply=SUPPLY)
    for minute, opened in ((15 + 2 / 60, 15), (35, 35), (50 + 2 / 60, 50)):
        pulse(line, minute)
        assert opened_minute(line) == opened
    line.minute = 1500
    line.run_to(1507)
    assert opened_minute(line) == 1500


@pytest.mark.parametrize("offset", [0, 7.5])
def test_a_run_is_spread_over_the_meter_s_intervals(offset):
    """The run fits the limit only with half of it on each side of an edge."""
    line = Line([], supply={"demand_limit_kw": 40}, objective={"makespan_minutes": 1})
    pulse(line, 15 + offset)
    line.minute += 1
    job = planned("J", "A", 45 + offset, minutes=10, kw=70, release=45 + offset)
    line.tell(JobChange.model_validate({"add": [job]}))
    line.run_to(line.minute + 25)
    start = (line.plan.origin_ts - at(0)) / 60 + line.starts["J"]
    assert 8 <= (start - offset) % 15 < 12 and line.plan.status == "feasible"
