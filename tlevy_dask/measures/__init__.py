"""Lévy measures on the positive half line, and the reading of users' functions.

A measure is held as its *log mass*, ``log(x * density(x))``: the log of its mass per unit of log x.
One unit of log x is called an *e-fold*, and a factor of 2 in x an *octave*. A *break* is a size at
which a density jumps or has a kink.

=====================  ==========================================================================
`measure`              The `Measure` type: quadrature panels and moments
`pushforward`          Sums of scaled measures, and projections of isotropic ones
`decay`                The measure of jumps that decay exponentially, for mean reversion
`k_function`           The driver's measure, from the measure of a self-decomposable law
`rosinski`             The tempering function of a Rosiński measure
`exponential_moments`  Whether exp(s x) is integrable, and over which sizes
`asymptote`            Fitting the asymptotic form of a function toward 0 or infinity
`user/`                From a function as its user typed it to checked tables and a fingerprint
=====================  ==========================================================================
"""
