"""Whole paths as functions of points of the unit cube, so that the points may be chosen well.

Coordinates are signed, as `kernels.paths` says.
"""
