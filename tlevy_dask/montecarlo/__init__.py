"""Monte Carlo estimates: the pipeline of `simulation`, with moments of a payoff as its output.

`estimate` holds the public call. `variance_reduction` builds an `estimator.Estimator` from plain,
Sobol or tilted noise. Workers reduce the blocks of a fixed `partition` to their `moments`, and the
`collector` merges those in order until the `stopping` rule is met. `diagnostics` then warns.
"""
