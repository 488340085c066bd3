"""Headless Chromium, for the status page and the report."""

from contextlib import contextmanager
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from playwright.sync_api import Page, sync_playwright

from tests.support.tools import need

DESKTOP, PHONE = (1280, 900), (390, 844)


@dataclass
class Visit:
    page: Page
    errors: list[str] = field(default_factory=list)  # console errors, exceptions and dialogs
    outside: list[str] = field(default_factory=list)  # requests to anywhere else, which were stopped

    def resize(self, size):
        self.page.set_viewport_size({"width": size[0], "height": size[1]})

    def scrolls_sideways(self):
        root = self.page.locator("html")
        return root.evaluate("root => root.scrollWidth > root.clientWidth")


@contextmanager
def visit(url, size=DESKTOP, **options):
    """Open a loopback address or a `Path.as_uri()`. Options go to Playwright's `new_page`."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=need("chromium"), args=["--disable-gpu"])
        seen = Visit(browser.new_page(**options))
        seen.resize(size)
        _watch(seen, url)
        seen.page.goto(url, timeout=120_000)
        yield seen
        browser.close()


def _watch(seen, url):
    def route(asked):
        address = asked.request.url
        if address == url or (url.startswith("http") and urlsplit(address)[:2] == urlsplit(url)[:2]):
            asked.continue_()
        else:
            seen.outside.append(address)
            asked.abort()

    def dialog(shown):
        seen.errors.append(f"dialog: {shown.message}")
        shown.dismiss()

    seen.page.route("**/*", route)
    seen.page.on("console", lambda line: line.type == "error" and seen.errors.append(line.text))
    seen.page.on("pageerror", lambda error: seen.errors.append(str(error)))
    seen.page.on("dialog", dialog)
