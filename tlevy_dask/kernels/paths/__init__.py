"""Loops that make whole paths from points of the unit cube.

A coordinate is *signed*: it lies in (-1/2, 1/2], and a negative u stands for 1 + u. So both tails
of a law keep all their digits.
"""
