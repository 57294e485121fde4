import json

import pytest

from tests.support.scenarios import job
from tests.twin.control.line import SOLVE, T0, Line, at, planned, view_of
from twin.control.controller import Controller
from twin.control.inputs import Strike
from twin.control.messages import Alert
from twin.control.settings import ControlSettings
from twin.model.base import validate
from twin.model.scenario import Scenario
from twin.tariff.day_ahead import Prices
from twin.telemetry import SITE, Reading

TARIFF = {"currency": "EUR", "energy": [{"per_kwh": 0.2}], "export_per_kwh": 0.05}
CHARGE = {"demand_charge_per_kw": 10, "month_peak_kw": 400}


class MainMeter:
    """A site with no machines."""

    def __init__(self, tariff=TARIFF, **supply):
        document = {"start": "2026-03-02T06:00Z", "tariff": tariff, "supply": supply}
        self.scenario, self.minute, self.said = validate(Scenario, document), 0, []
        self.controller = Controller(self.scenario, ControlSettings(), T0)

    def draw(self, kw, minutes):
        for _ in range(minutes):
            if kw is not None:
                self.controller.observe(Reading(SITE, at(self.minute), kw), at(self.minute))
            self.said += self.controller.tick(at(self.minute), SOLVE)
            self.minute += 1

    def restart(self, change=None):
        snapshot = json.loads(json.dumps(self.controller.snapshot(), allow_nan=False))
        if change:
            change(snapshot["state"])
        settings = ControlSettings()
        self.controller = Controller(self.scenario, settings, at(self.minute), snapshot=snapshot)

    def alerts(self, kind):
        return [each for each in self.said if isinstance(each, Alert) and each.kind == kind]

    @property
    def view(self):
        return view_of(self.controller, at(self.minute))


def hourly(first_minute, *prices):
    edges = [at(first_minute + 60 * n) for n in range(len(prices) + 1)]
    return Prices(spans=list(zip(edges, edges[1:], prices, strict=False)))


def test_a_main_meter_alone_is_warned_in_time_and_heeding_it_saves_the_peak():
    site = MainMeter(**CHARGE)
    site.draw(300, 16)
    assert (site.view.outlook, site.alerts("new_peak")) == ("safe", [])
    site.draw(968, 1)
    (alert,) = site.alerts("new_peak")
    assert (alert.minutes_left, alert.currency, site.view.outlook) == (14, "EUR", "at_risk")
    assert alert.cost == pytest.approx(10 * ((300 + 14 * 968) / 15 - 400), abs=0.01)
    assert not {"machine", "shed", "job", "plan"} & set(site.view.headline.lower().split())
    site.minute -= 1
    site.draw(968 - alert.drop_kw, 15)
    assert site.view.month_peak_kw == pytest.approx(400, abs=0.01)
    assert [each.state for each in site.alerts("new_peak")] == ["raised", "cleared"]


def test_the_bill_names_the_hours_without_a_price_until_theirs_comes():
    def caveats():
        return site.controller.billing.savings.statements(at(site.minute))[0].caveats

    site = MainMeter()
    site.controller.observe(hourly(0, 0.1), at(0))
    site.draw(100, 92)
    site.restart()
    assert caveats()[0].startswith("No price came for 0.5 of these hours")
    site.controller.observe(hourly(60, 0.3), at(site.minute))
    assert caveats() == ()


def test_a_charge_warns_only_in_its_window():
    demand = [{"per_kw": 6, "from": "06:30", "to": "07:00", "target_kw": 100}]
    site = MainMeter({"demand": demand})
    site.draw(300, 32)
    assert [each.from_ts for each in site.alerts("new_peak")] == [at(30)]


def test_the_bill_so_far_counts_exports_and_late_prices_and_survives_a_restart_and_a_strike():
    site = MainMeter(demand_charge_per_kw=10)
    for kw in (100, 4000, -40, 0):
        site.draw(kw, 15 if kw else 1)
    site.controller.observe(hourly(0, 0.1), at(site.minute))
    site.restart()
    assert site.view.bill.cost == pytest.approx(1025 * 0.3 + 40_000 - 10 * 0.05)
    site.controller.observe(Strike(ts=at(20)), at(site.minute))
    site.restart()
    assert (site.view.month_peak_kw, site.view.bill.charges[0].level_kw) == (100, 100)


def test_a_silent_meter_is_not_billed_as_no_load_and_the_store_fills_the_gap():
    site = MainMeter()
    site.draw(100, 15)
    site.draw(None, 31)
    statement = site.controller.billing.savings.statements(at(45))[0]
    assert statement.kwh == pytest.approx(50)
    site.controller.recall_demand([(at(0), 999), (at(15), 200), (at(30), 300)], at(46))
    assert site.controller.billing.savings.statements(at(45))[0].kwh == pytest.approx(150)


def test_the_peak_that_the_first_release_stored_is_taken_over():
    def as_first_released(state):
        del state["billing"], state["savings"]
        state["supply"] |= {"month": "2026-03", "month_peak_kw": 310, "month_peak_ts": at(-600)}

    site = MainMeter(demand_charge_per_kw=10)
    site.restart(as_first_released)
    site.restart()
    assert (site.view.month_peak_ts, site.view.bill.charges[0].level_kw) == (at(-600), 310)


def test_prices_that_run_out_raise_an_alert_until_more_arrive():
    site = MainMeter()
    site.controller.observe(hourly(-55, 0.1, 0.2, 0.3), T0)
    site.draw(10, 5)
    assert not site.alerts("prices_run_out")
    site.draw(10, 1)
    site.controller.observe(hourly(125, *[0.1] * 24), at(6))
    site.draw(10, 1)
    assert [each.state for each in site.alerts("prices_run_out")] == ["raised", "cleared"]
    assert site.alerts("prices_run_out")[0].message.startswith("The prices run out at 08:05.")


@pytest.mark.parametrize(("cheap", "start"), [(0.05, 240), (0.395, 60)])
def test_new_prices_move_work_only_when_the_gain_is_worth_it(cheap, start):
    line = Line(
        [planned("J", "A", 60, minutes=60, kw=50, due=400)], None, supply={"price_per_kwh": 0.4}
    )
    assert line.starts == {"J": 60}
    line.tell(hourly(240, cheap))
    line.run_to(1)
    assert line.starts == {"J": start}
    revisions = len(line.revisions)
    line.tell(hourly(240, cheap))
    assert not line.controller.urgent and revisions == 1 + (start != 60)


@pytest.mark.parametrize(("weight", "held"), [(1, True), (1000, False)])
def test_a_start_that_would_set_a_new_peak_is_held_unless_lateness_costs_more(weight, held):
    jobs = [planned("J1", "A", 0, 30, 60), planned("J2", "B", 6, 30, 60, due=36, weight=weight)]
    line = Line(jobs, supply={"demand_charge_per_kw": 10, "month_peak_kw": 80})
    line.event("A", "started", "J1", kw=60)
    line.run_to(6)
    assert (line.starts["J2"] >= 20) == held


def test_a_schedule_that_would_set_a_new_peak_later_is_planned_again_up_to_the_target():
    def starts(**charge):
        jobs = [planned("J1", "A", 120, 30, 60), planned("J2", "B", 120, 30, 60)]
        line = Line(jobs, None, tariff={"demand": [{"per_kw": 10} | charge]})
        line.run_to(21)
        return line.starts

    assert len(set(starts().values())) == 2
    assert starts(target_kw=130) == {"J1": 120, "J2": 120}


def test_a_commanded_turn_off_enters_the_ledger_once():
    line = Line([job("J", ("C", 20, 30), release=60)], control={"mode": "command"}, tariff=TARIFF)
    obeyed = 0
    while line.minute < 76:
        line.run_to(line.minute + 1)
        if len(line.commands) > obeyed:
            obeyed = len(line.commands)
            line.obey()
    line.restart()
    line.run_to(91)
    off = line.view.turn_offs[0]
    (statement,) = line.controller.billing.savings.statements(line.now)
    kwh = 5 * (off.ready_ts - off.off_ts) / 3600 - 0.2
    assert (statement.turn_offs, statement.turn_off_kwh.basis) == (1, "estimated") and kwh > 3
    assert statement.turn_off_saving.value == pytest.approx(0.2 * kwh)
