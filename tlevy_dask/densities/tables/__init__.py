"""Tabulated laws on the line, which answer the questions of ``Density`` without further inversion.

A ``continuous`` law is a ``half_line`` table on each side of its centre, with ``error_bounds``.
``assembly`` makes one from fitted curves. ``conditioning`` separates the atoms and lattices of a
law, and returns a ``mixture`` of atoms and of ``location_scale_mixture`` parts.
"""
