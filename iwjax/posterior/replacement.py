"""The best age at which to replace a unit that has not failed (Barlow and Hunter, 1960).

A unit is replaced at failure or at age t, whichever comes first. In the long run that costs

    (planned * R(t) + unplanned * F(t)) / ∫₀ᵗ R(x) dx

for each unit of time. The best age minimises the posterior mean of that rate. One pass over a grid
of ages gives the integral and the mean rate at each; the last age stands for never replacing.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array
from iwjax._core.checks import as_positive
from iwjax._core.struct import Struct, brief, vector
from iwjax._runtime import QUERY, Estimate, Step
from iwjax.families.distribution import Distribution, Fraction
from iwjax.inference.weighted import WeightedPoints
from iwjax.models.quantities import BLife
from iwjax.models.variables import Quantity
from iwjax.posterior.posterior import Posterior, check_posterior

# Log ages, in units of the spread of log life. They are close near the B10, and reach far from it.
_POSITIONS = np.sinh(np.linspace(-4.2, 4.8, 451))
_LEAST_SAVING, _TOLERANCE = 1e-3, 1e-4
_EVERY = 5  # of the ages, one in so many is kept for plots


class Replacement(Struct):
    """The result of `best_replacement`, for one data set or a batch.

    Attributes:
        age: the best age. It is inf, for never, unless some age saves at least 0.1%.
        cost: the expected cost for each unit of time, with replacement at that age.
        cost_without: the same, if every unit runs until it fails.
        saving: the fraction of `cost_without` that is saved.
        failing: the probability that a unit fails before the best age.
    """

    age: Array
    cost: Array
    cost_without: Array
    saving: Array
    failing: Array
    _ages: Array = vector()
    _costs: Array = vector()

    def __repr__(self) -> str:
        names = ("age", "cost", "cost_without", "saving", "failing")
        return f"Replacement({', '.join(f'{x}={brief(getattr(self, x))}' for x in names)})"


def best_replacement(posterior: Posterior, planned: ArrayLike, unplanned: ArrayLike) -> Replacement:
    """Return the age of replacement with the least expected cost for each unit of time.

    Args:
        posterior: from `fit`. For a model with covariates, give it `at` some conditions.
        planned: the cost of replacing a working unit.
        unplanned: the whole cost of a failure, with its replacement.

    >>> import iwjax as iw
    >>> post = iw.fit(iw.Sample([2.0, 3.0, 5.0]), iw.Weibull, iw.Prior(iw.Fixed(1.0)))
    >>> print(iw.best_replacement(post, 1, 10).age)
    inf
    """
    check_posterior(posterior)
    costs = as_positive(planned, "The planned cost"), as_positive(unplanned, "The unplanned cost")
    life, fitted = posterior._resolve(BLife(0.5)), posterior._within(_TOLERANCE)._fitted
    if life.has_atom:
        raise ValueError("Where some units never fail, replacing none is cheapest in the long run.")
    attempts = fitted.source.weighted_points().then(
        lambda points: Step(_best, (points, QUERY, QUERY + 1, QUERY + 2), size=4 * points.size)
    )
    return fitted.ask(attempts, life, *costs)  # type: ignore[return-value]


def _best(weighted: WeightedPoints, life: Quantity, planned: Array, unplanned: Array) -> Estimate:
    """Return one data set's `Replacement`, and the relative error of its cost without any."""
    distribution, weight = life.located(weighted.points).distribution, weighted.weight
    log_ages = _log_ages(distribution, weight)

    def advance(state: Any, log_age: Array) -> tuple[Any, Any]:
        """Add a step to the time in service, by Simpson's rule."""
        before, surviving_before, in_service = state
        age = jnp.exp(log_age)
        halfway = jnp.exp(distribution.log_sf_at(jnp.log((before + age) / 2)))
        surviving = jnp.exp(distribution.log_sf_at(log_age))
        in_service += (age - before) * (surviving_before + 4 * halfway + surviving) / 6
        cost = (unplanned + (planned - unplanned) * surviving) / in_service
        means = (jnp.where(weight > 0, weight * x, 0.0).sum() for x in (cost, 1 - surviving))
        return (age, surviving, in_service), tuple(means)

    start = jnp.zeros(()), jnp.ones(weight.shape), jnp.zeros(weight.shape)
    (_, _, whole_life), (costs, failing) = lax.scan(advance, start, log_ages)
    without, error = weighted.integrate(jnp.where(weight > 0, unplanned / whole_life, 0.0))
    log_age, cost = _least(log_ages, costs)
    pays = cost < (1 - _LEAST_SAVING) * without
    cost = jnp.where(pays, cost, without)
    nearness = jnp.clip((log_age - log_ages[:-1]) / jnp.diff(log_ages), 0.0, 1.0)
    failing = jnp.where(pays, failing[0] + nearness @ jnp.diff(failing), 1.0)
    age, curve = jnp.where(pays, jnp.exp(log_age), jnp.inf), (jnp.exp(log_ages), costs)
    found = Replacement(
        age, cost, without, 1 - cost / without, failing, *(x[::_EVERY] for x in curve)
    )
    return Estimate(found, error / without)


def _log_ages(distribution: Distribution, weight: Array) -> Array:
    """Return the grid of log ages, placed by the lives at the heaviest points."""
    core = weight**3 / (weight**3).sum()
    early, late = (
        jnp.where(core > 1e-9, core * distribution.log_time_at(Fraction.of(np.float64(p))), 0).sum()
        for p in (0.1, 0.6)
    )
    # The spread is limited so that no age overflows.
    return early + jnp.minimum((late - early) / 2, 8.0) * _POSITIONS


def _least(x: Array, y: Array) -> tuple[Array, Array]:
    """Return the lowest point of the parabola through the least y and its two neighbours."""
    middle = jnp.clip(jnp.where(jnp.isnan(y), jnp.inf, y).argmin(), 1, len(y) - 2)
    (x0, x1, x2), (y0, y1, y2) = ([z[middle + step] for step in (-1, 0, 1)] for z in (x, y))
    slope = (y1 - y0) / (x1 - x0)
    bend = ((y2 - y1) / (x2 - x1) - slope) / (x2 - x0)
    best = jnp.where(bend > 0, jnp.clip((x0 + x1 - slope / bend) / 2, x0, x2), x1)
    return best, y0 + (best - x0) * (slope + bend * (best - x1))
