"""The maximum of a smooth function of a few variables, by Newton's method with a line search.

Each iteration computes Newton's step from the exact gradient and Hessian, evaluates the function at
several multiples of that step, and moves to the best. Where the function is not concave, the
Hessian is modified so that the step still goes uphill (see `linear.cholesky`). The function is read
as a log density, so the step's length is measured in standard deviations of Laplace's
approximation, and the tolerance does not depend on the units of the variables.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array
from iwjax._numerics.linear import inverse_root

Objective = Callable[[Array], Array]
# The multiples of Newton's step that the line search tries, all at once. On a wall such as
# -exp(x), Newton's step has length 1 however far away the maximum is, so some are long.
_STEP_LENGTHS = np.array([1.0, 3.0, 30.0, 0.3, 0.1, 1e-2, 1e-3, 1e-5, 1e-8])
# It also tries steps of these absolute lengths, as Newton's is huge where the function is linear.
_DISTANCES = np.array([1.0, 30.0])


class Peak(NamedTuple):
    """The result of `maximise`.

    Attributes:
        position: the point at which the search ended.
        height: the function's value there.
        root: a matrix R such that R Rᵀ is the inverse of minus the Hessian, which is the covariance
            of Laplace's approximation.
        is_found: whether the Hessian is negative definite, and Newton's step within the tolerance.
    """

    position: Array
    height: Array
    root: Array
    is_found: Array


def gradient_and_hessian(function: Objective, x: Array) -> tuple[Array, Array, Array]:
    """Return the value, gradient and Hessian, in forward mode, which can pass through any loop."""

    def gradient(x: Array) -> tuple[Array, tuple[Array, Array]]:
        first, value = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)(x)
        return first, (value, first)

    second, (value, first) = jax.jacfwd(gradient, has_aux=True)(x)
    return value, first, second


def maximise(
    function: Objective,
    start: Array,
    tolerance: float,
    most_steps: int = 100,
    held: Array | None = None,
) -> Peak:
    """Climb from `start` until Newton's step is under `tolerance` standard deviations.

    The variables that `held` marks stay where they are. The result has no derivatives: give it
    those of `implicit`. NaN counts as the lowest height.
    """
    is_free = np.ones(len(start), bool) if held is None else ~held

    def advance(state: tuple[Peak, Array, Array]) -> tuple[Peak, Array, Array]:
        x = state[0].position
        height, gradient, hessian = gradient_and_hessian(function, x)
        gradient = jnp.where(is_free, gradient, 0.0)
        root, is_concave = inverse_root(
            jnp.where(is_free[:, None] & is_free, -hessian, np.eye(len(x)))
        )
        whitened = gradient @ root
        is_found = is_concave & (whitened @ whitened <= tolerance**2)
        step = root @ whitened
        trials = x + jnp.append(_STEP_LENGTHS, _DISTANCES / jnp.abs(step).max())[:, None] * step
        heights = nan_as_lowest(jax.vmap(function)(trials))
        # At the maximum the gain is lost in rounding, so the last step is taken without a test.
        best = jnp.where(is_found, 0, heights.argmax())
        moves = (heights[best] > nan_as_lowest(height)) | (is_found & jnp.isfinite(heights[0]))
        x, height = jnp.where(moves, trials[best], x), jnp.where(moves, heights[best], height)
        return Peak(x, height, root, is_found), moves & ~is_found, state[2] + 1

    first = Peak(start, jnp.zeros(()), jnp.zeros((len(start),) * 2), jnp.bool_(False))
    state: tuple[Peak, Array, Array] = first, jnp.bool_(True), jnp.int32(0)
    return lax.while_loop(lambda s: s[1] & (s[2] < most_steps), advance, state)[0]


def nan_as_lowest(heights: Array) -> Array:
    """Replace NaN by -inf. Replace +inf too, since it can only come from an overflow."""
    return jnp.where(heights < jnp.inf, heights, -jnp.inf)
