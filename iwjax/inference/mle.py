"""Maximum likelihood, with standard errors and Wald and profile-likelihood intervals."""

from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from numpy.typing import ArrayLike

from iwjax.batching.climb import climb, start_where, withhold
from iwjax.batching.eager import FEW
from iwjax.batching.rungs import Rung, Step, unchanged
from iwjax.inference.maximum import Maximum, maximize
from iwjax.inference.profile import profile_range
from iwjax.model.density import Problem
from iwjax.model.existence import Evidence
from iwjax.model.families import Family, check_family
from iwjax.model.priors import Atoms, Fixed, Gamma, Prior
from iwjax.model.quantities import NAMED, Quantity, QuantityLike, as_quantity
from iwjax.model.sample import Sample, bucketed, check_sample
from iwjax.model.status import Status, raise_if_single, warn
from iwjax.numerics.arrays import Array, Shape, namespace
from iwjax.numerics.checks import all_hold, as_probability
from iwjax.numerics.struct import Struct, brief, broadcast, replace, static


class _Fit(NamedTuple):
    problem: Problem
    maximum: Maximum


class MaximumLikelihood(Struct):
    """The result of `mle`. Where `status` is not 0, every number is NaN.

    Its methods take the same quantities as a `Posterior`'s.
    """

    family: type[Family] = static()
    shape: Array
    rate: Array
    scale: Array
    log_rate: Array
    loglik: Array
    status: Array
    _fit: _Fit

    @property
    def batch_shape(self) -> Shape:
        return np.shape(self.status)

    @property
    def distribution(self) -> Family:
        """The fitted distribution."""
        return replace(self.family(1.0, log_rate=0.0), shape=self.shape, _level=self.log_rate)

    def estimate(self, quantity: QuantityLike) -> Array:
        """The quantity at the maximum."""
        return self._ask(Step(_estimate), quantity)

    def standard_error(self, quantity: QuantityLike) -> Array:
        """From the observed information, by the delta method."""
        return self._ask(Step(_standard_error), quantity)

    def interval(
        self,
        quantity: QuantityLike,
        level: ArrayLike = 0.95,
        *,
        method: Literal["profile", "wald"] = "profile",
    ) -> tuple[Array, Array]:
        """The ends of a confidence interval.

        "profile" gives the quantity's range where the log-likelihood is within χ²/2 of its
        maximum. "wald" is symmetric in the logarithm; for a reliability, in log z.
        """
        if method not in ("profile", "wald"):
            raise ValueError(f'method must be "profile" or "wald", not {method!r}')
        answer = Step(_profile if method == "profile" else _wald)
        ends = self._ask(answer, quantity, as_probability(level, "level"), nodes=32)
        warn((ends != ends).any(-1) & (self.status == Status.OK), "No interval was found (NaN).")
        return ends[..., 0][()], ends[..., 1][()]

    def _ask(self, answer: Step, quantity: QuantityLike, *rest: Array, nodes: int = 1) -> Array:
        rung = Rung(unchanged, answer, elements=nodes * self._fit.problem.sample.lower.shape[-1])
        query = (as_quantity(quantity, self.family), *rest)
        return climb((rung,), self._fit, query, start=start_where(self.status == Status.OK)).value

    def __repr__(self) -> str:
        names = ("shape", "scale", "rate", "log_rate", "loglik")
        shown = ", ".join(f"{name}={brief(getattr(self, name))}" for name in names)
        return f"MaximumLikelihood({self.family.__name__}, {shown})"


def mle(
    sample: Sample, family: type[Family], *, shape: ArrayLike | None = None
) -> MaximumLikelihood:
    """The maximum likelihood estimate, for one data set or a batch. `shape` fixes the shape.

    One data set with no maximum raises `NoAnswerError`. In a batch, or under a transform, it
    gets a non-zero `status` and NaN.

    >>> import iwjax as iw
    >>> best = iw.mle(iw.Type1(n=105, stop=6.0).observe([1.0, 2.0, 3.0, 4.0, 5.0]), iw.Weibull)
    >>> print(f"{best.shape:.4f} {best.scale:.2f}")
    1.2155 71.83
    """
    check_sample(sample)
    check_family(family)
    # Flat in both logarithms, so that the mode is the maximum of the likelihood.
    flat = Prior(Gamma(0, 0) if shape is None else Fixed(shape), Gamma(0, 0))
    problem = Problem.of(bucketed(sample, FEW), family, flat)
    rung = Rung(unchanged, _search, elements=4 * problem.sample.lower.shape[-1])
    *results, status = climb((rung,), problem).value
    status = status.astype(int)
    raise_if_single(status)
    summary, maximum = jax.tree.map(lambda leaf: withhold(leaf, status != Status.OK), results)
    fit = broadcast(_Fit(problem, maximum), namespace(status).shape(status))
    return MaximumLikelihood(family=family, status=status, _fit=fit, **summary)


def _search(problem: Problem, _: None) -> tuple[Any, Array]:
    evidence = Evidence.of(problem.sample, problem.sign)
    valid = evidence.valid & all_hold(problem.prior.rules())
    is_fixed = isinstance(problem.prior.shape, Atoms)
    hopeless = ~evidence.has_failures if is_fixed else evidence.one_time
    maximum, found = maximize(problem.density(), skip=hopeless | ~valid)
    status = jnp.where(found & ~hopeless, int(Status.OK), evidence.reason(Status.NO_MAXIMUM))
    status = jnp.where(valid, status, int(Status.INVALID))
    points = maximum.points(problem.sign)
    summary = {name: quantity.at(points) for name, quantity in NAMED.items()}
    summary["loglik"] = maximum.height
    return (summary, maximum, status.astype(float)), jnp.zeros(())


def _estimate(fit: _Fit, query: tuple[Quantity]) -> tuple[Array, Array]:
    return query[0].at(fit.maximum.points(fit.problem.sign)), jnp.zeros(())


def _coordinate(fit: _Fit, quantity: Quantity) -> tuple[Quantity, Array, Array]:
    """The quantity's coordinate at the maximum, and its standard error."""
    maximum, sign = fit.maximum, fit.problem.sign
    points = maximum.points(sign)
    quantity = quantity.for_points(points, jnp.ones(()))

    def coordinate(offset: Array) -> Array:
        return quantity.coordinate(maximum.points(sign, offset))

    gradient = jax.jacfwd(coordinate)(jnp.zeros(2))
    return quantity, quantity.coordinate(points), jnp.sqrt(gradient @ gradient)


def _standard_error(fit: _Fit, query: tuple[Quantity]) -> tuple[Array, Array]:
    quantity, coordinate, error = _coordinate(fit, query[0])
    return error * jnp.exp(quantity.log_slope(coordinate)), jnp.zeros(())


def _wald(fit: _Fit, query: tuple[Quantity, Array]) -> tuple[Array, Array]:
    quantity, coordinate, error = _coordinate(fit, query[0])
    reach = ndtri((1 + query[1]) / 2) * error
    if not quantity.is_positive:
        # Nothing is known of its range, so it is symmetric as it stands.
        reach *= jnp.exp(quantity.log_slope(coordinate))
        return quantity.value(coordinate) + jnp.array([-1, 1]) * reach, jnp.zeros(())
    return quantity.value(coordinate + jnp.array([-1, 1]) * reach), jnp.zeros(())


def _profile(fit: _Fit, query: tuple[Quantity, Array]) -> tuple[Array, Array]:
    quantity, level = query
    points = lax.stop_gradient(fit.maximum.points(fit.problem.sign))
    quantity = quantity.for_points(points, jnp.ones(()))
    drop = ndtri((1 + level) / 2) ** 2 / 2
    return quantity.value(
        profile_range(fit.problem.density(), fit.maximum, quantity, drop)
    ), jnp.zeros(())
