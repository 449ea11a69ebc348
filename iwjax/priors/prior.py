"""A prior for all of a model's parameters: a part for each name, and perhaps a joint factor."""

import functools
import operator
from collections.abc import Callable, Iterator, Mapping
from typing import Any, cast

import jax
import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Mask, Real, as_float
from iwjax._core.checks import Rule, enforce
from iwjax._core.closure import Closure
from iwjax._core.keys import Keys
from iwjax._core.struct import Struct, brief, replace, static
from iwjax._runtime import batched
from iwjax.families.family import Size
from iwjax.families.parameters import Parameters, Support
from iwjax.priors.forms import AtomsForm, SmoothForm
from iwjax.priors.marginals import (
    Atoms,
    Discrete,
    Fixed,
    Gamma,
    LogDensity,
    Marginal,
    as_closure,
    keys_for_draws,
)

# The names that a location-scale family's prior can have: the shape, and one of the others.
PARTS = ("shape", "rate", "scale", "life")
_USUAL = {
    Support.POSITIVE: "LogNormal or Gamma",
    Support.REAL: "Normal or Uniform",
    Support.FRACTION: "Beta or Uniform",
}
MarginalLike = Marginal | Callable[[Array], Array]


class Prior(Struct, init=False):
    """A prior made of independent parts, one for each parameter, and perhaps a joint factor.

    This constructor is for the Weibull, the inverse Weibull, the log-normal and the log-logistic.
    It takes a prior on the shape, and one on the rate, the scale or a B-life. For a defined family,
    give `fit` a dict from the parameters' names to their priors. `posterior.prior` is a `Prior` for
    any family, and `prior["name"]` is its part for that parameter.

    A function stands for `LogDensity(function)`. A part left out gets its default: `Gamma(0, 0)` on
    the rate, and on the shape `Gamma(a, 0)` with `a` = -1, or up to 1 where the data need it.
    Beside `joint`, a part left out is constant instead.

    Args:
        shape: the prior on the shape.
        rate, scale, life: the prior on at most one of these.
        fraction: `life` is the time by which this fraction of the units fails.
        joint: a log density of (shape, rate). It stands alone, or multiplies the other parts.
    """

    _marginals: tuple[Marginal, ...]
    fraction: Array | None
    joint: Closure | None
    _supports: tuple[tuple[str, Support], ...] = static()  # each marginal's name and range
    # Whether the shape awaits its default prior, which depends on the data.
    _lacks_shape: bool = static()

    def __init__(
        self,
        shape: MarginalLike | None = None,
        rate: MarginalLike | None = None,
        *,
        scale: MarginalLike | None = None,
        life: MarginalLike | None = None,
        fraction: ArrayLike | None = None,
        joint: Callable[[Array, Array], Array] | None = None,
    ) -> None:
        if sum(level is not None for level in (rate, scale, life)) > 1:
            raise ValueError("Put a prior on only one of rate, scale and life.")
        if (life is None) != (fraction is None):
            raise ValueError("life and fraction go together: fraction=0.1 makes life the B10.")
        flat = Gamma(1, 0)
        if joint is not None and shape is None:
            shape = flat
        if rate is None and scale is None and life is None:
            rate = Gamma(0, 0) if joint is None else flat
        parts = {"shape": shape, "rate": rate, "scale": scale, "life": life}
        for name in PARTS[1:]:
            if isinstance(part := parts[name], Atoms):
                raise ValueError(
                    f"{type(part).__name__} is a prior for the shape, not for the {name}"
                )
        given = {name: part for name, part in parts.items() if part is not None}
        self._fill(given, dict.fromkeys(given, Support.POSITIVE), fraction, joint)
        self._set(_lacks_shape=shape is None)

    @classmethod
    def _of(cls, parts: Mapping[str, Any], supports: Mapping[str, Support], joint: Any) -> "Prior":
        """Make a prior for parameters of any names."""
        prior = object.__new__(cls)
        prior._fill(parts, supports, None, joint)
        return replace(prior)  # which makes its arrays read-only

    def _fill(
        self, parts: Mapping[str, Any], supports: Mapping[str, Support], fraction: Any, joint: Any
    ) -> None:
        """Set and check the fields of a new prior, with its parts in the order of `supports`."""
        marginals = (_as_marginal(parts[name], name, own) for name, own in supports.items())
        self._set(_marginals=tuple(marginals), _supports=tuple(supports.items()))
        self._set(_lacks_shape=False)
        self._set(fraction=None if fraction is None else as_float(fraction, "fraction"))
        self._set(joint=None if joint is None else as_closure(joint, len(supports)))
        _ = self.batch_shape
        enforce(self.rules())

    @property
    def _parts(self) -> dict[str, Marginal]:
        """The marginals by name."""
        return dict(zip(dict(self._supports), self._marginals, strict=True))

    def __getitem__(self, name: str) -> Marginal:
        return self._parts[name]

    __iter__ = None  # or Python would iterate through `__getitem__`

    @property
    def shape(self) -> Marginal | None:
        """The prior on the shape, or None."""
        return self._parts.get("shape")

    @property
    def rate(self) -> Marginal | None:
        """The prior on the rate, or None."""
        return self._parts.get("rate")

    @property
    def scale(self) -> Marginal | None:
        """The prior on the scale, or None."""
        return self._parts.get("scale")

    @property
    def life(self) -> Marginal | None:
        """The prior on the time by which `fraction` of the units fail, or None."""
        return self._parts.get("life")

    @property
    def level(self) -> Marginal:
        """The last part: in a location-scale family, that on the rate, the scale or a B-life."""
        return self._marginals[-1]

    def _with(self, parts: Mapping[str, Marginal]) -> "Prior":
        """Return a copy with some parts replaced or added, without checking them.

        An added part is taken to be for a positive parameter, and goes first, as the shape does.
        """
        supports = {name: Support.POSITIVE for name in parts if name not in self._parts}
        supports |= dict(self._supports)
        marginals = tuple((self._parts | dict(parts))[name] for name in supports)
        changes = {"_marginals": marginals, "_supports": tuple(supports.items())}
        return replace(self, **changes, _lacks_shape=self._lacks_shape and "shape" not in parts)

    def _forms(self) -> dict[str, SmoothForm | AtomsForm]:
        """Return each part as a log density on the real line, by name."""
        return {name: self[name]._form(support) for name, support in self._supports}

    def rules(self) -> Iterator[Rule]:
        """Yield the rules that the hyperparameters must satisfy."""
        for name, support in self._supports:
            yield from self[name].rules()
            yield from self[name].rules_on(support, name)
        if self.fraction is not None:
            inside = (self.fraction > 0) & (self.fraction < 1)
            yield Rule(inside, "fraction must lie between 0 and 1, not {}", (self.fraction,))

    def is_proper(self) -> Mask:
        """Return whether the density is known to integrate to 1."""
        if self.joint is not None or self._lacks_shape:
            return np.False_
        return functools.reduce(operator.and_, (part.is_proper() for part in self._marginals))

    def log_constant(self) -> Real:
        """Return the term that normalises the log density, where the prior is proper."""
        return sum(part.log_constant() for part in self._marginals)

    def draw(self, key: Any, size: Size = None) -> dict[str, Array]:
        """Return independent draws of each parameter by name. The prior must be proper.

        Args:
            key: a JAX key or an integer seed.
            size: the axes of the draws, which broadcast with those of the hyperparameters.

        >>> import iwjax as iw
        >>> drawn = iw.Prior(iw.Gamma(4, 2), scale=iw.LogNormal(5, 1)).draw(0, 1000)
        >>> iw.Weibull(**drawn).batch_shape
        (1000,)
        """
        return batched(_drawn, self, keys_for_draws(self, key, size))

    def _draw(self, keys: Keys) -> Parameters:
        """Draw each parameter once, on the real line. Stored studies rely on this use of keys."""
        count = len(self._supports)
        # The key is split in two at least, so a lone parameter has the second half.
        pairs = zip(self._supports, jax.random.split(keys.key, max(count, 2))[-count:], strict=True)
        return {name: self[name]._draw(support, key) for (name, support), key in pairs}

    def has_user_function(self) -> bool:
        """Return whether the prior has a joint factor or a `LogDensity`."""
        return self.joint is not None or any(isinstance(p, LogDensity) for p in self._marginals)

    def __repr__(self) -> str:
        parts = [*self._parts.items(), ("fraction", self.fraction), ("joint", self.joint)]
        shown = (f"{name}={brief(part)}" for name, part in parts if part is not None)
        return f"Prior({', '.join(shown)})"


def _drawn(prior: Prior, keys: Keys) -> dict[str, Array]:
    drawn = prior._draw(keys)
    return {name: support.constrain(drawn[name]) for name, support in prior._supports}


def _as_marginal(part: Any, name: str, support: Support) -> Marginal:
    """Return what the user gave as a `Marginal` that suits the parameter, or raise a ValueError.

    A `LogDensity` with only one bound gets the end of the parameter's range as the other.
    """
    if callable(part) and not isinstance(part, type):
        part = LogDensity(part)
    if not isinstance(part, Marginal):
        raise ValueError(
            f"{name} must be a prior such as Gamma(2, 1) or Fixed(2.0), or a function, not {part!r}"
        )
    if support not in part._supports:
        raise ValueError(
            f"{type(part).__name__} is no prior for {name}, which is {support.value}. "
            f"Use {_USUAL[support]}."
        )
    if isinstance(part, LogDensity) and (part.lower is None) != (part.upper is None):
        bottom, top = map(np.array, support.ends)
        missing = {"lower": bottom} if part.lower is None else {"upper": top}
        return replace(part, **missing)
    return part


def is_valid(prior: Prior) -> Mask:
    """Return for each prior of a batch whether its hyperparameters satisfy their rules.

    The constructors check the same rules, but cannot raise for values traced by a JAX transform.
    """
    valid: Mask = np.True_
    for name, support in prior._supports:
        for rule in (*prior[name].rules(), *prior[name].rules_on(support, name)):
            holds = cast(Array, rule.holds)
            valid = valid & (holds.all(-1) if isinstance(prior[name], Discrete) else holds)
    return valid if prior.fraction is None else valid & (prior.fraction > 0) & (prior.fraction < 1)


def fixed_values(prior: Prior) -> Parameters:
    """Return the values, on the real line, of the parameters that the prior fixes."""
    parts = ((name, support, prior[name]) for name, support in prior._supports)
    return {
        name: own.unconstrain(part.value) for name, own, part in parts if isinstance(part, Fixed)
    }
