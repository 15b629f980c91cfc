import pytest
from matplotlib.figure import Figure


@pytest.fixture
def ax():
    """Axes that are rendered after the test, since many faults only show then."""
    figure = Figure((4, 3), dpi=40)
    yield figure.subplots()
    figure.draw_without_rendering()
