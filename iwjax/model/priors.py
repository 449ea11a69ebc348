"""Priors on the shape, and on the rate, the scale or a B-life."""

import abc
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from numpy.typing import ArrayLike

from iwjax.numerics.arrays import Array, as_float, namespace
from iwjax.numerics.checks import Rule, enforce, finite, positive
from iwjax.numerics.closure import Closure
from iwjax.numerics.span import Window
from iwjax.numerics.special import safe_log, with_slope
from iwjax.numerics.struct import Struct, brief, static, vector

# A user's function is called with exp of at most this, which leaves it room to take squares.
_LARGEST_LOG = 300.0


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
    def log_kernel(self, log_x: Array) -> Array:
        """The log density of log x inside the support, up to a constant."""

    @abc.abstractmethod
    def log_constant(self) -> Array:
        """What normalises the kernel, where the prior is proper."""

    def is_proper(self) -> Array:
        """Whether the density is known to integrate to 1."""
        return np.True_

    def log_support(self) -> Window | None:
        """The range of log x, or None for all of it."""
        return None


class Gamma(Marginal):
    """Density proportional to x^(a-1) exp(-b x). It is improper unless a > 0 and b > 0."""

    a: Array
    b: Array

    def rules(self) -> Iterator[Rule]:
        yield finite(self.a, "Gamma's a")
        usable = (self.b >= 0) & (self.b < np.inf)
        yield Rule(usable, "Gamma's b must be finite and not negative, not {}", (self.b,))

    def log_kernel(self, log_x: Array) -> Array:
        ceiling = jnp.where(self.b == 0, _LARGEST_LOG, jnp.inf)
        return self.log_kernel_at(log_x, jnp.exp(jnp.minimum(log_x, ceiling)))

    def log_kernel_at(self, log_x: Array, x: Array) -> Array:
        # With b = 0 the product must be 0 where x overflows, and still have a derivative in b.
        return self.a * log_x - self.b * jnp.where((self.b == 0) & (x == jnp.inf), 1e300, x)

    def log_constant(self) -> Array:
        return self.a * jnp.log(self.b) - gammaln(self.a)

    def is_proper(self) -> Array:
        return (self.a > 0) & (self.b > 0)


class LogNormal(Marginal):
    """log x is normal with mean `mu` and standard deviation `sigma`."""

    mu: Array
    sigma: Array

    def rules(self) -> Iterator[Rule]:
        yield finite(self.mu, "LogNormal's mu")
        yield positive(self.sigma, "LogNormal's sigma")

    def log_kernel(self, log_x: Array) -> Array:
        return -0.5 * ((log_x - self.mu) / self.sigma) ** 2

    def log_constant(self) -> Array:
        return -jnp.log(self.sigma * np.sqrt(2 * np.pi))


def _range_rule(lower: Array, upper: Array) -> Rule:
    complaint = "The range must have 0 <= lower < upper, not lower {} and upper {}"
    return Rule((lower >= 0) & (upper > lower), complaint, (lower, upper))


class Uniform(Marginal):
    """Constant density between `lower` and `upper`. It is improper if `upper` is inf."""

    lower: Array
    upper: Array

    def rules(self) -> Iterator[Rule]:
        yield _range_rule(self.lower, self.upper)

    def log_kernel(self, log_x: Array) -> Array:
        return log_x

    def log_constant(self) -> Array:
        return -jnp.log(self.upper - self.lower)

    def is_proper(self) -> Array:
        return self.upper < np.inf

    def log_support(self) -> Window:
        return Window.between(safe_log(self.lower), safe_log(self.upper))


def _of_logarithms(function: Closure, *logs: Array) -> Array:
    """A user's log density at exp(logs), continued as a power law where that would overflow."""
    logs = tuple(jnp.broadcast_arrays(*logs))
    held = tuple(jnp.clip(log, -_LARGEST_LOG, _LARGEST_LOG) for log in logs)
    *others, last = held
    value, slope = with_slope(lambda log: function(*map(jnp.exp, (*others, log))), last)
    beyond = logs[-1] != last
    return value + jnp.where(beyond & jnp.isfinite(value), slope, 0.0) * (logs[-1] - last)


class LogDensity(Marginal, init=False):
    """Any log density of x, written with `jax.numpy` for one number.

    It must be smooth between `lower` and `upper`, and is never called outside them. Say
    `normalized=True` if it integrates to 1, to get marginal likelihoods.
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
        self._set(function=Closure.of(function, 1), normalized=bool(normalized))
        self._set(lower=None, upper=None)
        if lower is not None or upper is not None:
            self._set(lower=as_float(0 if lower is None else lower, "lower"))
            self._set(upper=as_float(np.inf if upper is None else upper, "upper"))
        enforce(self.rules())

    def rules(self) -> Iterator[Rule]:
        if self.lower is not None:
            yield _range_rule(self.lower, self.upper)

    def log_kernel(self, log_x: Array) -> Array:
        return _of_logarithms(self.function, log_x) + log_x

    def log_constant(self) -> Array:
        return 0.0

    def is_proper(self) -> Array:
        return np.bool_(self.normalized)

    def log_support(self) -> Window | None:
        if self.lower is None:
            return None
        return Window.between(safe_log(self.lower), safe_log(self.upper))


class Atoms(Marginal, abc.ABC):
    """A prior that allows the shape only certain values."""

    @abc.abstractmethod
    def atoms(self) -> tuple[Array, Array]:
        """The values, along an axis of their own, and their log probabilities."""

    def log_kernel(self, log_x: Array) -> Array:
        values, log_probabilities = self.atoms()
        match = jnp.abs(jnp.log(values) - log_x[..., None]) < 1e-12
        return jax.nn.logsumexp(jnp.where(match, log_probabilities, -jnp.inf), axis=-1)

    def log_constant(self) -> Array:
        return 0.0


class Fixed(Atoms):
    """The shape is known to be `value`."""

    value: Array

    def rules(self) -> Iterator[Rule]:
        yield positive(self.value, "A fixed shape")

    def atoms(self) -> tuple[Array, Array]:
        return self.value[..., None], jnp.zeros(1)


class Discrete(Atoms, init=False):
    """The shape is one of `values`, with chances proportional to `weights` (default: equal)."""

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
        return self.values, jnp.log(self.weights / self.weights.sum(-1, keepdims=True))


PriorLike = Marginal | Callable[[Array], Array]


class Prior(Struct, init=False):
    """Independent priors on the shape and on one of the rate, the scale and a B-life.

    `life` is the time by which `fraction` of the units fail. A function stands for
    `LogDensity(function)`. A part left out gets its default: `Gamma(0, 0)` on the rate, and on the
    shape `Gamma(a, 0)` with `a` = -1, or up to 1 where the data need it.

    `joint(shape, rate)` is a log density of both parameters. It stands alone, or multiplies the
    parts that are given.
    """

    shape: Marginal | None
    rate: Marginal | None
    scale: Marginal | None
    life: Marginal | None
    fraction: Array | None
    joint: Closure | None

    def __init__(
        self,
        shape: PriorLike | None = None,
        rate: PriorLike | None = None,
        *,
        scale: PriorLike | None = None,
        life: PriorLike | None = None,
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
        self._set(joint=None if joint is None else Closure.of(joint, 2))
        _ = self.batch_shape
        enforce(self.rules())

    @property
    def level(self) -> Marginal:
        """The prior on whichever of the rate, the scale and a B-life has one."""
        return next(part for part in (self.rate, self.scale, self.life) if part is not None)

    def _parts(self) -> tuple[Marginal, ...]:
        return (self.level,) if self.shape is None else (self.shape, self.level)

    def rules(self) -> Iterator[Rule]:
        """What the hyperparameters must satisfy."""
        for part in self._parts():
            yield from part.rules()
        if self.fraction is not None:
            inside = (self.fraction > 0) & (self.fraction < 1)
            yield Rule(inside, "fraction must lie between 0 and 1, not {}", (self.fraction,))

    def is_proper(self) -> Array:
        """Whether the density is known to integrate to 1."""
        if self.shape is None or self.joint is not None:
            return np.False_
        return self.shape.is_proper() & self.level.is_proper()

    def log_constant(self) -> Array:
        """What normalises the kernels, where the prior is proper."""
        return sum(part.log_constant() for part in self._parts())

    def log_joint_factor(self, log_shape: Array, log_rate: Array) -> Array:
        """The user's joint log density, or 0."""
        return 0.0 if self.joint is None else _of_logarithms(self.joint, log_shape, log_rate)

    def has_user_function(self) -> bool:
        return self.joint is not None or any(isinstance(p, LogDensity) for p in self._parts())

    def __repr__(self) -> str:
        parts = {name: getattr(self, name) for name in self._leaf_ranks}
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


def default_shape_prior(bounded_failures: Array) -> Gamma:
    """1/shape², the right Haar prior, raised only as far as keeps the posterior proper at 0."""
    return Gamma(namespace(bounded_failures).maximum(-1.0, 1.0 - bounded_failures), 0.0)
