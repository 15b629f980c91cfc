"""Densities in R^d that depend on the radius alone.

``density`` holds the table. ``normal_mixture`` computes one for subordinated Brownian motion, and
``hankel`` computes one for any isotropic law from its characteristic exponent.
"""
