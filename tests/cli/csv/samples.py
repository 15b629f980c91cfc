"""One series of prices, which the tests write in many shapes."""

import numpy as np
import pandas as pd

DAYS = pd.bdate_range("1999-12-01", periods=45)  # across the turn of a century
PRICES = np.round(995 * np.exp(np.cumsum(np.random.default_rng(1).normal(0, 0.01, 45))), 2)
RETURNS = np.diff(np.log(PRICES))


def lines(date="%Y-%m-%d", number="{:.2f}".format, row="{},{}", days=DAYS):
    """Rows of a date and a price. The template ``row`` may also use their index, as {i}."""
    dates = [date(day) if callable(date) else day.strftime(date) for day in days]
    pairs = enumerate(zip(dates, PRICES, strict=True))
    return [row.format(day, number(price), i=i) for i, (day, price) in pairs]


CLEAN = ["Date,Close", *lines()]


def assert_returns(series):
    np.testing.assert_allclose(series.increments, RETURNS, atol=1e-14)
    assert (series.first.value, series.last.value) == (PRICES[0], PRICES[-1])
