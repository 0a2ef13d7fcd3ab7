"""A running `rewet-opt app`, and a real browser to use it with."""

import shutil

import pytest
from serving import Server

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")
PATIENCE = 120_000  # milliseconds, since a busy machine may take long over a comparison


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    pytest.importorskip("nicegui", reason='the extra "app" is not installed')
    with Server(tmp_path_factory.mktemp("app") / "studies") as running:
        yield running


@pytest.fixture(scope="module")
def browser():
    """It is closed after each module, because Playwright keeps an event loop running in this thread."""
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    if (program := next(filter(None, map(shutil.which, BROWSERS)), None)) is None:
        pytest.skip("no Chromium or Chrome on PATH")
    playwright.expect.set_options(timeout=PATIENCE)
    with playwright.sync_playwright() as driver, driver.chromium.launch(executable_path=program) as launched:
        yield launched


@pytest.fixture
def page(browser, server):
    """The start page. After the test, nothing may have been requested elsewhere, or have crashed."""
    requested, faults, logged = [], [], len(server.output())
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        context.set_default_timeout(PATIENCE)
        context.on("request", lambda request: requested.append(request.url))
        context.on("weberror", lambda error: faults.append(str(error.error)))
        context.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
        tab = context.new_page()
        tab.goto(server.address)
        tab.wait_for_function("window.did_handshake")
        yield tab
    assert not [url for url in requested if not url.startswith(("http://127.0.0.1:", "data:", "blob:"))]
    assert not faults
    assert server.output()[logged:] == ""
