"""Where one posterior's mass lies: what the samplers know before their first draw."""

from typing import NamedTuple

import jax.numpy as jnp

from iwjax.model.density import Density, Problem, Slices
from iwjax.model.priors import Atoms
from iwjax.numerics.arrays import Array
from iwjax.numerics.span import Span, log_gamma_span
from iwjax.numerics.zoom import zoom

# Spans end where a normal density would be this many standard deviations from its mode.
DEVIATIONS = 3.0
_DEPTH = DEVIATIONS**2 / 2


class Located(NamedTuple):
    """`outer` spans the shape's marginal; it is None if that has atoms."""

    density: Density
    outer: Span | None


def inner_spans(slices: Slices) -> tuple[Span, Array]:
    """Each slice's span, and roughly the logarithm of its mass."""
    span, mode, _ = slices.span(_DEPTH, 1e-2)
    return span, mode.extra + jnp.log(span.left + span.right)


def locate(problem: Problem) -> Located:
    density = problem.density()
    if isinstance(density.shape_prior, Atoms):
        return Located(density, None)

    def log_mass(outer: Array) -> Array:
        return inner_spans(density.slices(outer))[1]

    events = jnp.maximum(density.likelihood.failures, 2.0)
    start = log_gamma_span(density.likely_outer(), events, _DEPTH)
    return Located(density, zoom(log_mass, start, _DEPTH, size=12, slack=0.1))
