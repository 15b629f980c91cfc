"""The reading of a function as its user typed it: a Lévy density, or a tempering function g.

Such a function is a black box, which may overflow, cancel, jump, have poles or run a quadrature.
It is tabulated once, wherever its values have digits, and extrapolated from there. A *size* is the
absolute value of a jump, and ``outward`` is -1 toward size 0 and 1 toward infinity. The
``upper_bound`` of a function is 1 for a tempering function and inf for a density.

=================  ===========================================================================
`function`         `UserFunction`, the entry point: both sides, equality and the fingerprint
`half_line`        Reads and checks one side, by calling the modules down to `continuation`
`formula`          Calls the function safely; `domain_errors` recognises errors of `math`
`tabulation`       Builds a `log_table` adaptively, and finds where the values become noise
`discontinuities`  Tells noise, jumps and kinks apart
`poles`            Finds integrable poles away from 0, and smooths them
`continuation`     Joins an asymptote to each open end of the table
`thresholds`       The range of sizes, the range of values and the weight that those share
`complement`       1 - g, also where g rounds to 1
`fingerprint`      The hash by which a store knows a function
`distribution`     A SciPy distribution of jumps, whose pdf is read like any other function
=================  ===========================================================================
"""
