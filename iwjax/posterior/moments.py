"""Posterior means, variances and exponential means, and whether they exist."""

import abc
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.batching.rungs import Rung, Step, unchanged
from iwjax.model.density import Problem
from iwjax.model.existence import diverges, overflows
from iwjax.model.families import Family
from iwjax.model.points import Points
from iwjax.model.priors import Atoms, Gamma, Uniform
from iwjax.model.quantities import Function, Quantity, Rate, Reliability, Shape
from iwjax.numerics.arrays import Array
from iwjax.numerics.struct import Struct, static
from iwjax.posterior.weighted import Fitted, Grid, Weighted

_UNDERFLOW = 1e-280


class _Tilt(Struct):
    """The logarithm of g^power, or without `in_logs` of exp(power * g)."""

    quantity: Quantity
    power: Array
    in_logs: bool = static()

    def base(self, points: Points) -> Array:
        return self.quantity.log_at(points) if self.in_logs else self.quantity.at(points)

    def __call__(self, points: Points) -> Array:
        return jnp.where(self.power == 0, 0.0, self.power * self.base(points))


class Moment(Struct, abc.ABC):
    """A summary of a quantity that depends on E[exp(n * tilt)] for n up to `order`."""

    order: ClassVar[int] = 1

    quantity: Quantity

    def tilt(self, multiple: Array) -> _Tilt:
        return _Tilt(self.quantity, multiple, in_logs=True)

    @abc.abstractmethod
    def from_points(self, weighted: Weighted) -> tuple[Array, Array]:
        """The value and its relative error."""

    @abc.abstractmethod
    def from_log_means(self, log_means: Array, error: Array) -> tuple[Array, Array]:
        """The same from log E[exp(n * tilt)] for n = 1, ..., order."""

    def _unless_underflown(self, weighted: Weighted, size: Array, error: Array) -> Array:
        """A sum of zeros looks exact, yet the true terms may be rising toward the grid's end."""
        if isinstance(weighted, Grid) and self.quantity.is_positive:
            return jnp.where(size < _UNDERFLOW, jnp.inf, error)
        return error


class Mean(Moment):
    def from_points(self, weighted: Weighted) -> tuple[Array, Array]:
        values = self.quantity.at(weighted.points)
        mean, error = weighted.integrate(values)
        size = mean if self.quantity.is_positive else (weighted.weight * jnp.abs(values)).sum()
        return mean, self._unless_underflown(weighted, size, _relative(error, size))

    def from_log_means(self, log_means: Array, error: Array) -> tuple[Array, Array]:
        return jnp.exp(log_means[0]), error


class Variance(Moment):
    order = 2

    def from_points(self, weighted: Weighted) -> tuple[Array, Array]:
        values = self.quantity.at(weighted.points)
        # Offsets from one of the values make the variance of a constant exactly 0.
        middle = lax.stop_gradient(values[tuple(n // 2 for n in values.shape)])
        offsets = values - middle
        offset = weighted.integrate(offsets)[0]
        variance, error = weighted.integrate((offsets - offset) ** 2)
        return variance, self._unless_underflown(
            weighted, (middle + offset) ** 2, _relative(error, variance)
        )

    def from_log_means(self, log_means: Array, error: Array) -> tuple[Array, Array]:
        share = -jnp.expm1(2 * log_means[0] - log_means[1])
        return jnp.exp(log_means[1]) * share, 2 * error / jnp.maximum(share, 0.0)


class SoftMean(Moment):
    """E[g^power]^(1 / power), or without `in_logs` log E[exp(power * g)] / power."""

    power: Array
    in_logs: bool = static()

    def tilt(self, multiple: Array) -> _Tilt:
        return _Tilt(self.quantity, multiple * self.power, self.in_logs)

    def from_points(self, weighted: Weighted) -> tuple[Array, Array]:
        base = self.tilt(1.0).base(weighted.points)
        middle = lax.stop_gradient((weighted.weight * base).sum())
        excess, error = weighted.integrate(jnp.expm1(self.power * (base - middle)))
        value = middle + jnp.log1p(excess) / self.power
        size = (weighted.weight * jnp.abs(base)).sum()
        value, error = self._finish(value, error / (1 + excess), size)
        return value, error if self.in_logs else self._unless_underflown(weighted, size, error)

    def from_log_means(self, log_means: Array, error: Array) -> tuple[Array, Array]:
        value = log_means[0] / self.power
        return self._finish(value, error + 1e-14, jnp.abs(value))

    def _finish(self, value: Array, error: Array, size: Array) -> tuple[Array, Array]:
        error /= jnp.abs(self.power)
        if self.in_logs:
            return jnp.exp(value), error / jnp.maximum(1.0, jnp.abs(value))
        return value, _relative(error, jnp.abs(value) if self.quantity.is_positive else size)


def _relative(error: Array, size: Array) -> Array:
    return jnp.where(size < jnp.inf, jnp.where(error == 0, 0.0, error / size), jnp.nan)


def moment_ladder(fitted: Fitted, family: type[Family], moment: Moment) -> tuple[Rung, ...]:
    """Its query is the moment. One that does not exist comes back infinite, with no error."""
    source = fitted.source
    levels = range(len(source.sizes()))
    plain = [source.rung(level, Step(_from_points)) for level in levels]
    check = [Rung(_problem, _infinite_if_divergent, levels[-1], elements=256)]
    if not source.is_grid:
        return (*check, *plain)
    if isinstance(moment.quantity, Function):
        # The first grids stop too early to show how an unknown function grows.
        return (*check, *plain[2:])
    if not moment.quantity.is_positive and not isinstance(moment, SoftMean):
        return tuple(plain)
    tilted = [
        Rung(unchanged, Step(_from_tilted_grids, level), level, source.sizes()[level])
        for level in levels[2:]
    ]
    if ends_show_divergence(fitted.problem, family, moment):
        return (*plain[:2], *check, *tilted)
    return (*check, *plain[:2], *tilted)


def ends_show_divergence(problem: Problem, family: type[Family], moment: Moment) -> bool:
    """Whether an integrand that has died out at the grid's ends can never rise again.

    That is so for a bounded one, and for a log-concave one.
    """
    if isinstance(moment.quantity, Reliability):
        return not (isinstance(moment, SoftMean) and moment.in_logs)
    sample, prior = problem.sample, problem.prior
    untruncated = sample.entry is None and sample.limit is None
    return (
        isinstance(moment, Mean | Variance)
        and isinstance(moment.quantity, Shape | Rate)
        and (untruncated or sample.records == ("upper" if family.sign > 0 else "lower"))
        and isinstance(prior.shape, Gamma | Uniform | Atoms)
        and isinstance(prior.rate, Gamma | Uniform)
        and prior.joint is None
    )


def _from_points(weighted: Weighted, moment: Moment) -> tuple[Array, Array]:
    return moment.from_points(weighted)


def _from_tilted_grids(fitted: Fitted, moment: Moment, level: int) -> tuple[Array, Array]:
    """A heavy integrand has its mass far from the posterior's, so it gets a grid of its own."""

    def integrate(multiple: Array) -> tuple[Array, Array]:
        grid = fitted.source.weighted(fitted.problem, level, moment.tilt(multiple))
        return grid.log_total, grid.error

    log_totals, errors = lax.map(integrate, np.arange(moment.order + 1.0))
    return moment.from_log_means(log_totals[1:] - log_totals[0], errors.sum())


def _problem(fitted: Fitted) -> Problem:
    return fitted.problem


def _infinite_if_divergent(problem: Problem, moment: Any) -> tuple[Array, Array]:
    problem, moment = lax.stop_gradient((problem, moment))
    tilt = moment.tilt(float(moment.order))
    if isinstance(moment.quantity, Function):
        infinite, points = overflows(problem.density(), tilt)
        sign = jnp.sign(moment.quantity.at(points)) ** moment.order
    else:
        infinite, sign = diverges(problem.density(tilt)), 1.0
    return jnp.where(infinite, sign * jnp.inf, jnp.nan), jnp.where(infinite, 0.0, jnp.inf)
