"""Hyperparameters at the end of their range, where a derivative may not exist."""

import numpy as np

from iwjax._core.arrays import Real, is_traced
from iwjax._core.derivatives import withhold
from iwjax._core.struct import replace
from iwjax.model.priors import PARTS, Atoms, Gamma, LogDensity, Marginal, Prior, Uniform


def guard_edges(prior: Prior) -> Prior:
    """The same prior, with a NaN derivative wherever no grid could find the true one."""
    return replace(prior, **{name: _guarded(prior, name) for name in PARTS})


def _guarded(prior: Prior, name: str) -> Marginal | None:
    part = getattr(prior, name)
    if isinstance(part, Uniform | LogDensity) and part.lower is not None and part.upper is not None:
        return replace(part, lower=_except_at(part.lower, 0), upper=_except_at(part.upper, np.inf))
    # The derivative in b is a covariance with a life, whose mean is in general infinite.
    if isinstance(part, Gamma) and name in ("scale", "life") and not isinstance(prior.shape, Atoms):
        return replace(part, b=_except_at(part.b, 0))
    return part


def _except_at(value: Real, edge: float) -> Real:
    return withhold(value, value == edge, edge) if is_traced(value) else value
