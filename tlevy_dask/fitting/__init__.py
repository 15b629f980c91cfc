"""Maximum likelihood for any one-dimensional family, from what its parameters declare.

`result.fit` is the entry point. A fit passes through these modules:

1. `data` checks the increments and turns them into a weighted `sample`, by `binning` if they are
   many. `model` says which parameters are free.
2. `reparametrization` maps the free parameters to dimensionless coordinates, and each vector of
   coordinates to a `trial_law`.
3. `likelihood` evaluates a trial law: quickly by the FFT of `log_fourier`, or accurately by the
   tables of its marginal.
4. `search` goes from `starting_values` to a maximum with the optimiser in `maximize`, and checks
   the maximum against the tables. `nonregular_mle` takes over if the density has a cusp or a pole.
5. `estimation` directs the search, handles equal data with `ties`, and gives standard errors.

`bootstrap` and `diagnostic_plot` serve the methods of the result.
"""
