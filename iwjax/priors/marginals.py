"""Priors on one parameter."""

import abc
from collections.abc import Callable, Iterator
from typing import Any, ClassVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Mask, Real, as_float, namespace
from iwjax._core.checks import Rule, enforce, finite, positive
from iwjax._core.closure import Closure
from iwjax._core.keys import Keys
from iwjax._core.struct import Struct, replace, static, vector
from iwjax._numerics.gamma import log_gamma_draws
from iwjax._numerics.window import Bounds, Window
from iwjax._runtime import batched, elementwise
from iwjax.families.family import Size, sized
from iwjax.families.parameters import Support
from iwjax.priors.forms import AtomsForm, SmoothForm


class Marginal(Struct, abc.ABC):
    """A prior on one parameter x. Its hyperparameters may be arrays: a batch of priors."""

    # The kinds of parameter for which this can be the prior.
    _supports: ClassVar[tuple[Support, ...]] = (Support.POSITIVE,)

    def __post_init__(self) -> None:
        self._set(**{name: as_float(getattr(self, name), name) for name in self._leaf_ranks})
        _ = self.batch_shape
        enforce(self.rules())

    @abc.abstractmethod
    def rules(self) -> Iterator[Rule]:
        """Yield the rules that the hyperparameters must satisfy."""

    def rules_on(self, support: Support, name: str) -> Iterator[Rule]:
        """Yield what the hyperparameters must also satisfy for a parameter with this range."""
        yield from ()

    @abc.abstractmethod
    def _form(self, support: Support = Support.POSITIVE) -> SmoothForm | AtomsForm:
        """Return the prior as a log density on the real line, for a parameter with this range."""

    @abc.abstractmethod
    def log_constant(self) -> Real:
        """Return the term that normalises the log density, where the prior is proper."""

    def is_proper(self) -> Mask:
        """Return whether the density is known to integrate to 1."""
        return np.True_

    def _draw(self, support: Support, key: jax.Array) -> Array:
        """Draw the parameter once, on the real line."""
        raise ValueError(f"{type(self).__name__} cannot be drawn from. Use a named prior.")

    def draw(self, key: Any, size: Size = None) -> Array:
        """Return independent draws from this prior, which must be proper.

        Args:
            key: a JAX key or an integer seed.
            size: the axes of the result, which broadcast with those of the hyperparameters.
        """
        return batched(_drawn, self, keys_for_draws(self, key, size))


def keys_for_draws(prior: Any, key: Any, size: Size) -> Keys:
    """Return a key for each draw from a prior or one of its parts. Refuse an improper one."""
    enforce([Rule(prior.is_proper(), "Only a proper prior, without functions, can be drawn from.")])
    return Keys.of(key, sized(prior.batch_shape, size))


def _drawn(part: Marginal, keys: Keys) -> Array:
    support = Support.REAL if Support.REAL in part._supports else part._supports[0]
    return support.constrain(part._draw(support, keys.key))


class Gamma(Marginal):
    """A prior on a positive parameter x, with density proportional to x^(a-1) exp(-b x).

    It is improper unless a > 0 and b > 0. `Gamma(0, 0)` is flat in log x.

    Args:
        a: the gamma's shape, which may be any finite number.
        b: its rate, not its scale; 0 or more.
    """

    a: Real
    b: Real

    def rules(self) -> Iterator[Rule]:
        yield finite(self.a, "Gamma's a")
        usable = (self.b >= 0) & (self.b < np.inf)
        yield Rule(usable, "Gamma's b must be finite and not negative, not {}", (self.b,))

    def _form(self, support: Support = Support.POSITIVE) -> SmoothForm:
        return SmoothForm(self.a, self.b)

    def _draw(self, support: Support, key: jax.Array) -> Array:
        return log_gamma_draws(key, self.a, ()) - jnp.log(self.b)

    def log_constant(self) -> Real:
        return self.a * jnp.log(self.b) - lax.lgamma(self.a)

    def is_proper(self) -> Mask:
        return (self.a > 0) & (self.b > 0)


class LogNormal(Marginal):
    """A prior on a positive parameter x, under which log x is normal.

    Args:
        mu: the mean of log x.
        sigma: its standard deviation.
    """

    mu: Real
    sigma: Real

    def rules(self) -> Iterator[Rule]:
        yield finite(self.mu, "LogNormal's mu")
        yield positive(self.sigma, "LogNormal's sigma")

    def _form(self, support: Support = Support.POSITIVE) -> SmoothForm:
        return SmoothForm(mu=self.mu, inverse_sigma=1 / self.sigma)

    def _draw(self, support: Support, key: jax.Array) -> Array:
        return self.mu + self.sigma * jax.random.normal(key)

    def log_constant(self) -> Real:
        return -jnp.log(self.sigma * np.sqrt(2 * np.pi))


class Normal(Marginal):
    """A normal prior, for a real parameter such as a regression's coefficient.

    Args:
        mu: the mean.
        sigma: the standard deviation.
    """

    mu: Real
    sigma: Real

    _supports = (Support.REAL,)

    def rules(self) -> Iterator[Rule]:
        yield finite(self.mu, "Normal's mu")
        yield positive(self.sigma, "Normal's sigma")

    def _form(self, support: Support = Support.REAL) -> SmoothForm:
        return SmoothForm(mu=self.mu, inverse_sigma=1 / self.sigma, support=support)

    def _draw(self, support: Support, key: jax.Array) -> Array:
        return self.mu + self.sigma * jax.random.normal(key)

    def log_constant(self) -> Real:
        return -jnp.log(self.sigma * np.sqrt(2 * np.pi))


class Beta(Marginal):
    """A prior on a fraction x, with density proportional to x^(a-1) (1 - x)^(b-1).

    Args:
        a: 0 or more. With 0 the prior is improper; `Beta(0, 1)` is flat in log x.
        b: positive. The mean is a / (a + b), and `Beta(1, 1)` is uniform.
    """

    a: Real
    b: Real

    _supports = (Support.FRACTION,)

    def rules(self) -> Iterator[Rule]:
        usable = (self.a >= 0) & (self.a < np.inf)
        yield Rule(usable, "Beta's a must be finite and not negative, not {}", (self.a,))
        yield positive(self.b, "Beta's b")

    def _form(self, support: Support = Support.FRACTION) -> SmoothForm:
        return SmoothForm(self.a, self.a + self.b, support=support)

    def _draw(self, support: Support, key: jax.Array) -> Array:
        return -jnp.diff(log_gamma_draws(key, jnp.stack([self.a, self.b]), (2,)))[0]

    def log_constant(self) -> Real:
        return lax.lgamma(self.a + self.b) - lax.lgamma(self.a) - lax.lgamma(self.b)

    def is_proper(self) -> Mask:
        return self.a > 0


class Flat(Marginal):
    """The improper prior that is constant on the real line: the default for a real parameter."""

    _supports = tuple(Support)

    def rules(self) -> Iterator[Rule]:
        yield from ()

    def _form(self, support: Support = Support.REAL) -> SmoothForm:
        return SmoothForm(support=support)

    def log_constant(self) -> Real:
        return 0.0

    def is_proper(self) -> Mask:
        return np.False_


def _range_rule(lower: Real, upper: Real) -> Rule:
    complaint = "The range must have lower < upper, not lower {} and upper {}"
    return Rule(upper > lower, complaint, (lower, upper))


def _range_within(lower: Real, upper: Real, support: Support, name: str) -> Iterator[Rule]:
    """Yield the rules that a prior's bounds lie within the parameter's own range."""
    if support is not Support.REAL:
        complaint = f"{name} is positive, so its range needs 0 <= lower, not {{}}"
        yield Rule(lower >= 0, complaint, (lower,))
    if support is Support.FRACTION:
        complaint = f"{name} is a fraction, so its range needs upper <= 1, not {{}}"
        yield Rule(upper <= 1, complaint, (upper,))


def _flat_form(lower: Real | None, upper: Real | None, support: Support) -> SmoothForm:
    """Return a constant density between two values of the parameter. None is no bound."""
    xp = namespace(lower, upper)
    if support is Support.REAL:
        window = Window.between(
            -np.inf if lower is None else lower, np.inf if upper is None else upper
        )
        # The map into the bounds bends over a quarter of a finite range.
        length = window.upper - window.lower
        bounds = Bounds(window, xp.where(length < 1e100, length / 4, 1.0))
        return SmoothForm(bounds=bounds, support=support)

    def log(end: Real) -> Array:
        inside = (end > 0) & (end < np.inf)
        return xp.where(
            inside, xp.log(xp.where(inside, end, 1.0)), xp.where(end > 0, np.inf, -np.inf)
        )

    if support is Support.FRACTION:  # the uniform is Beta(1, 1)
        start, end = 0.0 if lower is None else lower, 1.0 if upper is None else upper
        window = Window.between(log(start) - log(1 - start), log(end) - log(1 - end))
        return SmoothForm(np.ones(()), np.full((), 2.0), bounds=Bounds(window), support=support)
    # A density that is constant in x is proportional to e^y in y = log x, so a is 1.
    if lower is None and upper is None:
        return SmoothForm(np.ones(()))
    logs = -np.inf if lower is None else log(lower), np.inf if upper is None else log(upper)
    return SmoothForm(np.ones(()), bounds=Bounds(Window.between(*logs)))


class Uniform(Marginal):
    """A prior with a constant density between two bounds, on any parameter.

    Args:
        lower: the least value; for a positive parameter, 0 or more.
        upper: the greatest value. If either bound is infinite, the prior is improper.
    """

    lower: Real
    upper: Real

    _supports = tuple(Support)

    def rules(self) -> Iterator[Rule]:
        yield _range_rule(self.lower, self.upper)

    def rules_on(self, support: Support, name: str) -> Iterator[Rule]:
        yield from _range_within(self.lower, self.upper, support, name)

    def _form(self, support: Support = Support.POSITIVE) -> SmoothForm:
        return _flat_form(self.lower, self.upper, support)

    def _draw(self, support: Support, key: jax.Array) -> Array:
        return support.unconstrain(self.upper - (self.upper - self.lower) * jax.random.uniform(key))

    def log_constant(self) -> Real:
        return -jnp.log(self.upper - self.lower)

    def is_proper(self) -> Mask:
        return (self.lower > -np.inf) & (self.upper < np.inf)


def as_closure(function: Callable[..., Array], arity: int) -> Closure:
    """Trace a user's function with the values that it now refers to, unless it is traced."""
    return (
        function if isinstance(function, Closure) else Closure.of(function, arity).with_snapshot()
    )


@elementwise
def applied_to_each(function: Closure, x: Array) -> Array:
    """Return the values of a user's function of one number, at each element of an array."""
    return function(x)


class LogDensity(Marginal, init=False):
    """A prior given by any log density of a parameter x.

    Args:
        function: the log density of x itself, written with `jax.numpy` for one number.
        lower, upper: the prior's bounds, by default those of the parameter. The function must be
            smooth between them, and the density is 0 outside them.
        normalized: whether the density integrates to 1, which marginal likelihoods need.
    """

    function: Closure
    lower: Array | None
    upper: Array | None
    normalized: bool = static()

    _supports = tuple(Support)

    def __init__(
        self,
        function: Callable[[Array], Array],
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        *,
        normalized: bool = False,
    ) -> None:
        self._set(function=as_closure(function, 1), normalized=bool(normalized))
        ends = {"lower": lower, "upper": upper}
        self._set(**{name: None if x is None else as_float(x, name) for name, x in ends.items()})
        enforce(self.rules())

    def rules(self) -> Iterator[Rule]:
        if self.lower is not None and self.upper is not None:
            yield _range_rule(self.lower, self.upper)

    def rules_on(self, support: Support, name: str) -> Iterator[Rule]:
        if self.lower is not None and self.upper is not None:
            yield from _range_within(self.lower, self.upper, support, name)

    def _form(self, support: Support = Support.POSITIVE) -> SmoothForm:
        return replace(_flat_form(self.lower, self.upper, support), function=self.function)

    def log_constant(self) -> Real:
        return 0.0

    def is_proper(self) -> Mask:
        return np.bool_(self.normalized)


class Atoms(Marginal, abc.ABC):
    """A prior that allows the parameter only certain values."""

    @abc.abstractmethod
    def atoms(self) -> tuple[Array, Array]:
        """Return the allowed values, along a last axis, and their log probabilities."""

    def _form(self, support: Support = Support.POSITIVE) -> AtomsForm:
        values, log_probabilities = self.atoms()
        return AtomsForm(support.unconstrain(values), log_probabilities)

    def _draw(self, support: Support, key: jax.Array) -> Array:
        values, log_probabilities = self.atoms()
        return support.unconstrain(values[jax.random.categorical(key, log_probabilities)])

    def log_constant(self) -> Real:
        return 0.0


class Fixed(Atoms):
    """A prior that fixes a parameter at a known value.

    Args:
        value: the value of the parameter.
    """

    value: Real

    _supports = tuple(Support)

    def rules(self) -> Iterator[Rule]:
        yield finite(self.value, "A fixed value")

    def rules_on(self, support: Support, name: str) -> Iterator[Rule]:
        yield support.rule(self.value, f"A fixed {name}")

    def atoms(self) -> tuple[Array, Array]:
        return cast(Array, self.value)[..., None], np.zeros(1)


class Discrete(Atoms, init=False):
    """A prior under which a positive parameter takes one of a list of values.

    The method "sobol" cannot use it. At most one other parameter may be free, and that one must be
    positive.

    Args:
        values: the list, along the last axis.
        weights: numbers proportional to the values' probabilities; by default equal.
    """

    values: Array = vector()
    weights: Array = vector()

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        points = as_float(values, "values")
        masses = np.ones(points.shape[-1:]) if weights is None else as_float(weights, "weights")
        if points.shape[-1:] in ((), (0,)) or masses.shape[-1:] != points.shape[-1:]:
            raise ValueError(
                "Discrete takes a list of values and as many weights, not arrays of shapes "
                f"{points.shape} and {masses.shape}"
            )
        self._set(values=points, weights=masses)
        self.__post_init__()

    def rules(self) -> Iterator[Rule]:
        yield positive(self.values, "Each value")
        yield positive(self.weights, "Each weight")

    def atoms(self) -> tuple[Array, Array]:
        return self.values, namespace(self).log(self.weights / self.weights.sum(-1, keepdims=True))


def has_moment(part: Marginal | None, power: Real) -> Mask:
    """Return whether a proper named prior on a positive x is known to have a finite E[x^power]."""
    if isinstance(part, Gamma | Beta):
        return part.a + power > 0
    has_all = part.lower > 0 if isinstance(part, Uniform) else isinstance(part, LogNormal | Atoms)
    return (power > 0) | has_all
