"""Quasi-Monte Carlo samplers, which compute a whole path from one point of the unit cube.

Because a path is a fixed function of its point, the points can be chosen better than at random:
spread evenly (`points`), or moved toward a tail (`importance`). `sampler` has the base class, and
`inversion`, `bridges` and `composites` have the samplers.

A coordinate is *signed*: it lies in [-1/2, 1/2], and a negative u stands for the probability 1 + u.
So floats resolve the upper tail as finely as the lower one.
"""
