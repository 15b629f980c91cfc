"""Samplers: immutable objects that turn a seed, paths, steps and step lengths into increments.

`sampler` defines the one interface. It has three kinds: `fixed_step` for one step length,
`step_range` for any length in a range, and `qmc` for quasi-Monte Carlo points. Each law has one
module, which holds its fixed-step form and its range form. `linear`, `mixture` and `spherical`
combine samplers of any one kind, and `state` converts samplers to and from what a store holds.

`processes` chooses and constructs the samplers, and `simulation` and `montecarlo` draw from them.
"""
