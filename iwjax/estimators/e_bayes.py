"""The E-Bayes estimate: the Bayes estimate, averaged over a prior's hyperparameters.

Unlike in a hierarchical model, the data do not change the hyperparameters' weights. The average is
a product of Gauss rules, one for each hyperparameter, and its nodes are one batch of priors.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from iwjax._core.arrays import Array, is_traced
from iwjax._core.status import warn
from iwjax.data.sample import Sample, check_sample
from iwjax.fitting import fit
from iwjax.models.quantities import QuantityLike
from iwjax.models.row_model import Fittable
from iwjax.posterior.losses import Loss
from iwjax.priors import marginals
from iwjax.priors.stated import PriorLike

_NODES = (3, 5, 9, 17, 33, 65)  # for each hyperparameter, until two rules in a row agree
_MOST_PRIORS, _MOST_HYPERPARAMETERS = 6561, 4


def e_bayes(
    sample: Sample,
    family: Fittable,
    prior: Callable[..., PriorLike],
    hyperpriors: Mapping[str, marginals.Marginal],
    quantity: QuantityLike,
    loss: Loss | None = None,
    *,
    tolerance: float = 1e-3,
) -> Array:
    """Return the E-Bayes estimate, for one data set or a batch.

    It is NaN, with a warning, where the average does not reach the tolerance.

    Args:
        sample, family: as for `fit`.
        prior: a function that takes the hyperparameters by name, as arrays, and returns the prior.
        hyperpriors: a proper prior for each of at most four hyperparameters. A `LogDensity` needs
            two finite bounds.
        quantity, loss: as for `Posterior.estimate`.
        tolerance: the relative change between two rules at which the finer is accepted.

    >>> import iwjax as iw
    >>> def prior(b): return iw.Prior(iw.Fixed(1.0), iw.Gamma(1, b))
    >>> sample = iw.Sample([2.0, 3.0, 5.0])
    >>> print(f"{iw.e_bayes(sample, iw.Weibull, prior, {'b': iw.Uniform(0, 5)}, 'rate'):.4f}")
    0.3244
    """
    check_sample(sample)
    if is_traced(sample, hyperpriors):
        raise ValueError("e_bayes cannot run under jit, vmap or grad. It takes a batch.")
    is_named = isinstance(hyperpriors, Mapping) and 0 < len(hyperpriors) <= _MOST_HYPERPARAMETERS
    if not (callable(prior) and is_named):
        raise ValueError(
            "Give a function from hyperparameters to the prior, and a dict of priors for 1 to "
            f'{_MOST_HYPERPARAMETERS} of them, such as {{"b": Uniform(0, 5)}}.'
        )

    def average(count: int) -> np.ndarray:
        nodes, weights = zip(*(_rule(n, x, count) for n, x in hyperpriors.items()), strict=True)
        axes = (-1, *[1] * len(sample.batch_shape))
        grids = (x.reshape(axes) for x in np.meshgrid(*nodes, indexing="ij"))
        posterior = fit(sample, family, prior(**dict(zip(hyperpriors, grids, strict=True))))
        weight = functools.reduce(np.multiply.outer, weights).reshape(axes)
        return np.asarray((weight * posterior.estimate(quantity, loss)).sum(0))

    counts = [count for count in _NODES if count ** len(hyperpriors) <= _MOST_PRIORS]
    found = average(counts[0])
    for count in counts[1:]:
        coarser, found = found, average(count)
        with np.errstate(invalid="ignore"):
            is_unsettled = np.abs(found - coarser) > tolerance * np.abs(found)
        if not is_unsettled.any():
            break
    warn(is_unsettled, "The average over the hyperparameters did not reach the tolerance (NaN).")
    return np.where(is_unsettled, np.nan, found)[()]


def _rule(name: str, part: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes of the Gauss rule for a hyperprior, and weights that sum to 1."""
    from scipy import special

    is_function = isinstance(part, marginals.LogDensity)
    is_bounded = is_function and part.lower is not None and part.upper is not None
    is_proper = np.isfinite([part.lower, part.upper]).all() if is_bounded else not is_function
    if not (isinstance(part, marginals.Marginal) and is_proper) or part.batch_shape:
        raise ValueError(f"{name} needs one proper prior; a LogDensity must have finite bounds.")
    if not (is_function or part.is_proper()):
        raise ValueError(f"The prior on {name} is improper, so it has no average.")
    match part:
        case marginals.Atoms():
            x, weight = part.atoms()[0], np.exp(part.atoms()[1])
        case marginals.Gamma():
            x, weight = _gauss_gamma(float(part.a), count)
            x = x / part.b
        case marginals.Beta():
            x, weight = special.roots_sh_jacobi(count, part.a + part.b - 1, part.a)
        case marginals.Normal() | marginals.LogNormal():
            x, weight = special.roots_hermitenorm(count)
            x = part.mu + part.sigma * x
            x = np.exp(x) if isinstance(part, marginals.LogNormal) else x
        case _:
            bounded: Any = part  # a `Uniform` or a `LogDensity`
            x, weight = special.roots_sh_legendre(count)
            x = bounded.lower + (bounded.upper - bounded.lower) * x
            if is_function:
                log_density = marginals.applied_to_each(bounded.function, x)
                weight = weight * np.exp(log_density - log_density.max())
    return np.asarray(x), weight / weight.sum()


def _gauss_gamma(a: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rule for Gamma(a, 1) by Golub and Welsch's method. SciPy's weights overflow."""
    k = np.arange(count)
    nodes, vectors = np.linalg.eigh(np.diag(2 * k + a) + np.diag(np.sqrt(k * (k + a - 1))[1:], -1))
    return nodes, vectors[0] ** 2
