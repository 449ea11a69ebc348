"""Soland's (1969) prior, given directly or elicited from the reliabilities at two times."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Self, cast

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, as_float, is_traced, namespace
from iwjax._core.checks import Rule, as_positive, as_probability, as_whole, enforce, positive
from iwjax._core.derivatives import withhold
from iwjax._core.status import NoAnswerError, Status
from iwjax._core.struct import Struct, brief, matrix, replace, vector
from iwjax._runtime import batched
from iwjax.data.sample import Sample
from iwjax.families.parameters import Support
from iwjax.priors.marginals import Discrete, Gamma
from iwjax.records.model import check_lower_records

DiscreteLike = Discrete | ArrayLike

# Enough for every pair of reliabilities; the residual is checked all the same.
_NEWTON_STEPS = 5


class _Beliefs(Struct):
    """Two times, and the prior mean of the reliability at each."""

    times: Array = vector()
    reliabilities: Array = vector()


class _GammaByCell(Struct):
    """The a and b of alpha's prior in each cell. Gamma varies fastest along the list."""

    a: Array = vector()
    b: Array = vector()


class SolandPrior(Struct, init=False):
    """Discrete priors on beta and gamma, and in each cell a Gamma(a, b) prior on alpha.

    Args:
        beta, gamma: `Discrete` priors, or lists of equally likely values.
        a, b: they broadcast to (..., values of beta, values of gamma); axes before are a batch.
    """

    beta: Discrete
    gamma: Discrete
    _alpha: Gamma | _GammaByCell | _Beliefs  # what the user stated of alpha
    # What follows for the rate, alpha beta^-gamma: a gamma prior in each cell. Beliefs about the
    # reliability give the same prior for every beta, and then the tables have only one row.
    _a: Array = matrix()
    _log_b: Array = matrix()

    _supports: ClassVar[dict[str, Support]] = {"alpha": Support.POSITIVE}

    def __init__(self, beta: DiscreteLike, gamma: DiscreteLike, a: ArrayLike, b: ArrayLike) -> None:
        self._set(beta=_as_discrete(beta), gamma=_as_discrete(gamma))
        tables, cells = {"a": as_positive(a, "a"), "b": as_positive(b, "b")}, self._cells
        for name, given in tables.items():
            if any(n not in (1, m) for n, m in zip(given.shape[::-1], cells[::-1], strict=False)):
                raise ValueError(
                    f"{name} has shape {given.shape}, but its last axes must broadcast to "
                    f"{cells}: a row for each beta and a column for each gamma"
                )
        if all(n == 1 for x in tables.values() for n in x.shape[-2:]):
            self._set(_alpha=Gamma(*(x.reshape(x.shape[:-2]) for x in tables.values())))
        else:
            lists = (
                (x * np.ones(cells)).reshape(*x.shape[:-2], math.prod(cells))
                for x in tables.values()
            )
            self._set(_alpha=_GammaByCell(*lists))
        self._set(**self._rate_prior())
        _ = self.batch_shape

    @classmethod
    def from_reliabilities(
        cls, beta: DiscreteLike, gamma: DiscreteLike, times: ArrayLike, reliabilities: ArrayLike
    ) -> Self:
        """Return the prior under which R at two `times` has the means `reliabilities` in each cell.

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
        prior._set(beta=_as_discrete(beta), gamma=_as_discrete(gamma), _alpha=beliefs)
        prior._set(**prior._rate_prior())
        a = prior._a[..., 0, :]
        if a.ndim == 1 and not is_traced(a) and np.isnan(np.asarray(a)).any():
            raise NoAnswerError(_why_unmet(beliefs, prior.gamma.values[np.isnan(np.asarray(a))]))
        _ = prior.batch_shape
        return prior

    @classmethod
    def from_midpoints(
        cls, beta: DiscreteLike, gamma: DiscreteLike, sample: Sample, ranks: tuple[int, int]
    ) -> Self:
        """Return `from_reliabilities`, with R = (i - 1/2) / n at the records of two `ranks` i.

        This is Seo and Kim's (2014) rule. It uses the data twice, and often no prior meets it.

        Args:
            beta, gamma: as for the constructor.
            sample: lower records.
            ranks: two different ranks, counted from 1.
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
        """The rate of alpha's prior, with the same axes as `a`."""
        return namespace(self).exp(self._log_b - self._log_alpha_per_rate())

    @property
    def status(self) -> Array:
        """The status of each prior: 0 if it exists, and otherwise the reason why not."""
        xp = namespace(self)
        usable = ((self._a > 0) & (self._a < np.inf) & xp.isfinite(self._log_b)).all((-2, -1))
        failure = Status.NO_GAMMA_PRIOR if isinstance(self._alpha, _Beliefs) else Status.INVALID
        status = xp.where(usable, int(Status.OK), int(failure))
        if is_traced(self):
            rules = (*self.beta.rules(), *self.gamma.rules())
            for rule in rules:
                status = xp.where(cast(Array, rule.holds).all(-1), status, int(Status.INVALID))
        return xp.broadcast_to(status, self.batch_shape)[()]

    def rules(self) -> Iterator[Rule]:
        """Yield what the hyperparameters must satisfy."""
        yield from self.beta.rules()
        yield from self.gamma.rules()
        for name in self._alpha._leaf_ranks:
            yield positive(getattr(self._alpha, name), f"alpha.{name}")
        if isinstance(self._alpha, _Beliefs):
            stated = self._alpha.reliabilities
            yield Rule(stated < 1, "alpha.reliabilities must be below 1, not {}", (stated,))

    # Sensitivity analysis names and changes hyperparameters through these, as it does a `Prior`'s.

    @property
    def _parts(self) -> dict[str, Struct]:
        return {"alpha": self._alpha, "beta": self.beta, "gamma": self.gamma}

    def __getitem__(self, name: str) -> Struct:
        return self._parts[name]

    __iter__ = None  # or Python would iterate through `__getitem__`

    def _with(self, parts: Mapping[str, Struct]) -> Self:
        """Return a copy with some parts replaced, unchecked."""
        alpha, beta, gamma = (self._parts | dict(parts)).values()
        changed = replace(self, _alpha=alpha, beta=beta, gamma=gamma)
        return replace(changed, **changed._rate_prior())

    @property
    def _cells(self) -> tuple[int, int]:
        """The numbers of values of beta and of gamma."""
        return self.beta.values.shape[-1], self.gamma.values.shape[-1]

    def _rate_prior(self) -> dict[str, Array]:
        """Return the fields `_a` and `_log_b`. They are NaN where no prior meets the beliefs."""
        stated = self._alpha
        if isinstance(stated, _Beliefs):
            size = 2 * self._cells[1]
            a, log_b = batched(_hyperparameters, stated, self.gamma, size=size, is_formula=True)
            a, log_b = (withhold(x, a != a)[..., None, :] for x in (a, log_b))
            return {"_a": a, "_log_b": log_b}
        if isinstance(stated, Gamma):
            a, b = (cast(Array, x)[..., None, None] for x in (stated.a, stated.b))
        else:
            a, b = (x.reshape(*x.shape[:-1], *self._cells) for x in (stated.a, stated.b))
        with np.errstate(divide="ignore", invalid="ignore"):  # `rules` and `status` report these
            log_b = namespace(b).log(b) + self._log_alpha_per_rate()
        return {"_a": a * np.ones(self._cells), "_log_b": log_b}

    def _log_alpha_per_rate(self) -> Array:
        """Return log beta^gamma in each cell, which is log(alpha / rate)."""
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
    """Return for each gamma the (a, log b) of the rate's prior that meets the beliefs, or NaN.

    The mean reliability at time t is R if a log(1 + t^-gamma / b) = h, where h = -log(1 - R).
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

    # In logs the equation is convex, with a derivative between `steepest` / 2 and `steepest`. The
    # roots of its tangent at 0 and of its asymptote both lie above its own, so Newton's method
    # descends from the nearer of them without overshooting.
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
    """Return the message that says why no prior with these gammas meets the beliefs."""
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
