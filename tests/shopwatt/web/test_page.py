import re
from datetime import datetime

import pytest
from playwright.sync_api import expect

from shopwatt.web import Health
from tests.shopwatt.web.still_plant import JOB, MACHINE, NOW, machine, served
from tests.support.browser import MARKUP, opened
from tests.support.servers import wait_until


def visit(page, view, text):
    page.get_by_role("navigation").get_by_role("link", name=view).click()
    expect(page.get_by_role("main")).to_contain_text(text, ignore_case=True)


def test_an_operation_is_read_by_keyboard_and_an_earlier_revision_is_shown(browser, server):
    with opened(browser, f"{server.url}/#schedule") as page:
        expect(page.locator("text.on-bar.late")).to_contain_text("! <b>A</b>")
        gantt = page.get_by_role("application", name="Schedule")
        expect(gantt.locator(".ring.moved")).to_have_count(1)
        gantt.press("ArrowRight")
        expect(gantt.get_by_role("status")).to_contain_text("Turned off")
        gantt.press("ArrowRight")
        for text in (JOB, MACHINE, "02:20 (UTC+1) – 03:20", f"to keep 60 kW {MARKUP}"):
            expect(gantt.get_by_role("status")).to_contain_text(text)
        page.get_by_label("Revision").select_option("1")
        expect(page.get_by_role("main")).to_contain_text("reason 1")
        expect(gantt.locator(".ring.moved")).to_have_count(0)
        expect(page.get_by_role("heading", level=1)).to_have_text(f"hall {MARKUP}")


def test_the_axis_follows_the_plants_clock_through_both_daylight_saving_nights(browser, server):
    script = """async ([zone, from]) => {
        const { PlantClock } = await import("./static/common/clock.js");
        return new PlantClock(zone).ticks(from, from + 3 * 3600, 3).map((tick) => tick.label);
    }"""
    nights = {
        ("Europe/Berlin", "2026-10-25T01:00+02:00"): "01:00 02:00 02:00 03:00",
        ("Europe/Berlin", "2026-03-29T00:00+01:00"): "00:00 01:00 03:00 04:00",
        ("America/St_Johns", "2026-11-01T00:00-02:30"): "00:00 01:00 01:00 02:00",
        ("Asia/Kathmandu", "2026-01-01T23:00+05:45"): "23:00 00:00 01:00 02:00",
        ("UTC", "2026-01-01T05:00Z"): "05:00 06:00 07:00 08:00",
    }
    with opened(browser, server.url) as page:
        expect(page.locator("time")).to_have_text("Sun 25 Oct 2026 01:40")
        for (zone, start), labels in nights.items():
            start_ts = datetime.fromisoformat(start).timestamp()
            assert page.evaluate(script, [zone, start_ts]) == labels.split()


def test_a_stale_meter_and_a_lost_daemon_are_shown_and_recovered_from(browser, server, plant):
    with opened(browser, server.url) as page:
        verdict, notices = page.locator(".verdict h2"), page.locator("#notices")
        expect(verdict).to_have_text("Limit at risk")
        page.get_by_role("button", name="Acknowledge").focus()
        plant.shown["machines"] = [machine("saw", stale=True, reading_ts=NOW - 900)]
        plant.state = Health(ready=False, problems=["the broker is away"])
        expect(notices).to_contain_text(re.compile("broker is away.*stale.*saw"))
        expect(page.get_by_role("button", name="Acknowledge")).to_be_focused()
        server.stop()
        expect(notices).to_contain_text("No connection to the daemon")
        expect(verdict).to_have_text("Not known")
        with served(plant, server.url.removeprefix("http://")):
            expect(verdict).to_have_text("Limit at risk")


def test_an_action_asks_for_the_token_and_shows_a_refusal(browser, plant):
    with served(plant, token="s3cret") as server, opened(browser, server.url) as page:
        page.get_by_role("button", name="Enter a curtailment").click()
        page.get_by_label("Limit in kW").fill("55")
        page.get_by_label("To", exact=True).fill("2026-10-24T00:00")
        page.get_by_role("button", name="Curtail", exact=True).click()
        token = page.get_by_role("textbox", name="Token")
        for typed, answer in (("wrong", "not the token"), (" s3cret ", "To: must be later")):
            token.fill(typed)
            token.press("Enter")
            expect(page.get_by_role("alert").filter(has_text=answer)).to_be_visible()
        expect(page.get_by_label("To", exact=True)).to_have_attribute("aria-invalid", "true")
        page.get_by_label("To", exact=True).fill("2026-10-25T05:00")
        expect(page.get_by_role("dialog")).to_contain_text("Sun 25 Oct 2026 05:00")
        page.get_by_role("button", name="Curtail", exact=True).click()
        page.get_by_role("button", name="Advise mode").click()
        page.get_by_role("button", name="Switch to command").click()
        visit(page, "Log", "Switched to command mode")
        expect(page.get_by_role("main")).to_contain_text("05:00, at most 55 kW")


def test_a_revision_that_is_gone_is_said_so_and_not_asked_for_in_a_loop(browser, server, plant):
    asked = []
    plant.revision = asked.append
    with opened(browser, f"{server.url}/#schedule") as page:
        expect(page.get_by_role("main")).to_contain_text("revision 2 is not kept")
        plant.shown["now_ts"] += 60
        expect(page.locator("time")).to_contain_text("01:41")
    assert len(asked) < 10


def test_the_pointer_pans_frees_withdraws_and_replans(browser, server, plant):
    plant.shown["operations"][1]["pinned"] = True
    with opened(browser, f"{server.url}/#schedule") as page:
        place = """() => [...document.querySelectorAll("text.on-bar")]
            .find((label) => label.textContent === "◆ B").getBoundingClientRect()"""
        expect(page.locator(".plot .ring.moved")).to_be_attached()
        before = page.evaluate(place)
        x, y = before["x"] + 5, before["y"] + 5
        page.mouse.move(x + 400, y)
        page.mouse.down()
        page.mouse.move(x + 300, y, steps=3)
        page.mouse.up()
        wait_until(lambda: page.evaluate(place)["x"] == pytest.approx(before["x"] - 100, abs=2))
        expect(page.locator(".move")).to_be_hidden()
        page.mouse.click(x - 100, y)
        page.get_by_role("button", name="Free").click()
        visit(page, "Now", "At most 60")
        page.get_by_role("button", name="Withdraw").click()
        page.get_by_role("dialog").get_by_role("button", name="Withdraw").click()
        page.get_by_role("button", name="Re-plan now").click()
        visit(
            page,
            "Log",
            re.compile(
                "new plan.*Withdrew the curtailment for Sun 25 Oct 2026.*Freed B, operation 1"
            ),
        )


def test_a_private_page_opens_with_the_token_and_closes_when_it_is_forgotten(browser, plant):
    private = served(plant, token="s3cret", hosts=["energy.example"])
    with private as server, opened(browser, server.url) as page:
        page.get_by_role("button", name="Enter the token").click()
        page.get_by_role("textbox", name="Token").fill("s3cret")
        page.get_by_role("button", name="Continue").click()
        expect(page.locator(".verdict h2")).to_have_text("Limit at risk")
        page.goto(f"{server.url}/#work/swa")
        expect(page.locator("#notices")).to_contain_text("did you mean 'saw'?")
        expect(page.locator("body")).not_to_contain_text("Offline")
        page.get_by_role("link", name="All machines").click()
        expect(page.get_by_role("main")).to_contain_text("saw")
        page.get_by_role("button", name="Forget the token").click()
        expect(page.locator("#notices")).to_contain_text("needs the token")
        expect(page.locator("body")).not_to_contain_text(re.compile("saw|hall|Offline"))
