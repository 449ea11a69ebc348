"""Soland's (1969) prior, and its hyperparameters from two reliabilities."""

from typing import Any, Self, cast

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, as_float, is_traced, namespace
from iwjax._core.checks import Rule, as_positive, as_probability, as_whole, enforce
from iwjax._core.derivatives import withhold
from iwjax._core.status import NoAnswerError, Status
from iwjax._core.struct import Struct, brief, matrix, static, vector
from iwjax._runtime import batched
from iwjax.data.sample import Sample
from iwjax.priors.marginals import Discrete
from iwjax.records.model import check_lower_records

DiscreteLike = Discrete | ArrayLike

# Enough for every pair of reliabilities; the residual is checked all the same.
_NEWTON_STEPS = 5


class _Beliefs(Struct):
    times: Array = vector()
    reliabilities: Array = vector()


class SolandPrior(Struct, init=False):
    """Discrete priors on beta and gamma, and in each cell a Gamma(a, b) prior on alpha.

    Args:
        beta, gamma: `Discrete` priors, or lists of equally likely values.
        a, b: they broadcast to (..., values of beta, values of gamma); axes before are a batch.
    """

    beta: Discrete
    gamma: Discrete
    # The gamma prior of the rate, alpha beta^-gamma: one row for each beta, or one for all.
    _a: Array = matrix()
    _log_b: Array = matrix()
    _is_elicited: bool = static()

    def __init__(self, beta: DiscreteLike, gamma: DiscreteLike, a: ArrayLike, b: ArrayLike) -> None:
        self._set(beta=_as_discrete(beta), gamma=_as_discrete(gamma), _is_elicited=False)
        shapes, rates, log_stretch = as_positive(a, "a"), as_positive(b, "b"), self._log_stretch()
        cells = log_stretch.shape[-2:]
        for name, given in (("a", shapes), ("b", rates)):
            if any(n not in (1, m) for n, m in zip(given.shape[::-1], cells[::-1], strict=False)):
                raise ValueError(
                    f"{name} has shape {given.shape}, but its last axes must broadcast to "
                    f"{cells}: a row for each beta and a column for each gamma"
                )
        self._set(_a=shapes * np.ones(cells), _log_b=namespace(rates).log(rates) + log_stretch)
        _ = self.batch_shape

    @classmethod
    def from_reliabilities(
        cls, beta: DiscreteLike, gamma: DiscreteLike, times: ArrayLike, reliabilities: ArrayLike
    ) -> Self:
        """The prior under which, in every cell, the mean of R at two `times` is `reliabilities`.

        If no gamma prior meets them, one prior raises `NoAnswerError`; in a batch, or under a
        transform, it gets a non-zero `status`.

        Args:
            beta, gamma: as for the constructor.
            times, reliabilities: each with a last axis of length 2.
        """
        beliefs = _Beliefs(
            as_positive(times, "times"), as_probability(reliabilities, "reliabilities")
        )
        if beliefs.times.shape[-1:] != (2,) or beliefs.reliabilities.shape[-1:] != (2,):
            raise ValueError(
                "times and reliabilities must each have a last axis of length 2, not shapes "
                f"{beliefs.times.shape} and {beliefs.reliabilities.shape}"
            )
        prior = object.__new__(cls)
        prior._set(beta=_as_discrete(beta), gamma=_as_discrete(gamma), _is_elicited=True)
        size = 2 * prior.gamma.values.shape[-1]
        a, log_b = batched(_hyperparameters, beliefs, prior.gamma, size=size, is_formula=True)
        unmet = a != a
        if a.ndim == 1 and not is_traced(a) and unmet.any():
            raise NoAnswerError(_why_unmet(beliefs, prior.gamma.values[unmet]))
        prior._set(_a=withhold(a, unmet)[..., None, :], _log_b=withhold(log_b, unmet)[..., None, :])
        _ = prior.batch_shape
        return prior

    @classmethod
    def from_midpoints(
        cls, beta: DiscreteLike, gamma: DiscreteLike, sample: Sample, ranks: tuple[int, int]
    ) -> Self:
        """`from_reliabilities`, with R = (i - 1/2) / n at the records of two `ranks` i, from 1.

        This is Seo and Kim's (2014) rule. It uses the data twice, and often no prior meets it.

        Args:
            beta, gamma: as for the constructor.
            sample: lower records.
            ranks: two different ranks.
        """
        check_lower_records(sample)
        chosen = np.array([as_whole(rank, "a rank", 1) for rank in np.ravel(ranks).tolist()])
        rows = sample.count.shape[-1]
        if len(chosen) != 2 or chosen[0] == chosen[1] or chosen.max() > rows:
            raise ValueError(f"ranks must be two different numbers from 1 to {rows}, not {ranks}")
        n, xp = sample.units[..., None], namespace(sample)
        present = chosen <= n
        if not sample.batch_shape:
            enforce([Rule(present.all(), f"ranks {ranks} need more than {{}} records", (n[0],))])
        # Two equal times cannot be met, which flags the data sets that lack a record.
        times = xp.where(present.all(-1, keepdims=True), sample.lower[..., chosen - 1], 1.0)
        return cls.from_reliabilities(beta, gamma, times, (chosen - 0.5) / xp.maximum(n, chosen))

    @property
    def a(self) -> Array:
        """The shape of alpha's prior, with a row for each beta and a column for each gamma."""
        return self._a * np.ones((self.beta.values.shape[-1], 1))

    @property
    def b(self) -> Array:
        """The rate of alpha's prior, laid out like `a`."""
        return namespace(self).exp(self._log_b - self._log_stretch())

    @property
    def status(self) -> Array:
        """0 for each prior that exists."""
        xp = namespace(self)
        usable = ((self._a > 0) & (self._a < np.inf) & xp.isfinite(self._log_b)).all((-2, -1))
        failure = Status.NO_GAMMA_PRIOR if self._is_elicited else Status.INVALID
        status = xp.where(usable, int(Status.OK), int(failure))
        if is_traced(self):
            rules = (*self.beta.rules(), *self.gamma.rules())
            for rule in rules:
                status = xp.where(cast(Array, rule.holds).all(-1), status, int(Status.INVALID))
        return xp.broadcast_to(status, self.batch_shape)[()]

    def _log_stretch(self) -> Array:
        """log beta^gamma in each cell."""
        beta = self.beta.values
        return namespace(beta).log(beta)[..., :, None] * self.gamma.values[..., None, :]

    def __repr__(self) -> str:
        return f"SolandPrior(beta={brief(self.beta.values)}, gamma={brief(self.gamma.values)})"


def _as_discrete(prior: Any) -> Discrete:
    if isinstance(prior, Discrete):
        return prior
    values = as_float(prior, "beta and gamma, unless Discrete,")
    return Discrete(values[None] if values.ndim == 0 else values)


def _hyperparameters(beliefs: _Beliefs, prior: Discrete) -> tuple[Array, Array]:
    """For each gamma, the rate's (a, log b) with a log(1 + t^-gamma / b) = -log(1 - R) = h.

    Put y = h / a at the earlier time, and r for the later h over the earlier. Then
    (e^y - 1) / (e^(r y) - 1) = (t_late / t_early)^gamma, and the left side rises from 1 / r.
    """
    in_order = beliefs.times[:1] < beliefs.times[1:]

    def ordered(pair: Array) -> tuple[Array, Array]:
        first, second = pair[:1], pair[1:]
        return jnp.where(in_order, first, second), jnp.where(in_order, second, first)

    early, late = ordered(jnp.log(beliefs.times))
    h, later_h = ordered(-jnp.log1p(-beliefs.reliabilities))
    r = later_h / h
    margin = prior.values * (late - early) + jnp.log(r)
    possible = (h > 0) & (r < 1) & (margin > 0) & (margin < np.inf)
    r, margin = jnp.where(possible, r, 0.5), jnp.where(possible, margin, 1.0)

    # In logs the equation is convex, with a slope between half of `steepest` and all of it. So
    # Newton's method falls to the root from where the tangent at 0 or the asymptote has its own.
    steepest, allowed = 1 - r, 1e-7 * margin + 1e-14
    y = jnp.minimum(2 * margin, margin - jnp.log(r)) / steepest
    for _ in range(_NEWTON_STEPS):
        first, second = jnp.expm1(-y), jnp.expm1(-r * y) / r
        excess = steepest * y + jnp.log(first / second) - margin
        y = y - excess / jnp.maximum(1 / second - 1 / first, steepest / 2)
    solved = abs(excess) < allowed
    y = jnp.where(possible & solved & (y > 0), y, np.nan)
    return h / y, -prior.values * early - y - jnp.log(-jnp.expm1(-y))


def _why_unmet(beliefs: _Beliefs, gammas: Array) -> str:
    order = np.argsort(beliefs.times)
    (early, late), (first, second) = beliefs.times[order], beliefs.reliabilities[order]
    stated = f"No gamma prior on alpha gives R({early:g}) = {first:g} and R({late:g}) = {second:g}"
    if early == late or second >= first:
        return f"{stated}: the times must differ, and the later must have the lower reliability."
    least = np.log(np.log1p(-first) / np.log1p(-second)) / np.log(late / early)
    return (
        f"{stated} with gamma = {gammas.max():g}: so fast a fall needs gamma above {least:.6g}. "
        "Drop the smaller values of gamma, or state reliabilities that are closer together."
    )
