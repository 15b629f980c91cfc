"""Compiled loops over plain arrays, called kernels. They know nothing of processes or of Dask.

==========================  ======================================================================
`jit`                       The compiler, the disk cache, and SIMD code
`philox`, `elementary`      Random bits, and log, exp and sine with the same bits on every machine
`batch`, `loops`            The scratch arrays of a draw, and the loops that fill a block of draws
`stable`, `gamma`, ...      One law each: also `standard_normal`, `inverse_gaussian`, `exponential`
`quantile`                  Draws by inversion
`acceptance`                The test of rejection sampling; `radial_rejection` proposes in R^d
`ranges`                    The same for steps that each have a length of their own
`qmc`                       Sobol points, bridges and importance sampling
`sticks`                    Stick-breaking, for the extremes of a path
`combine`, `recursions`     From draws to the increments and the values of paths
`portable`                  Logarithms and exponentials of whole arrays, for use outside kernels
`fourier`, `measures`       The sums behind densities and characteristic exponents
`table`                     The evaluation and inversion of piecewise polynomials
`scans`, `moments`          The inner loops of statistics and estimates
==========================  ======================================================================

The docstring of `jit` has the rules for writing a kernel.
"""
