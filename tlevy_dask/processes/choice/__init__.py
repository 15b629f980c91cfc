"""The choice of a sampler for a process, some step lengths, a method and a tolerance.

``selection.py`` lists the candidates in order, and ``candidate.py`` has the loop that takes the
first one to reach the tolerance. The other files build candidates for that list.
"""
