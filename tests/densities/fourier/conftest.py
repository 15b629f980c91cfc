import numpy as np
import pytest


@pytest.fixture(autouse=True)
def as_under_tabulate():
    """The engine meets overflow on purpose, and leaves it to its caller to allow that."""
    with np.errstate(all="ignore"):
        yield
