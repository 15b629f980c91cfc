"""Read tables of prices, returns or times, as vendors and spreadsheets export them.

A file passes through these modules in order:

- ``reader`` turns it into a grid of text cells, with ``archives``, ``delimited`` and ``binary``.
- ``table`` finds the rows of data in the grid, and ``header`` names their columns.
- ``stamps`` finds the time of each row, and ``order`` sorts the rows by it.
- ``series`` returns the increments of one column, with an account of how they were read.

``numbers`` and ``dates`` parse the cells. Where a file allows two readings that give different
data, each step raises a ValueError that names the flag which settles it.
"""
