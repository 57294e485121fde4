"""Real Chromium, and pages that fail a test on any script error or outside request."""

from contextlib import contextmanager

from playwright.sync_api import expect

from benchmarks.page.chromium import chromium
from tests.support.servers import program

MARKUP = "<img src=x onerror=alert(1)></script>"
PHONE = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
PATIENCE_MS = 120_000

expect.set_options(timeout=PATIENCE_MS)


def launched():
    return chromium(program("chromium"))


@contextmanager
def opened(browser, url, **options):
    # The browser's own zone differs from every plant's in these tests, and must not matter.
    with browser.new_context(timezone_id="America/Los_Angeles", **options) as context:
        context.set_default_timeout(PATIENCE_MS)
        faults, home = [], url.partition("#")[0]

        def on_console(message):
            if message.type == "error" and "Failed to load resource" not in message.text:
                faults.append(message.text)

        context.on("console", on_console)
        context.on("weberror", lambda fault: faults.append(fault.error.stack))
        context.on("dialog", lambda dialog: (faults.append("a script ran"), dialog.dismiss()))
        context.on("request", lambda one: one.url.startswith(home) or faults.append(one.url))
        page = context.new_page()
        page.goto(url)
        yield page
        assert not faults


def fits_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
