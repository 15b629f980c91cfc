import numpy as np

from tlevy_dask.kernels.table import solve


def test_roots_are_right_and_the_same_alone_as_in_company():
    edges = np.arange(4.0)  # x**3, piece by piece
    cubes = np.array([[a**3, 3 * a**2, 3 * a, 1] for a in edges[:-1]])
    y = np.append(np.random.default_rng(0).uniform(0.01, 27, 200), [0, 1, 8, 27, -1, 30, np.nan])
    roots = solve(edges, cubes, y)
    np.testing.assert_allclose(roots[:-1], np.cbrt(y[:-1]).clip(0, 3), rtol=1e-14, atol=1e-8)
    np.testing.assert_array_equal([solve(edges, cubes, y[[k]])[0] for k in range(y.size)], roots)
