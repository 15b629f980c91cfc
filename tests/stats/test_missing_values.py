"""What the manual says of NaN, for every statistic across paths and every picture."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import tlevy_dask as tl

COMPLETE = xr.DataArray(np.random.default_rng(1).normal(size=500), dims="path")
HOLED = COMPLETE.pad(path=(3, 4))
STATISTICS = {
    "summary": lambda x, **options: tl.stats.summary(x, **options)["mean"],
    "quantile": lambda x, **options: tl.stats.quantile(x, 0.3, **options),
    "value_at_risk": lambda x, **options: tl.stats.value_at_risk(x, 0.7, **options).estimate,
    "shortfall": lambda x, **options: tl.stats.expected_shortfall(x, 0.7, **options).estimate,
    "histogram": lambda x, **options: tl.stats.histogram(x, **options).density,
    "kde": tl.stats.kde,
}


@pytest.mark.parametrize("name", STATISTICS)
@pytest.mark.parametrize("x", [HOLED, HOLED.chunk(path=100)], ids=["loaded", "lazy"])
def test_skipna_leaves_nan_out_and_its_absence_gives_nan(name, x):
    statistic = STATISTICS[name]
    xr.testing.assert_allclose(statistic(x, skipna=True), statistic(COMPLETE))
    assert statistic(x, skipna=False).isnull().all()
    assert statistic(x).isnull().all() == (name != "histogram")


def test_nan_in_one_sample_leaves_the_counts_and_the_other_densities():
    x = xr.DataArray([[0.5, 0.5], [1.5, np.nan]], dims=("path", "time"))
    found = tl.stats.histogram(x, [0, 1, 2], skipna=False)
    np.testing.assert_array_equal(found.density, [[0.5, 0.5], [np.nan, np.nan]])
    assert found["count"].values.tolist() == [[1, 1], [1, 0]]
    assert found.missing.values.tolist() == [0, 1]


@pytest.mark.parametrize("draw", [tl.plot.density, tl.plot.tails, tl.plot.qq])
def test_pictures_leave_nan_out(draw):
    holed, complete = (
        draw(x, tl.BrownianMotion(1), ax=Figure().subplots()) for x in (HOLED, COMPLETE)
    )
    np.testing.assert_array_equal(holed.dataLim.get_points(), complete.dataLim.get_points())
