"""The views that the floor works from, in Chromium, against a real controller."""

import re
import threading
from decimal import Decimal
from importlib.resources import files

import pytest
from playwright.sync_api import expect

from shopwatt.web import Health
from shopwatt.what_if.archive import WhatIfRun
from tests.shopwatt.web.still_plant import served
from tests.shopwatt.web.still_works import StillWorks
from tests.shopwatt.web.test_floor_api import SHEET
from tests.support.browser import PHONE, fits_the_screen, opened
from tests.twin.control.line import Line, at
from twin.control.inputs import JobChange

AXE = (files("axe_playwright_python") / "axe.min.js").read_text()
CANCEL_THE_OTHERS = JobChange(cancel=["J1", "J2"])
GLOVED_PIXELS, THUMB_PIXELS = 72, 44
TOO_SMALL = """(least) => [...document.querySelectorAll("button, select, input, nav a, .button")]
    .filter((one) => one.checkVisibility())
    .filter((one) => Math.min(one.offsetWidth, one.offsetHeight) < least)
    .map((one) => one.outerHTML)"""


def assert_accessible(page):
    if not page.evaluate("'axe' in window"):
        page.evaluate(AXE)
    faults = page.evaluate("""async () => {
        const { violations } = await axe.run({ preload: false, resultTypes: ["violations"] });
        return violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`);
    }""")
    assert not faults, page.url


def press(scope, name):
    """Waits until the button is no longer resting from the press before."""
    scope.get_by_role("button", name=name, exact=True).click()


def test_every_view_is_accessible_fits_a_phone_and_keeps_names_as_text(browser, works):
    loaded = {
        "now": "It made revision",
        "schedule": "Late orders",
        "orders": "3 open orders",
        "work": "No work",
        "work/A": "Report a breakdown",
        "machines": "0.40\u00a0EUR",
        "alerts": "No alert has cleared yet",
        "bill": "EUR",
        "what-if": "Readings cover",
        "log": "None yet",
    }
    with served(works) as server, opened(browser, server.url, **PHONE) as page:
        for view, text in loaded.items():
            page.goto(f"{server.url}/#{view}")
            expect(page.get_by_role("main")).to_contain_text(text)
            assert fits_the_screen(page), view
            assert page.evaluate(TOO_SMALL, THUMB_PIXELS) == [], view
            assert page.locator("main img, main b").count() == 0
            assert_accessible(page)


def test_a_station_books_with_its_own_token_and_never_shows_a_stale_go(browser, works):
    private = served(works, token="s3cret", station_token="floor", hosts=["energy.example"])
    with private as server, opened(browser, server.url, **PHONE) as page:
        press(page, "Enter the token")
        page.get_by_role("textbox", name="Token").fill("floor")
        press(page, "Continue")
        page.get_by_role("link", name="A", exact=True).click()
        main, word = page.get_by_role("main"), page.locator(".station .word")
        expect(main).to_contain_text(re.compile("Running.*J1, operation 0020 40 × shaft.*Presumed"))
        expect(page.get_by_role("navigation")).to_be_hidden()
        for button in page.locator(".presses button").all():
            assert min(button.bounding_box()[side] for side in ("width", "height")) >= GLOVED_PIXELS

        page.get_by_role("button", name="Report a breakdown").dblclick()
        expect(word).to_contain_text("Down")
        press(page, "Report it repaired")
        works.line.kw["A"] = 2.0
        press(page, "Finished")
        press(page, "Go ahead")
        expect(page.locator(".signal")).to_contain_text(re.compile("Wait.*J3.*may start at 06:"))
        works.act(CANCEL_THE_OTHERS, "a planner")
        works.jump_to(50)
        expect(word).to_contain_text("Go")
        assert [one.notice.type for one in works.done[1:]] == ["finished", "up", "down"]
        assert works.done[1].actor == "the station at 127.0.0.1"

        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        page.emulate_media(media="print")
        expect(page.locator(".sheet td").filter(has_text="J3")).to_be_visible()
        expect(word).to_be_hidden()
        page.emulate_media(media="screen")
        server.stop()
        expect(word).to_contain_text("No connection")
        press(page, "Started")
        expect(page.locator("#toast")).to_contain_text("may not have been saved")
        with served(works, server.url.removeprefix("http://")):
            expect(word).to_contain_text("Go")
            assert page.locator("#toast").inner_text() == ""


def test_orders_are_searched_added_changed_uploaded_exported_and_cancelled(
    browser, works, tmp_path
):
    with served(works) as server, opened(browser, f"{server.url}/#orders") as page:
        rows, dialog = page.locator("main tbody tr"), page.get_by_role("dialog")
        expect(rows.first).to_contain_text(re.compile("J3.*07:00.*07:20.*99.*Late.*machine A"))
        page.get_by_role("button", name="Add an order").dblclick()
        page.get_by_label("Order", exact=True).fill("N7")
        dialog.get_by_label("Product").fill("plate")
        dialog.get_by_role("combobox", name="Machine").select_option("C")
        page.get_by_label("Minutes").fill("25")
        press(dialog, "Add")
        expect(dialog.get_by_role("alert")).to_contain_text("Operation 1, kW: is needed")
        expect(page.get_by_label("kW")).to_be_focused()
        page.keyboard.type("9")
        assert_accessible(page)
        press(dialog, "Add")
        expect(dialog).to_have_count(0)
        page.get_by_role("searchbox").fill("plate")
        expect(rows).to_have_text([re.compile("N7.*at C")])
        press(page, "Change N7")
        page.get_by_label("Promised for").fill("2026-03-02")
        page.get_by_label("By").fill("06:15")
        press(dialog, "Save")
        expect(rows).to_contain_text("Late")
        press(page, "Cancel N7")
        press(dialog, "Cancel the order")
        expect(rows).to_have_count(0)
        press(page, "Undo: Cancelled N7")
        expect(rows).to_contain_text("Late")

        press(page, "Upload a sheet")
        for text, answer in (("order,product\nS1,bolt\n", "bolt"), (SHEET, "1 changed, 1 new")):
            expect(dialog.get_by_role("button", name="Take these orders")).to_be_disabled()
            (sheet := tmp_path / "orders.csv").write_text(text)
            with page.expect_file_chooser() as choosing:
                press(dialog, "Choose a file")
            choosing.value.set_files(sheet)
            expect(dialog).to_contain_text(answer)
        expect(dialog).to_contain_text(re.compile("Quantity: 12 → 5.*→ Wed 4 Mar 2026"))
        assert_accessible(page)
        press(dialog, "Take these orders")
        expect(dialog).to_have_count(0)
        page.get_by_role("searchbox").fill("pin")
        expect(rows).to_have_count(2)
        with page.expect_download() as saving:
            press(page, "Export as CSV")
        assert "S1,1,1,C" in saving.value.path().read_text()


def test_a_bar_is_dragged_or_moved_by_keys_and_doubt_takes_one_tap(browser, works):
    place = """(name) => [...document.querySelectorAll("text.on-bar")]
        .find((label) => label.textContent === name)?.getBoundingClientRect()"""
    with served(works) as server, opened(browser, f"{server.url}/#schedule") as page:
        gantt, move = page.get_by_role("application", name="Schedule"), page.locator(".move")
        expect(gantt.locator(".bar.running").first).to_be_attached()
        bar = page.evaluate(place, "J2")
        page.mouse.move(bar["x"] + 5, bar["y"] + 5)
        page.mouse.down()
        page.mouse.move(bar["x"] + 305, bar["y"] + 35, steps=3)
        page.mouse.up()
        expect(move).to_contain_text(re.compile("on C.*J2 would be .* late.*Cost.*EUR"))
        assert_accessible(page)
        press(move, "Discard")
        assert not works.done

        (waiting,) = (one for one in works.view().operations if one.job == "J2")
        for key in ("ArrowRight", "ArrowDown", "Enter", "ArrowDown", "PageDown", "ArrowLeft"):
            gantt.press(key)
        expect(move).to_contain_text(re.compile(r"It would run 0[78]:\d\d – 0[78]:\d\d on C"))
        gantt.press("Enter")
        expect(move).to_be_hidden()
        expect(gantt).to_be_focused()
        (moved,) = (one for one in works.view().operations if one.job == "J2")
        assert (moved.machine, moved.pinned) == ("C", True)
        assert moved.start_ts == waiting.start_ts + 55 * 60

        expect(gantt.locator(".bar.presumed").first).to_be_attached()
        press(page.get_by_role("group", name="What J1, operation 0020 really is"), "Finished")
        expect(page.get_by_role("dialog")).to_contain_text("expected to run for another")
        press(page, "Go ahead")
        expect(page.locator("#toast")).to_contain_text("J1, operation 0020 is finished")
        assert works.line.states["J1", 1] == ("done", "A")


def tab_to(page, target):
    for _ in range(40):
        page.keyboard.press("Tab")
        if target.evaluate("(one) => one === document.activeElement"):
            return
    raise AssertionError(f"Tab does not reach {target}")


def test_a_move_is_typed_with_real_keys_and_no_chart_keeps_a_key_that_is_not_its_own(
    browser, works
):
    with served(works) as server, opened(browser, f"{server.url}/#schedule") as page:
        gantt, move = page.get_by_role("application", name="Schedule"), page.locator(".move")
        expect(gantt.locator(".bar.running").first).to_be_attached()
        page.evaluate("""() => {
            window.swallowed = [];
            addEventListener("keydown", (event) => {
                if (event.defaultPrevented) swallowed.push(event.key);
                if (event.key === "F5") event.preventDefault();
            });
        }""")
        tab_to(page, gantt)
        for key in ("F5", "Control+f", "x", "ArrowRight", "ArrowDown", "Enter"):
            page.keyboard.press(key)
        tab_to(page, move.get_by_label("Start"))
        for key in ("Tab", "Tab", "Tab", "0", "9", "1", "5"):
            page.keyboard.press(key)
        expect(move).to_contain_text("It would run 09:15")
        page.keyboard.press("Enter")
        expect(move).to_be_hidden()
        assert page.evaluate("swallowed") == ["ArrowRight", "ArrowDown", "Enter"]
        assert works.done[0].notice.start_ts == at(195)

        for _ in range(3):
            page.keyboard.press("+")
        page.get_by_role("searchbox").press_sequentially("J2")
        expect(gantt.locator("text.on-bar")).to_contain_text(["J2"])


def test_a_feeder_and_a_crew_have_a_line_and_a_form(browser, works):
    with served(works) as server, opened(browser, server.url, color_scheme="dark") as page:
        main = page.get_by_role("main")
        press(page, "Enter a curtailment")
        page.get_by_label("Limit in kW").fill("70")
        page.get_by_label("It caps").select_option(label="The load on feeder hall")
        page.get_by_label("From").fill("")
        press(page, "Curtail")
        expect(main).to_contain_text(re.compile(r"on feeder hall.*32\skW of 70\skW"))
        page.get_by_label("Whose load").select_option("hall")
        expect(page.locator(".plot .curtailed")).to_be_attached()
        press(page, "Change setters")
        page.get_by_label("Available").fill("1")
        press(page, "Save")
        expect(main).to_contain_text("1 now, and usually 2.")
        assert_accessible(page)


def test_a_daemon_that_is_too_busy_starting_to_answer_is_getting_ready(browser, server, plant):
    compiled, view = threading.Event(), plant.view
    plant.state = Health(ready=False, starting=True, problems=["Preparing the optimiser"])
    plant.shown |= {"outlook": "safe", "title": "Staying under the limit"}
    plant.view = lambda: compiled.wait(120) and view()
    with opened(browser, server.url) as page:
        notices, verdict = page.locator("#notices"), page.locator(".verdict h2")
        try:
            expect(notices).to_contain_text("getting ready. Preparing the optimiser.")
        finally:
            compiled.set()
        expect(verdict).to_have_text("Getting ready")
        plant.state, plant.announcement = Health(ready=True), "It saved 120 EUR."
        expect(verdict).to_have_text("Staying under the limit")
        expect(notices).to_have_text("It saved 120 EUR.")


def test_a_bill_and_a_replay_add_up_on_the_screen(browser):
    tariff = {"energy": [{"per_kwh": 0.2137}], "demand": [{"per_kw": 14.333}], "fixed": 9.995}
    line = Line([], tariff=tariff)
    line.run_to(31)
    works = StillWorks(line)
    works.ledger = lambda: line.controller.billing.savings.statements(line.now)
    costs = {"recorded": 99.0, "none": 80.006, "shopwatt": 76.884}
    others = {"breached_intervals": 0, "late_jobs": 0, "peak_demand_kw": 9}
    run = WhatIfRun(
        id="a",
        from_ts=at(0),
        to_ts=at(30),
        changes={},
        state="done",
        figures={name: others | {"prorated_bill": cost} for name, cost in costs.items()},
        bills={name: {"energy_cost": 66.025, "demand_cost": 2000} for name in costs},
    )
    listing = {"first_ts": at(0), "last_ts": at(30), "runs": [run.model_dump()]}

    def last_column(page):
        expect(page.locator(".figure-table .sum")).to_be_visible()
        assert fits_the_screen(page)
        cells = page.locator(".figure-table tbody td:last-child").all_inner_texts()
        return [Decimal(cell.replace(",", "")) for cell in cells]

    with served(works) as server, opened(browser, f"{server.url}/#bill", **PHONE) as page:
        energy, demand, fixed, bill = last_column(page)
        assert energy + demand + fixed == bill
        assert float(bill) == pytest.approx(works.ledger()[0].cost.value, abs=0.015)
        page.route("**/what-ifs", lambda route: route.fulfill(json=listing))
        page.goto(f"{server.url}/#what-if")
        expect(page.get_by_role("main")).to_contain_text("Saved against no control")
        energy, share, cost, saved, _ = last_column(page)[3:]
        assert (energy + share, cost + saved, saved) == (cost, Decimal("80.01"), Decimal("3.12"))
        assert_accessible(page)
