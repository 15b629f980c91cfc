"""The definition of an Ornstein–Uhlenbeck process, dY = -rate Y dt + dL.

A step of length t takes Y to ``exp(-rate t) Y + E``, where the innovation E does not depend on Y.
The samplers of such a process draw E, and ``choice/ornstein_uhlenbeck.py`` lists them. The family
`OrnsteinUhlenbeck` makes this definition, and ``reverting_marginal.py`` has the law of Y_t.
"""

from functools import cached_property
from typing import NoReturn

from tlevy_dask._types import Complexes
from tlevy_dask.processes.process import Definition, Reversion, not_levy_message
from tlevy_dask.processes.triplet import Triplet
from tlevy_dask.processes.triplets.jump_splitting import JumpSplit, split_jumps


class RevertingDefinition(Definition):
    """The triplet of the ``driver`` L, with the rate of reversion and the start."""

    reversion: Reversion

    def __init__(self, driver: Triplet, reversion: Reversion) -> None:
        self.driver, self.reversion = driver, reversion
        self.user_defined = driver.user_defined

    def exponent(self, z: Complexes) -> NoReturn:
        raise TypeError(not_levy_message("An exponent", "Use marginal(t).cf."))

    @cached_property
    def nonsmooth_split(self) -> JumpSplit:
        """The driver, with the jumps near the atoms and breaks of its Lévy measure split off.

        A break is a discontinuity or a kink of the Lévy density.
        """
        return split_jumps(self.driver)

    @cached_property
    def finite_rate_split(self) -> JumpSplit:
        """The driver, with those jumps split off, and also all smooth measures of finite mass."""
        return split_jumps(self.driver, all_finite=True)
