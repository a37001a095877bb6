"""The browser, as the tests of the page have it."""

from tests.web.conftest import browser, page

__all__ = ["browser", "page"]
