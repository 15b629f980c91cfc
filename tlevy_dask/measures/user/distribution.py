"""A SciPy distribution of jumps, made comparable and storable by its name and parameters.

A frozen distribution goes in, or a *recipe* for one, such as ``{"distribution": "lognorm", "s":
0.5}``, which is how run files and stores hold it. Its Lévy measures come from reading its pdf as a
`UserFunction`. `CompoundPoisson` wraps its ``jumps`` in a `JumpDistribution`.
"""

import math
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, cast

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask import _checks
from tlevy_dask.measures.measure import Measure
from tlevy_dask.measures.user.function import UserFunction

if TYPE_CHECKING:
    from scipy.stats import rv_continuous

_EXAMPLE = "such as scipy.stats.lognorm(0.5, scale=2)"
_MASS_TOL = 1e-6  # the mass that quadrature may miss: the error promised for a user's function


class _FrozenDistribution(Protocol):
    """What is needed of a continuous distribution, in SciPy's older interface or its newer one."""

    def pdf(self, x: ArrayLike, /) -> ArrayLike: ...

    def support(self) -> tuple[float, float]: ...


class JumpDistribution:
    """A frozen continuous distribution, whose own methods can be called on this wrapper.

    ``recipe`` has the name and the parameters of one of SciPy's own, and is None for any other.
    """

    def __init__(self, name: str, given: object) -> None:
        self._name, self._frozen = name, _as_frozen(name, given)
        self.recipe = _recipe_of(name, self._frozen)
        with np.errstate(all="ignore"):
            support = np.array(self._frozen.support(), float)
        if support.shape != (2,) or np.isnan(support).any():
            raise ValueError(
                f"{name} must be one distribution with valid parameters, but {self!r} has the "
                f"support {support.tolist()}. SciPy's documentation gives their ranges."
            )

    @classmethod
    def of(cls, name: str, given: object) -> "JumpDistribution":
        """Check and wrap ``given``, which messages call ``name``, unless it is wrapped already."""
        return given if isinstance(given, cls) else cls(name, given)

    @cached_property
    def density(self) -> UserFunction:
        """The pdf, checked and tabulated."""
        return UserFunction.of(f"the pdf of {self._name}", self._frozen.pdf)

    @cached_property
    def measures(self) -> dict[int, Measure]:
        """The distribution on each side of 0."""
        measures = self.density.measures()
        mass = math.fsum(measure.moment(0) for measure in measures.values())
        if not abs(mass - 1) < _MASS_TOL:
            raise ValueError(
                f"The pdf of {self._name}={self!r} integrates to {mass:.7g}, not 1. It must be "
                "continuous; if it is all but a single size, give that number."
            )
        return measures

    def __getattr__(self, name: str) -> Any:  # any attribute of SciPy's, which has no types
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._frozen, name)

    @property
    def _key(self) -> Hashable:
        """What distributions are compared by: the recipe, or without one the tabulated pdf."""
        return tuple(self.recipe.items()) if self.recipe else self.density

    def __eq__(self, other: object) -> bool:
        return isinstance(other, JumpDistribution) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        if self.recipe is None:
            return f"<{type(getattr(self._frozen, 'dist', self._frozen)).__name__}>"
        (_, family), *parameters = self.recipe.items()
        return f"{family}({', '.join(f'{key}={value!r}' for key, value in parameters)})"

    def __reduce__(self) -> tuple[object, ...]:
        return JumpDistribution, (self._name, self.recipe or self._frozen)


def _as_frozen(name: str, given: object) -> _FrozenDistribution:
    """Return the distribution that ``given`` is or is a recipe for, and refuse anything else."""
    from scipy import stats  # it takes half a second, which no other family needs to wait for

    if isinstance(given, Mapping):
        return _from_recipe(name, given)
    family = getattr(given, "dist", given)
    if isinstance(family, stats.rv_discrete):
        raise TypeError(
            f"{name} must be a continuous distribution, but {family.name} is discrete. Add up one "
            "CompoundPoisson(rate * probability, size) for each size."
        )
    if isinstance(given, stats.rv_continuous | type):
        raise TypeError(
            f"{name} must be a frozen distribution, but this one has not been given its "
            f"parameters. Call it, to get one {_EXAMPLE}."
        )
    if not (hasattr(given, "pdf") and hasattr(given, "support")):
        raise TypeError(
            f"{name} must be a number or a frozen continuous SciPy distribution {_EXAMPLE}, but "
            f"{name}={given!r}. For a density of your own, use LevyProcess."
        )
    return cast(_FrozenDistribution, given)


def _parameter_names(family: "rv_continuous") -> list[str]:
    """Return the names of a family's parameters, in the order in which SciPy takes them."""
    return [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]


def _from_recipe(name: str, recipe: Mapping[str, object]) -> _FrozenDistribution:
    """Look up the family that a recipe names in scipy.stats, and freeze it with the parameters."""
    from scipy import stats

    parameters = dict(recipe)
    chosen = parameters.pop("distribution", None)
    family = vars(stats).get(chosen) if isinstance(chosen, str) else None
    if not isinstance(family, stats.rv_continuous):
        raise ValueError(
            f"{name} must name a continuous distribution of scipy.stats, as in distribution = "
            f'"lognorm", but distribution={chosen!r}.'
        )
    names = _parameter_names(family)
    if not set(names[:-2]) <= set(parameters) <= set(names):
        raise ValueError(
            f"{chosen} takes {', '.join(names)}, of which the last two are optional, but {name} "
            f"has {', '.join(map(str, parameters)) or 'none'}."
        )
    return family(**parameters)


def _recipe_of(name: str, frozen: _FrozenDistribution) -> dict[str, str | float] | None:
    """Return the family's name and all parameters, or None if those would not rebuild ``frozen``.

    They do rebuild it if its family is the one that scipy.stats has under that name. An infinite
    parameter is given as 1e300, with its sign.
    """
    from scipy import stats

    family: rv_continuous = getattr(frozen, "dist", None)
    known = vars(stats).get(getattr(family, "name", ""))
    # levy_stable keeps a parameterization outside its arguments.
    if known is None or type(known) is not type(family) or hasattr(family, "parameterization"):
        return None
    names = _parameter_names(family)
    args, keywords = vars(frozen)["args"], vars(frozen)["kwds"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, args, strict=False)) | keywords
    # JSON has no infinity, which truncnorm takes as a bound, and a float that large does as well.
    values = {key: np.clip(given[key], -1e300, 1e300) for key in names}
    checked = {key: _checks.real(f"{key} of {name}", value) for key, value in values.items()}
    return {"distribution": family.name, **checked}
