"""What a sampler leaves for each data set: its draws, and how far to trust them."""

from collections.abc import Iterator, Mapping

import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax.model.density import Problem, Tilt, unbounded
from iwjax.model.points import Points
from iwjax.model.priors import Atoms
from iwjax.numerics.arrays import Array, namespace, plain
from iwjax.numerics.struct import Struct, static, vector
from iwjax.numerics.tangents import change_in
from iwjax.posterior.weighted import Cloud, Source

# The limits that Vehtari et al. advise: for chains in 2021, for importance weights in 2024.
MOST_RHAT, LEAST_ESS, MOST_PARETO_K = 1.01, 400, 0.7

_NAMES = ("shape", "rate", "scale", "log_rate")


class Diagnostics(Struct):
    """A sampler's report on each data set. A figure that does not apply to the method is NaN.

    `rhat`, the bulk effective sample size `ess`, and `ess_tail` are the worse of the shape's
    and the rate's. `divergences` counts the divergent transitions of NUTS, `acceptance` is the
    mean chance of accepting a proposal, and `pareto_k` the tail index of importance weights.
    """

    rhat: Array
    ess: Array
    ess_tail: Array
    divergences: Array
    acceptance: Array
    pareto_k: Array

    def _summary(self) -> str:
        figures = ((name, getattr(self, name)) for name in self._leaf_ranks)
        return ", ".join(f"{name} {value:.4g}" for name, value in figures if not np.isnan(value))


class Draws(Source):
    """The points of all chains, one chain after another. `weight` is None if all are equal."""

    is_grid = False

    log_shape: Array = vector()
    u: Array = vector()
    centre: Array
    weight: Array | None = vector()
    divergent: Array | None = vector()
    diagnostics: Diagnostics
    chains: int = static()

    def sizes(self) -> tuple[int, ...]:
        return (self.u.shape[-1],)

    def weighted(self, problem: Problem, level: int, tilt: Tilt | None = None) -> Cloud:
        points = Points(self.log_shape, jnp.exp(self.log_shape), self.u, self.centre, problem.sign)
        equal = jnp.full(self.u.shape, 1 / self.u.shape[-1])
        return _following(problem, Cloud(points, equal if self.weight is None else self.weight))

    def unweighted(self) -> "Draws":
        """Draws of equal weight, by systematic resampling.

        Copies of a draw stay together, so a measure of autocorrelation sees what was lost.
        """
        if self.weight is None:
            return self
        picks = _resample(self.weight)
        take = namespace(self).take_along_axis
        log_shape, u = (take(column, picks, axis=-1) for column in (self.log_shape, self.u))
        return Draws(log_shape, u, self.centre, None, None, self.diagnostics, self.chains)

    def by_chain(self, values: Array) -> Array:
        return values.reshape(*values.shape[:-1], self.chains, values.shape[-1] // self.chains)


def _following(problem: Problem, cloud: Cloud) -> Cloud:
    """The same draws, with weights that respond to the problem as importance weights would.

    The derivative of a mean is then its covariance with the derivative of the log density. Like a
    grid's nodes, the draws move with a fixed shape and with the bounds of a prior.
    """
    density, points = problem.density(), cloud.points
    shape_prior = density.shape_prior
    if isinstance(shape_prior, Atoms):
        values, log_chances = shape_prior.atoms()
        index = jnp.abs(jnp.log(values)[:, None] - points.log_shape).argmin(0)
        slices = density.slices_at(jnp.log(values)[index], log_chances[index])
    else:
        outer = unbounded(shape_prior.log_support(), points.log_shape)
        slices = density.slices(lax.stop_gradient(outer))
    inner = lax.stop_gradient(slices.axis.inner(points.u))
    moved = slices.points(inner)
    log_shape, u = points.log_shape + change_in(moved.log_shape), points.u + change_in(moved.u)
    weight = cloud.weight * jnp.exp(change_in(slices.log_density(inner)))
    points = points._replace(log_shape=log_shape, shape=jnp.exp(log_shape), u=u)
    return Cloud(points, weight / weight.sum())


@plain
def _resample(weight: Array) -> Array:
    count = weight.shape[-1]
    search = jnp.vectorize(jnp.searchsorted, signature="(n),(n)->(n)")
    return jnp.minimum(search(weight.cumsum(-1), (np.arange(count) + 0.5) / count), count - 1)


class NamedDraws(Struct, Mapping[str, Array]):
    """Draws by the parameter's name, each of axes (*batch, chains, draws)."""

    _draws: Draws
    _sign: int = static()

    def __getitem__(self, name: str) -> Array:
        if name not in _NAMES:
            raise KeyError(f"Draws are of {', '.join(map(repr, _NAMES))}, not of {name!r}")
        draws, exp = self._draws, namespace(self).exp
        centre = draws.centre[..., None]
        # A rate or a scale may be beyond the range of floats; log_rate never is.
        with np.errstate(over="ignore", invalid="ignore"):
            if name == "shape":
                return draws.by_chain(exp(draws.log_shape))
            if name == "scale":
                return draws.by_chain(exp(centre - self._sign * draws.u * exp(-draws.log_shape)))
            log_rate = draws.u - self._sign * exp(draws.log_shape) * centre
            return draws.by_chain(exp(log_rate) if name == "rate" else log_rate)

    def __contains__(self, name: object) -> bool:
        return name in _NAMES

    def __iter__(self) -> Iterator[str]:
        return iter(_NAMES)

    def __len__(self) -> int:
        return len(_NAMES)

    def __repr__(self) -> str:
        return f"<draws of {', '.join(_NAMES)}: {self._draws.by_chain(self._draws.u).shape}>"
