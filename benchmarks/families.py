"""A daily step of the families that users bring from markets and insurance, and of sums."""

from scipy import stats

import tlevy_dask as tl
from benchmarks.harness import Row, medians
from benchmarks.throughput import REPEATS, against_normals, draws

DAY = 1 / 252
MERTON = tl.Merton(0.126349, 0.174814, -0.390078, 0.338796)
FAMILIES = {
    "`BrownianMotion`": tl.BrownianMotion(0.2),
    "`CompoundPoisson`, lognormal": tl.CompoundPoisson(50, stats.lognorm(1)),
    "`CompoundPoisson`, one size": tl.CompoundPoisson(50, 1),
    "`Merton`": MERTON,
    "`Kou`": tl.Kou(0.12, 0.33, 0.21, 9.7, 3.1),
    "`VarianceGamma`": tl.VarianceGamma(0.12136, 0.3, -0.1436),
    "`Tweedie`, alpha = -1.5": tl.Tweedie(-1.5, 100, 2),
    "`CGMY`, Y = -0.5": tl.CGMY(100, 20, 30, -0.5),
    "`GeneralizedTemperedStable`": tl.GeneralizedTemperedStable(0.5, 0.7, 1, 0.5, 10, 5),
    "`ModifiedTemperedStable`": tl.ModifiedTemperedStable(1.2, 0.1, 10, 5),
    "`KimRachev`": tl.KimRachev(0.8, 3, 4, 0.1, 0.2, 1, 2),
    "`TruncatedStable`": tl.TruncatedStable(1.2, 0.1, 0.1, 0.3),
}
SUMS = {
    "`CGMY` + `BrownianMotion`": (tl.CGMY(1, 5, 10, 0.5), tl.BrownianMotion(0.1)),
    "`CGMY`, Y = 1.5, + `Merton`": (tl.CGMY(0.1, 5, 10, 1.5), MERTON),
}


def rows(quick):
    n = 10**5 if quick else 10**6
    for name, process in FAMILIES.items():
        yield against_normals(f"a daily step of {name}", draws(process, DAY, n), n, 1.5)
    for name, terms in SUMS.items():
        whole, *parts = medians(*(draws(x, DAY, n) for x in (sum(terms), *terms)), repeats=REPEATS)
        yield Row(f"a daily step of {name}", whole / n, "its terms", sum(parts) / n, at_most=1)
