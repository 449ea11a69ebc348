"""Priors on the shape, and on the rate, the scale or a B-life."""

import abc
from collections.abc import Callable, Iterator
from typing import Any, cast

import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Mask, Real, as_float, namespace
from iwjax._core.checks import Rule, enforce, finite, positive
from iwjax._core.closure import Closure
from iwjax._core.flags import Flag
from iwjax._core.struct import Struct, brief, replace, static, vector
from iwjax._numerics.window import Support, Window
from iwjax.model.prior_form import AtomsForm, SmoothForm, of_logarithms

PARTS = ("shape", "rate", "scale", "life")


class Marginal(Struct, abc.ABC):
    """A prior on one positive parameter x. Its hyperparameters may be arrays: a batch of priors."""

    def __post_init__(self) -> None:
        self._set(**{name: as_float(getattr(self, name), name) for name in self._leaf_ranks})
        _ = self.batch_shape
        enforce(self.rules())

    @abc.abstractmethod
    def rules(self) -> Iterator[Rule]:
        """What the hyperparameters must satisfy."""

    @abc.abstractmethod
    def _form(self) -> SmoothForm | AtomsForm:
        """The prior as kernels take it."""

    def log_kernel(self, log_x: Array) -> Array:
        """The log density of log x inside the support, up to a constant."""
        return self._form().log_kernel(log_x)

    @abc.abstractmethod
    def log_constant(self) -> Real:
        """What normalises the kernel, where the prior is proper."""

    def is_proper(self) -> Mask:
        """Whether the density is known to integrate to 1."""
        return np.True_

    def log_support(self) -> Window | None:
        """The range of log x, or None for all of it."""
        support = self._form().support
        return support.window if support.is_bounded else None


class Gamma(Marginal):
    """Density proportional to x^(a-1) exp(-b x). It is improper unless a > 0 and b > 0.

    Args:
        a: any finite number.
        b: the rate, not the scale; 0 or more.
    """

    a: Real
    b: Real

    def rules(self) -> Iterator[Rule]:
        yield finite(self.a, "Gamma's a")
        usable = (self.b >= 0) & (self.b < np.inf)
        yield Rule(usable, "Gamma's b must be finite and not negative, not {}", (self.b,))

    def _form(self) -> SmoothForm:
        return SmoothForm(self.a, self.b)

    def log_kernel_at(self, log_x: Array, x: Array) -> Array:
        """`log_kernel`, where x is at hand too."""
        return self._form().log_kernel(log_x, x)

    def log_constant(self) -> Real:
        return self.a * jnp.log(self.b) - lax.lgamma(self.a)

    def is_proper(self) -> Mask:
        return (self.a > 0) & (self.b > 0)


class LogNormal(Marginal):
    """log x is normal.

    Args:
        mu: the mean of log x.
        sigma: its standard deviation.
    """

    mu: Real
    sigma: Real

    def rules(self) -> Iterator[Rule]:
        yield finite(self.mu, "LogNormal's mu")
        yield positive(self.sigma, "LogNormal's sigma")

    def _form(self) -> SmoothForm:
        return SmoothForm(mu=self.mu, inverse_sigma=1 / self.sigma)

    def log_constant(self) -> Real:
        return -jnp.log(self.sigma * np.sqrt(2 * np.pi))


def _range_rule(lower: Real, upper: Real) -> Rule:
    complaint = "The range must have 0 <= lower < upper, not lower {} and upper {}"
    return Rule((lower >= 0) & (upper > lower), complaint, (lower, upper))


def _support(lower: Real | None, upper: Real | None) -> Support:
    if lower is None or upper is None:
        return Support()
    xp = namespace(lower, upper)

    def log(end: Real) -> Array:
        inside = (end > 0) & (end < np.inf)
        return xp.where(
            inside, xp.log(xp.where(inside, end, 1.0)), xp.where(end > 0, np.inf, -np.inf)
        )

    return Support(Window.between(log(lower), log(upper)), Flag.YES)


class Uniform(Marginal):
    """A constant density.

    Args:
        lower: the least value, 0 or more.
        upper: the greatest. With inf the prior is improper.
    """

    lower: Real
    upper: Real

    def rules(self) -> Iterator[Rule]:
        yield _range_rule(self.lower, self.upper)

    def _form(self) -> SmoothForm:
        return SmoothForm(np.ones(()), support=_support(self.lower, self.upper))

    def log_constant(self) -> Real:
        return -jnp.log(self.upper - self.lower)

    def is_proper(self) -> Mask:
        return self.upper < np.inf


def _kept(function: Callable[..., Array], arity: int) -> Closure:
    """Return the function as it is now. One that comes from another prior has been traced."""
    return (
        function if isinstance(function, Closure) else Closure.of(function, arity).with_snapshot()
    )


class LogDensity(Marginal, init=False):
    """Any log density of x.

    Args:
        function: written with `jax.numpy`, for one number.
        lower, upper: it must be smooth between these, and is never called outside them.
        normalized: whether it integrates to 1, which marginal likelihoods need.
    """

    function: Closure
    lower: Array | None
    upper: Array | None
    normalized: bool = static()

    def __init__(
        self,
        function: Callable[[Array], Array],
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        normalized: bool = False,
    ) -> None:
        self._set(function=_kept(function, 1), normalized=bool(normalized))
        self._set(lower=None, upper=None)
        if lower is not None or upper is not None:
            self._set(lower=as_float(0 if lower is None else lower, "lower"))
            self._set(upper=as_float(np.inf if upper is None else upper, "upper"))
        enforce(self.rules())

    def rules(self) -> Iterator[Rule]:
        if self.lower is not None and self.upper is not None:
            yield _range_rule(self.lower, self.upper)

    def _form(self) -> SmoothForm:
        support = _support(self.lower, self.upper)
        return SmoothForm(np.ones(()), support=support, function=self.function)

    def log_constant(self) -> Real:
        return 0.0

    def is_proper(self) -> Mask:
        return np.bool_(self.normalized)


class Atoms(Marginal, abc.ABC):
    """A prior that allows the shape only certain values."""

    @abc.abstractmethod
    def atoms(self) -> tuple[Array, Array]:
        """The values, along an axis of their own, and their log probabilities."""

    def _form(self) -> AtomsForm:
        return AtomsForm(*self.atoms())

    def log_constant(self) -> Real:
        return 0.0


class Fixed(Atoms):
    """A known shape.

    Args:
        value: the shape.
    """

    value: Real

    def rules(self) -> Iterator[Rule]:
        yield positive(self.value, "A fixed shape")

    def atoms(self) -> tuple[Array, Array]:
        return cast(Array, self.value)[..., None], np.zeros(1)


class Discrete(Atoms, init=False):
    """The shape is one of a list.

    Args:
        values: the list, along the last axis.
        weights: proportional to their chances; by default equal.
    """

    values: Array = vector()
    weights: Array = vector()

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        points = as_float(values, "values")
        chances = np.ones(points.shape[-1:]) if weights is None else as_float(weights, "weights")
        if points.shape[-1:] in ((), (0,)) or chances.shape[-1:] != points.shape[-1:]:
            raise ValueError(
                "Discrete takes a list of values and as many weights, not arrays of shapes "
                f"{points.shape} and {chances.shape}"
            )
        self._set(values=points, weights=chances)
        self.__post_init__()

    def rules(self) -> Iterator[Rule]:
        yield positive(self.values, "Each value")
        yield positive(self.weights, "Each weight")

    def atoms(self) -> tuple[Array, Array]:
        return self.values, namespace(self).log(self.weights / self.weights.sum(-1, keepdims=True))


MarginalLike = Marginal | Callable[[Array], Array]


class Prior(Struct, init=False):
    """Independent priors on the shape and on one of the rate, the scale and a B-life.

    A function stands for `LogDensity(function)`. A part left out gets its default: `Gamma(0, 0)`
    on the rate, and on the shape `Gamma(a, 0)` with `a` = -1, or up to 1 where the data need it.

    Args:
        shape: the prior on the shape.
        rate, scale, life: the prior on at most one of these.
        fraction: `life` is the time by which this share of the units fails.
        joint: a log density of (shape, rate). It stands alone, or multiplies the other parts.
    """

    shape: Marginal | None
    rate: Marginal | None
    scale: Marginal | None
    life: Marginal | None
    fraction: Array | None
    joint: Closure | None
    # For a defined family, each parameter's name and the part that holds its prior.
    _names: tuple[tuple[str, str], ...] = static()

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
        self._set(**{name: _as_marginal(part, name) for name, part in parts.items()})
        self._set(fraction=None if fraction is None else as_float(fraction, "fraction"))
        self._set(joint=None if joint is None else _kept(joint, 2), _names=())
        _ = self.batch_shape
        enforce(self.rules())

    @property
    def level(self) -> Marginal:
        """The prior on whichever of the rate, the scale and a B-life has one."""
        return next(part for part in (self.rate, self.scale, self.life) if part is not None)

    def _named_parts(self) -> dict[str, str]:
        """The parts that it has, by the names that the user knows."""
        return dict(self._names) or {part: part for part in PARTS if getattr(self, part)}

    def _parts(self) -> tuple[Marginal, ...]:
        return (self.level,) if self.shape is None else (self.shape, self.level)

    def rules(self) -> Iterator[Rule]:
        """What the hyperparameters must satisfy."""
        for part in self._parts():
            yield from part.rules()
        if self.fraction is not None:
            inside = (self.fraction > 0) & (self.fraction < 1)
            yield Rule(inside, "fraction must lie between 0 and 1, not {}", (self.fraction,))

    def is_proper(self) -> Mask:
        """Whether the density is known to integrate to 1."""
        if self.shape is None or self.joint is not None:
            return np.False_
        return self.shape.is_proper() & self.level.is_proper()

    def log_constant(self) -> Real:
        """What normalises the kernels, where the prior is proper."""
        return sum(part.log_constant() for part in self._parts())

    def log_joint_factor(self, log_shape: Array, log_rate: Array) -> Real:
        """The user's joint log density, or 0."""
        return 0.0 if self.joint is None else of_logarithms(self.joint, log_shape, log_rate)

    def has_user_function(self) -> bool:
        return self.joint is not None or any(isinstance(p, LogDensity) for p in self._parts())

    def __repr__(self) -> str:
        parts = {name: getattr(self, part) for name, part in self._named_parts().items()}
        parts |= {"fraction": self.fraction, "joint": self.joint}
        shown = (f"{name}={brief(part)}" for name, part in parts.items() if part is not None)
        return f"Prior({', '.join(shown)})"


def _as_marginal(part: Any, name: str) -> Marginal | None:
    if isinstance(part, Atoms) and name != "shape":
        raise ValueError(f"{type(part).__name__} is a prior for the shape, not for the {name}")
    if part is None or isinstance(part, Marginal):
        return part
    if callable(part) and not isinstance(part, type):
        return LogDensity(part)
    raise ValueError(
        f"{name} must be a prior such as Gamma(2, 1) or Fixed(2.0), or a function, not {part!r}"
    )


def with_default_shape(prior: Prior, bounded_failures: Array) -> Prior:
    """1/shape², the right Haar prior, raised only as far as keeps the posterior proper at 0."""
    if prior.shape is not None:
        return prior
    a = namespace(bounded_failures).maximum(-1.0, 1.0 - bounded_failures)
    return replace(prior, shape=replace(Gamma(0, 0), a=a))


def is_valid(prior: Prior) -> Mask:
    """For each prior of a batch. Only a transform lets an invalid one be built."""
    valid: Mask = np.True_
    for part in prior._parts():
        for rule in part.rules():
            holds = cast(Array, rule.holds)
            valid = valid & (holds.all(-1) if isinstance(part, Discrete) else holds)
    return valid if prior.fraction is None else valid & (prior.fraction > 0) & (prior.fraction < 1)
