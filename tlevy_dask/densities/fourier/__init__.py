"""Fourier inversion: from a cumulant function to the density at any points, with its error.

The cumulant function K is a sum of ``terms``, which have ``closed_forms`` or are computed by
``quadrature``. The inversion integral runs along a vertical line Re w = s, called a ``contour``,
whose ``integrand`` is the characteristic function of the law under the Esscher tilt by s.
``contour_choice`` and ``jump_count_expansion`` write the density near a point as a sum of such
integrals, each through its own ``saddle_point``. ``inversion`` is the entry point.

This code overflows on purpose, and expects its caller to have silenced NumPy's warnings.
"""
