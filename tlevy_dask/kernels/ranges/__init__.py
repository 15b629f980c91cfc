"""Kernels for steps that each have a length of their own, anywhere in a range of lengths.

`loops` fills a block of such steps. `surface` reads tables that depend on the length, which
`quantile` uses for inversion and `acceptance` for rejection.
"""
