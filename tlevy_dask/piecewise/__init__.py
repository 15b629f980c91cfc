"""Adaptive piecewise polynomials, on which measures and densities are tabulated."""
