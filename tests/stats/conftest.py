import pytest

from tlevy_dask.stats import selection


@pytest.fixture
def little_memory(monkeypatch):
    """Shrink the budgets, so that small data takes the route of data far larger than memory."""
    monkeypatch.setattr(selection, "MAX_VALUES_IN_MEMORY", 300)
    monkeypatch.setattr(selection, "MAX_EDGES", 4000)
