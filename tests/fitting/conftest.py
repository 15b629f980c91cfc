import numpy as np
import pytest
from arch.data import sp500


@pytest.fixture(scope="session")
def returns():
    """The 5,030 daily log returns of the S&P 500 from 1999 to 2018, as a pandas Series."""
    return np.log(sp500.load()["Adj Close"]).diff().dropna()
