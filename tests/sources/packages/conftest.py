import pytest

from prefetchd.predict import lookahead


@pytest.fixture(autouse=True)
def deep_from_the_start(monkeypatch):
    """These tests are about which version is chosen, and not about how far ahead we go."""
    monkeypatch.setattr(lookahead, "FIRST_DEPTH", 16)
