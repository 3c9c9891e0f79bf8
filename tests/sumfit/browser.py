"""A real headless Chromium for testing pages. Import the `browser` fixture, and open pages with `visit`."""

import os
import shutil
from contextlib import contextmanager
from dataclasses import dataclass, field

import pytest

PHONE, DESKTOP = 375, 1280
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        reason = "The page tests need Chromium: put chromium, chromium-browser or google-chrome on PATH."
        # A build server that skipped them would pass with the pages untested.
        (pytest.fail if os.environ.get("CI", "").lower() == "true" else pytest.skip)(reason)
    with sync_playwright() as playwright:
        started = playwright.chromium.launch(executable_path=program, args=_QUIET)
        try:
            yield started
        finally:
            started.close()


@pytest.fixture(scope="module")
def browser():
    """For one module only: while Playwright is open, its event loop keeps `asyncio.run` from working."""
    with chromium() as started:
        yield started


@dataclass
class Visit:
    page: object
    requests: list = field(default_factory=list)
    """Every address asked for, the page's own included, but no `data:` address."""
    errors: list = field(default_factory=list)
    """Console errors and warnings, uncaught exceptions, and dialogs that a script opened."""

    def overflow(self):
        """By how many pixels the page is wider than its window."""
        return self.page.evaluate("document.documentElement.scrollWidth - document.documentElement.clientWidth")

    def broken_images(self):
        return self.page.evaluate("[...document.images].filter(i => !i.naturalWidth).map(i => i.alt)")


@contextmanager
def visit(browser, address, width=DESKTOP):
    page = browser.new_page(viewport={"width": width, "height": 900})
    seen = Visit(page)
    page.on("request", lambda request: request.url.startswith("data:") or seen.requests.append(request.url))
    page.on("console", lambda message: message.type in ("error", "warning") and seen.errors.append(message.text))
    page.on("pageerror", lambda error: seen.errors.append(str(error)))
    page.on("dialog", lambda dialog: (seen.errors.append(f"dialog: {dialog.message}"), dialog.dismiss()))
    try:
        page.goto(address)
        yield seen
    finally:
        page.close()
