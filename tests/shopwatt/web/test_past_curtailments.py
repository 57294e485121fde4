from playwright.sync_api import expect

from shopwatt.settings import load_configuration
from tests.shopwatt.commands.test_curtailments import stored_plant
from tests.shopwatt.web.still_plant import served
from tests.support.browser import PHONE, fits_the_screen, opened


def test_the_bill_tab_and_its_report_show_each_curtailment_against_its_baseline(
    browser, plant, tmp_path
):
    plant.configuration = load_configuration(stored_plant(tmp_path))
    with served(plant) as server, opened(browser, f"{server.url}/#bill", **PHONE) as page:
        for text in ("The plant kept the limit of 60 kW", "by up to 10 kW", "1 late, by 30 min"):
            expect(page.get_by_role("main")).to_contain_text(text)
        expect(page.locator("main .canvas .line.recorded")).to_have_count(2)
        assert fits_the_screen(page)
        page.goto(f"{server.url}/api/v1/past-curtailments/report")
        expect(page.locator(".verdict")).to_contain_text("kept 1 of 2 curtailments")
        expect(page.locator("main .canvas .line.recorded")).to_have_count(2)
