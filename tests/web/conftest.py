import pytest
from playwright.sync_api import expect, sync_playwright

from controller.web import throttling
from tests.support import program
from tests.web.station import Station

PATIENCE_MS = 90_000


@pytest.fixture
def station(tmp_path, monkeypatch):
    # Tests ask faster than any person.
    monkeypatch.setattr(throttling, "CPU_SHARE", 1.0)
    with Station(tmp_path) as station:
        yield station.ready()


# Not for the session: Playwright keeps an event loop running, which other tests must not meet.
@pytest.fixture(scope="module")
def browser():
    chromium = program("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser):
    """Fails its test on a script error, a breach of the content policy, or a request to another host."""
    faults = []
    page = browser.new_page(timezone_id="Pacific/Auckland")
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", lambda error: faults.append(error.stack))
    # Failed requests are logged too, and tests bring those about.
    page.on("console", lambda m: m.type != "error" or "Failed to load" in m.text or faults.append(m.text))
    page.on("request", lambda r: r.url.startswith(("http://127.0.0.1:", "file:")) or faults.append(r.url))
    yield page
    page.close()
    assert not faults
