import pytest


@pytest.fixture
def open_page():
    """`open_page(server, width=1200)` gives a Chromium page at the server's fleet."""
    # Imported here, so that only the tests that need a browser skip without Playwright.
    from tests.support.browser import chromium

    with chromium() as opener:
        yield opener
