"""From the cumulant function of a law to its density, tails, quantiles and sampling grids.

``fourier/`` evaluates the density at given points by Fourier inversion, with an error estimate.
``tabulate`` fits the piecewise polynomials of ``tables/`` to those values, and returns a
``Density``. ``grids/`` turns a ``Density`` into the grids that samplers read. ``radial/`` computes
densities in R^d that depend on the radius alone. ``docs/method.md`` gives an overview.
"""
