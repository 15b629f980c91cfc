"""Checks that draws follow a law, or are independent. Each states its false-alarm rate."""

import numpy as np
from scipy import stats

FALSE_ALARM = 1e-6  # of one call on a correct sampler
_BODY_BINS = 20  # on each side of the median


def assert_follows(draws, law, false_alarm=FALSE_ALARM):
    """Fail unless the draws follow ``law``, which has ``ppf``, ``isf``, ``cdf`` and ``sf``.

    Cuts lie evenly in the body, and at halving tail probabilities down to where 0.01 draws are
    expected. Each bin and each tail gets an exact binomial test, and the well-filled bins together
    a chi-squared test. Bonferroni's correction keeps the whole under ``false_alarm``.
    """
    draws = np.sort(draws, axis=None)
    n = len(draws)
    assert np.isfinite(draws).all(), "some draws are not finite"
    body = np.arange(1, _BODY_BINS) / (2 * _BODY_BINS)
    tails = np.concatenate([body, body[0] / 2.0 ** np.arange(1, np.log2(100 * n * body[0]))])
    cuts = np.unique(np.concatenate([law.ppf(np.append(tails, 0.5)), law.isf(tails)]))
    cuts = cuts[np.isfinite(cuts)]
    # In a spike many draws round to one float, on either side of a cut. Such cuts step aside.
    margin = 1e-12 * abs(cuts) + 1e-300
    crowded = (
        np.searchsorted(draws, cuts + margin / 100, "right")
        - np.searchsorted(draws, cuts - margin / 100)
        > 2
    )
    cuts = np.unique([cuts - crowded * margin, cuts + crowded * margin])
    below, above = law.cdf(cuts), law.sf(cuts)
    seen_below = np.searchsorted(draws, cuts, side="right")

    left = below < 0.5
    inner = np.where(left[1:], np.diff(below), -np.diff(above))
    mass = np.concatenate([below[:1], inner, above[-1:]]).clip(0, 1)
    seen = np.diff(seen_below, prepend=0, append=n)
    counts = np.concatenate([seen, np.where(left, seen_below, n - seen_below)])
    chances = np.concatenate([mass, np.where(left, below, above)])
    p = 2 * np.minimum(stats.binom.cdf(counts, n, chances), stats.binom.sf(counts - 1, n, chances))
    worst = np.argmin(p)
    places = [f"the bin that ends at {cut:.6g}" for cut in (*cuts, np.inf)]
    places += [f"the tail beyond {cut:.6g}" for cut in cuts]
    assert p[worst] > false_alarm / 2 / len(p), (
        f"{counts[worst]} of {n} draws in {places[worst]}, against {n * chances[worst]:.6g}"
    )
    full = n * mass >= 100  # where the chi-squared law holds even far into its tail
    if full.any():
        distance = np.sum((seen[full] - n * mass[full]) ** 2 / (n * mass[full]))
        assert stats.chi2.sf(distance, full.sum()) > false_alarm / 2, (
            f"chi-squared is {distance:.1f} on {full.sum()} bins"
        )


def assert_independent(x, y, false_alarm=FALSE_ALARM):
    """Fail unless the pairs (x, y) are independent: by rank correlation and a table of ranks."""
    n = np.size(x)
    u, v = (_ranks(values) for values in (x, y))
    z = np.corrcoef(u, v)[0, 1] * np.sqrt(n - 1)
    assert 2 * stats.norm.sf(abs(z)) > false_alarm / 2, f"rank correlation is {z:.1f} sigma"
    bins = int(np.clip(np.sqrt(n / 200), 2, 32))
    table = np.bincount(u * bins // n * bins + v * bins // n, minlength=bins**2)
    p = stats.chi2_contingency(table.reshape(bins, bins), correction=False).pvalue
    assert p > false_alarm / 2, f"the table of ranks has p = {p:.3g}"


def assert_mean(values, mean, variance, false_alarm=FALSE_ALARM):
    """Fail unless many independent light-tailed values, of this variance, average ``mean``."""
    z = (np.mean(values) - mean) / np.sqrt(variance / np.size(values))
    assert 2 * stats.norm.sf(abs(z)) > false_alarm, f"the mean is {z:.1f} sigma from {mean:.6g}"


def _ranks(values):
    ranks = np.empty(np.size(values), np.int64)
    ranks[np.argsort(values, axis=None)] = np.arange(len(ranks))
    return ranks
