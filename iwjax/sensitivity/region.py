"""Refits under many priors: an answer over a grid, its range over a box, and where it flips.

The priors are fitted as one batch. A search first tries priors all over the box, and then follows
the gradient from the best of them.
"""

import contextlib
import dataclasses
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, namespace
from iwjax._core.checks import as_number, enforce
from iwjax._core.status import NoAnswerError, warn
from iwjax._core.struct import replace
from iwjax.fitting import fit
from iwjax.inference.methods import TOLERANCES, default_method
from iwjax.posterior.posterior import Posterior, check_posterior
from iwjax.priors.prior import Prior
from iwjax.records.soland.posterior import SolandPosterior
from iwjax.records.soland.prior import SolandPrior
from iwjax.records.soland.update import soland
from iwjax.sensitivity.answers import Answer, AnswerLike, as_answer
from iwjax.sensitivity.derivatives import value_and_derivatives
from iwjax.sensitivity.hyperparameters import Hyperparameter, named, with_values

Box = Mapping[str, tuple[float, float]]

_SCATTERED = 2048  # priors that are tried inside a box
_MOST_SIDES = 12
_MAX_STEPS = 60
_PARTS, _ROUNDS = 32, 6  # a crossing is found by cutting a ray into so many parts, so often
# A descent stops after so many priors with no answer: toward them there is no extreme to reach.
_MOST_MISSES = 12


@dataclasses.dataclass(frozen=True)
class Sweep:
    """The result of `sweep`.

    Attributes:
        answer: its label.
        axes: the values of each hyperparameter, by name.
        values: the answer, with an axis for each of `axes`, and then the batch's.
        status: that of each fit.
        baseline: the answer under the posterior's own prior.
        origin: the values of the swept hyperparameters in that prior.
    """

    answer: str
    axes: dict[str, Array]
    values: Array
    status: Array
    baseline: Array
    origin: dict[str, Array]


class Extreme(NamedTuple):
    """An answer's value, and the prior that gives it."""

    value: float
    prior: Prior


def _refit(posterior: Posterior, values: Mapping[Hyperparameter, Array]) -> Posterior:
    """Fit the posterior's sample again, with these values of the hyperparameters."""
    prior = with_values(posterior.prior, values)
    enforce(prior.rules())
    if isinstance(prior, SolandPrior):
        return soland(posterior.sample, prior)
    # A sampler has no key here, so its posterior is fitted again by the default method.
    method = posterior._fitted.source.method or default_method(posterior._fittable, prior)
    tolerance = max(
        float(np.min(posterior._fitted.tolerance)),
        TOLERANCES[method] * (posterior._fitted.source.method is None),
    )
    found = fit(posterior.sample, posterior._fittable, prior, method=method, tolerance=tolerance)
    return replace(found, family=posterior.family, _model=posterior._model)  # with its conditions


def sweep(posterior: Posterior, answer: AnswerLike, axes: Mapping[str, ArrayLike]) -> Sweep:
    """Return the answer under every combination of these hyperparameters' values.

    Each prior is fitted by the posterior's method; or if that was a sampler, by the default method.

    Args:
        posterior: from `fit` or `soland`.
        answer: an `Answer`, or a function of the posterior.
        axes: from names such as "shape.a" to lists of values. The rest of the prior is kept.
    """
    check_posterior(posterior, also=(SolandPosterior,))
    asked, varied = as_answer(answer), named(posterior.prior, axes)
    lists = {name: as_number(values, name).ravel() for name, values in axes.items()}
    batch_axes = (..., *[None] * len(posterior.batch_shape))
    grid = (
        values[batch_axes] for values in np.meshgrid(*lists.values(), indexing="ij", sparse=True)
    )
    swept = _refit(posterior, dict(zip(varied, grid, strict=True)))
    origin = {each.name: each.value(posterior.prior) for each in varied}
    return Sweep(asked.label, lists, asked(swept), swept.status, asked(posterior), origin)


class _Search:
    """Evaluates an answer over a box of priors.

    A *point* has a coordinate from 0 to 1 for each side of the box. A positive side is measured in
    logarithms, unless it is that of a mu.
    """

    def __init__(self, posterior: Posterior, answer: AnswerLike, box: Box) -> None:
        check_posterior(posterior, single=True, also=(SolandPosterior,))
        self.posterior, self.varied = posterior, named(posterior.prior, box)
        self.answer: Answer = as_answer(answer)
        if len(box) > _MOST_SIDES:
            raise ValueError(f"A box has {_MOST_SIDES} sides at most, not {len(box)}.")
        self.ends = np.array([_as_side(name, side) for name, side in box.items()])
        self.in_logs = [side[0] > 0 and not name.endswith(".mu") for name, side in box.items()]
        self.ends[self.in_logs] = np.log(self.ends[self.in_logs])

    def values(self, point: Array) -> dict[Hyperparameter, Array]:
        """Return the hyperparameters at points, whose coordinates are along the last axis."""
        scaled = self.ends[:, 0] * (1 - point) + self.ends[:, 1] * point
        return {
            each: namespace(point).exp(scaled[..., i]) if self.in_logs[i] else scaled[..., i]
            for i, each in enumerate(self.varied)
        }

    def origin(self) -> np.ndarray:
        """Return the point of the posterior's own prior, which must be in the box."""
        own = np.array([each.value(self.posterior.prior) for each in self.varied])
        with np.errstate(divide="ignore", invalid="ignore"):
            scaled = np.where(self.in_logs, np.log(own), own)
        point = (scaled - self.ends[:, 0]) / np.diff(self.ends)[:, 0]
        for each, value, share in zip(self.varied, own, point, strict=True):
            if not -1e-9 <= share <= 1 + 1e-9:
                raise ValueError(f"The box must hold the prior, whose {each.name} is {value:g}.")
        return point.clip(0, 1)

    def at(self, point: Array) -> Array:
        """Return the answer at points.

        Even one is fitted as a batch, so that a prior with no posterior gives NaN and not an error.
        """
        values = self.values(point.reshape(-1, len(self.varied)))
        return self.answer(_refit(self.posterior, values)).reshape(point.shape[:-1])

    def extreme(self, point: np.ndarray) -> Extreme:
        return Extreme(float(self.at(point)), with_values(self.posterior.prior, self.values(point)))

    def scatter(self) -> tuple[np.ndarray, Array]:
        """Return the box's corners and Sobol points within it, and their answers, where they have
        one.
        """
        from scipy.stats import qmc

        corners = list(itertools.product((0.0, 1.0), repeat=len(self.ends)))
        points = np.vstack([corners, qmc.Sobol(len(self.ends), scramble=False).random(_SCATTERED)])
        values = self.at(points)
        missing = np.isnan(np.asarray(values))
        if missing.all():
            raise NoAnswerError("No prior in the box gives this answer.")
        warn(missing, "there is no answer, so the search leaves those priors of the box out.")
        return points[~missing], values[~missing]

    def minimize(self, objective: Any, start: np.ndarray, **options: Any) -> np.ndarray:
        """Return a local minimum within the box. `objective` returns a value and its gradient."""
        from scipy.optimize import minimize

        settings = {"maxiter": _MAX_STEPS, "ftol": 1e-10}
        bounds = [(0, 1)] * len(start)
        found = minimize(
            objective, start, jac=True, method="SLSQP", bounds=bounds, options=settings, **options
        )
        return found.x.clip(0, 1) if np.isfinite(found.x).all() else start

    def lowest(self, points: np.ndarray, values: Array, sign: float) -> np.ndarray:
        """Return the point where `sign` times the answer is least, descending from the best of
        these.
        """
        start = points[np.argmin(sign * values)]
        unit = np.ptp(values) if np.isfinite(np.asarray(values)).all() else 0.0
        if unit == 0:
            return start
        seen = [(np.min(sign * values) / unit, start)]

        def objective(point: np.ndarray) -> tuple[Array, Array]:
            value, derivatives = value_and_derivatives(lambda y: sign / unit * self.at(y), point)
            seen.append((value, point.clip(0, 1)))
            if sum(np.isnan(each) for each, _ in seen) >= _MOST_MISSES:
                raise NoAnswerError
            return value, derivatives

        with contextlib.suppress(NoAnswerError):
            self.minimize(objective, start)
        return seen[np.nanargmin([value for value, _ in seen])][1]


def _as_side(name: str, side: Any) -> Array:
    ends = as_number(side, name)
    if ends.shape != (2,) or not -np.inf < ends[0] < ends[1] < np.inf:
        raise ValueError(f"The range of {name} must be finite (lower, upper), not {side!r}")
    return ends


def answer_range(posterior: Posterior, answer: AnswerLike, box: Box) -> tuple[Extreme, Extreme]:
    """Return the least and the greatest answer over a box of priors, each with its prior.

    The search tries the corners and 2,048 priors between them, and follows the gradient from the
    best.

    Args:
        posterior: from `fit` or `soland`, for one data set.
        answer: an `Answer`, or a function of the posterior.
        box: from names such as "shape.a" to (lower, upper).
    """
    search = _Search(posterior, answer, box)
    scattered = search.scatter()
    least, greatest = (search.extreme(search.lowest(*scattered, sign)) for sign in (1, -1))
    return least, greatest


def tipping_point(
    posterior: Posterior, answer: AnswerLike, threshold: float, box: Box
) -> Prior | None:
    """Return the nearest prior in the box at which the answer crosses `threshold`, or None.

    Distance is from the posterior's own prior, with each side of the box counting as 1; a side
    that is positive is measured in logarithms.

    Args:
        posterior: from `fit` or `soland`, for one data set.
        answer: an `Answer`, or a function of the posterior.
        threshold: the answer's value at which a decision flips.
        box: from names such as "shape.a" to (lower, upper). It must hold the posterior's prior.
    """
    search, limit = _Search(posterior, answer, box), float(as_number(threshold, "threshold"))
    origin = search.origin()
    own = search.at(origin)
    if np.isnan(np.asarray(own)):
        raise NoAnswerError("The posterior's own prior does not give this answer.")
    sign = 1.0 if own > limit else -1.0

    def margin(point: Array) -> Array:
        return sign * (search.at(point) - limit)

    points, values = search.scatter()
    flipped = points[sign * (values - limit) <= 0]
    if len(flipped) == 0:
        flipped = search.lowest(points, values, sign)[None]
        if not margin(flipped)[0] <= 0:
            return None

    def crossing(ends: np.ndarray) -> np.ndarray:
        """Return the nearest crossing of the threshold on rays from the origin to these ends."""
        near, rays = np.broadcast_to(origin, ends.shape), np.arange(len(ends))
        for _ in range(_ROUNDS):
            cuts = np.linspace(near, ends, _PARTS + 1)
            past = np.vstack([margin(cuts[1:-1]) <= 0, np.ones(len(ends), bool)])
            near, ends = cuts[past.argmax(0), rays], cuts[past.argmax(0) + 1, rays]
        return ends[np.argmin(((ends - origin) ** 2).sum(1))]

    start = crossing(flipped[np.argsort(((flipped - origin) ** 2).sum(1))[:8]])
    unit = np.abs(own - limit) if 0 < np.abs(own - limit) < np.inf else 1.0
    across = {
        "type": "ineq",
        "fun": lambda x: -margin(x) / unit,
        "jac": lambda x: -value_and_derivatives(margin, x)[1] / unit,
    }
    end = search.minimize(
        lambda x: ((x - origin) @ (x - origin), 2 * (x - origin)), start, constraints=[across]
    )
    # The optimiser may stop a hair short of the threshold.
    beyond = (origin + 1.001 * (end - origin)).clip(0, 1)[None]
    nearest = crossing(np.vstack([start, beyond[margin(beyond) <= 0]]))
    return search.extreme(nearest).prior
