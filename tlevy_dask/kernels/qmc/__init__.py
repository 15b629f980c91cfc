"""Kernels that make whole paths from points of the unit cube, for `samplers.qmc`.

The coordinates of a point are *signed*: each lies in (-1/2, 1/2], and a negative u stands for the
probability 1 + u. So probabilities near 1 keep as many digits as those near 0.
"""
