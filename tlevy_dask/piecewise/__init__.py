"""Adaptive piecewise polynomials, on which measures and densities are tabulated.

A *panel*, or *piece*, is one interval of a piecewise polynomial, and the *edges* are the ends of
the panels. This layer knows nothing of where the tabulated values come from.

=============  ==================================================================
`polynomials`  Interpolation and quadrature on single panels
`refine`       Adaptive bisection of panels
`grid`         A piecewise polynomial as plain arrays
`curve`        Fitting a grid to a function, and extrapolating it past its ends
`surface`      Piecewise polynomials in two variables, one of which is log time
`roots`        Roots of increasing functions, by safeguarded Newton iteration
=============  ==================================================================
"""
