import pytest
from playwright.sync_api import expect

from shopwatt.reports import calibration_report, plan_report, sweep_report
from simulator.results import Score, SweepPoint, SweepResult
from tests.support.browser import MARKUP, PHONE, fits_the_screen, launched, opened
from tests.support.plants import planned
from tests.support.scenarios import job, problem_of
from twin.learning import Learnt, LearntMachine, Profile

MACHINE = f"<!--{MARKUP}"


@pytest.fixture(scope="module")
def browser():
    with launched() as browser:
        yield browser


@pytest.fixture
def show(browser, tmp_path):
    def show(html, **options):
        path = tmp_path / "report.html"
        path.write_text(html, encoding="utf-8")
        return opened(browser, path.as_uri(), offline=True, **options)

    return show


def report_of(document):
    problem = problem_of(document)
    return plan_report(problem, problem.current())


def test_a_plan_shows_its_violation_and_its_late_job_in_the_plants_time(show):
    document = {
        "name": MARKUP,
        "timezone": "Europe/Berlin",
        "start": "2026-03-29T01:00",
        "supply": {"limit_kw": 25},
        "machines": [{"id": MACHINE}, {"id": "saw"}],
        "jobs": [
            planned(job(MARKUP, (MACHINE, 90, 20), due=60), 0),
            planned(job("B", ("saw", 30, 10)), 30),
        ],
    }
    with show(report_of(document), **PHONE) as page:
        expect(page.locator(".verdict h2")).to_have_text("1 of 2 jobs is late, with 1 violation")
        expect(page.locator(".plot .breach")).to_have_count(1)
        expect(page.locator(".plot .bar")).to_have_count(2)
        expect(page.get_by_role("row").filter(has_text=MARKUP)).to_contain_text("Mar 2026 03:30")
        page.locator(".plot .bar.late").tap(force=True)
        expect(page.locator(".gantt .tip")).to_contain_text(MACHINE)
        expect(page.locator(".gantt .tip")).to_contain_text("01:00 – 03:30")
        assert fits_the_screen(page)
        assert page.locator("main img").count() == 0


def test_a_works_shows_pauses_loads_crews_feeders_and_prices_and_is_not_green_when_late(show):
    turn = {"machine": "lathe", "minutes": 60, "kw": 9, "needs": [{"resource": MARKUP}]}
    bake = {"machine": "oven", "recipe": "r", "minutes": 40, "kw": 30}
    document = {
        "start": "2026-03-02T06:00",
        "shifts": [{"from": "06:00", "to": "14:00", "breaks": [["06:45", "07:00"]]}],
        "supply": {"price_per_kwh": [[0, 0.1], [30, 0.3]], "generation_kw": 4},
        "tariff": {"currency": "EUR"},
        "machines": [{"id": "lathe", "at_shift_end": "pause"}, {"id": "oven", "batch_capacity": 2}],
        "resources": [{"id": MARKUP, "capacity": 1}],
        "feeders": [{"id": "hall", "machines": ["oven"], "limit_kw": 35}],
        "jobs": [
            {
                "id": name,
                "due": 70,
                "operations": [{"id": "0020", "planned_start": 0, "modes": [mode]}],
            }
            for name, mode in (("A", turn), ("B", bake), ("C", bake))
        ],
    }
    with show(report_of(document)) as page:
        expect(page.locator(".verdict.warning h2")).to_have_text("1 of 3 jobs is late")
        expect(page.locator("figcaption")).to_have_text(["Price of energy", "hall", MARKUP])
        for words in ("Own generation", "Cost, EUR", "2× B, C"):
            expect(page.locator("main")).to_contain_text(words)
        expect(page.locator(".plot .bar.late")).to_have_count(3)
        page.locator(".plot .bar.late").first.hover(force=True)
        for words in ("A, operation 0020", "Works60", "Paused15", MARKUP):
            expect(page.locator(".gantt .tip")).to_contain_text(words)


def test_a_plan_without_a_start_counts_minutes_and_both_charts_zoom_together(show):
    document = {"machines": [{"id": "saw"}], "jobs": [planned(job("A", ("saw", 30, 10)), 30)]}
    with show(report_of(document)) as page:
        load = page.get_by_role("application", name="Load")
        expect(page.locator(".ruler text").first).to_have_text("0 min")
        load.press("+")
        expect(page.locator(".ruler text").first).to_have_text("16 min")
        load.press("ArrowRight")
        expect(load.get_by_role("status")).to_contain_text("minute 15")


def test_reports_of_nothing_still_open(show):
    for html, text in (
        (report_of({}), "0 jobs"),
        (calibration_report(Learnt()), "No profile could be learnt"),
    ):
        with show(html) as page:
            expect(page.locator(".verdict")).to_contain_text(text)


def test_a_calibration_draws_each_profile_over_its_runs(show):
    run = {"start_ts": 0, "minutes": 3, "kwh": 0.4, "profile_kw": [12, 6, 6]}
    profile = Profile(
        machine=MACHINE,
        product=MARKUP,
        operation=1,
        runs=2,
        set_aside={"aborted": 1},
        minutes=2.5,
        kwh=0.35,
        profile_kw=[12, 6, 3],
        recent=[run, run, run | {"set_aside": "aborted"}],
    )
    learnt = Learnt(machines={MACHINE: LearntMachine(idle_kw=1.5)}, profiles=[profile])
    with show(calibration_report(learnt), **PHONE) as page:
        expect(page.locator("figcaption")).to_contain_text(f"{MARKUP} / 1")
        expect(page.locator("figcaption")).to_contain_text("2 runs; set aside: 1 aborted")
        expect(page.locator(".plot .line")).to_have_count(4)
        plot = page.get_by_role("application")
        plot.tap(position={"x": plot.bounding_box()["width"] - 20, "y": 50})
        expect(plot.get_by_role("status")).to_contain_text("Learnt6 kW")
        assert fits_the_screen(page)


def test_a_sweep_names_the_lowest_limit_and_its_points_can_be_read(show):
    points = [
        SweepPoint(demand_limit_kw=kw, policies={"shopwatt": Score(late_jobs=late)})
        for kw, late in ((80, 7), (100, 0), (120, 0))
    ]
    result = SweepResult(
        name="hall",
        timezone="UTC",
        since_ts=0,
        until_ts=86_400,
        changes=[],
        notes=[MARKUP],
        recorded=Score(peak_demand_kw=130),
        points=points,
        lowest_kw={"shopwatt": 100},
    )
    with show(sweep_report(result)) as page:
        expect(page.locator(".verdict h2")).to_contain_text("down to 100 kW")
        late = page.get_by_role("application", name="Late jobs")
        expect(late.locator(".dot")).to_have_count(3)
        late.press("ArrowLeft")
        late.press("ArrowLeft")
        expect(late.get_by_role("status")).to_contain_text("80 kWshopwatt7 jobs")
