"""Profile-likelihood intervals, for any number of parameters.

An end of the interval is the extreme of the quantity g where the log-likelihood L has dropped by
χ²/2. The maximum of L - K (g - c)² / 2 is, for any K, the maximum of L among the points that share
its g. So an unconstrained search gives a point of the profile for each c, and a root in c gives the
end.
"""

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.derivatives import without_derivatives
from iwjax._numerics.newton import maximise
from iwjax._numerics.roots import find_root
from iwjax.inference.problem import Maximum, Problem
from iwjax.models.variables import Quantity

_STIFFNESS = 10.0  # K, with g in standard errors
# Of the inner search, in standard errors. Its supremum may lie at infinity, where a family tends to
# a limit, and a search stops once the height that is left to gain is the square of this.
_TOLERANCE = 3e-3
_REACH = 100.0  # in standard errors: a profile that has not dropped by here is taken never to


def profile_interval(fit: tuple[Problem, Maximum], quantity: Quantity, drop: Array) -> Array:
    """Return the quantity's range where the log-likelihood is within `drop` of its maximum."""
    quantity = quantity.for_points(without_derivatives(fit[1].points()), jnp.ones(()))
    problem, maximum, still, target = without_derivatives((*fit, quantity, drop))
    origin = jnp.zeros_like(maximum.position)

    def coordinate(offset: Array) -> Array:
        return still.coordinate(maximum.points(offset))

    gradient = jax.jacfwd(coordinate)(origin)
    estimate, error = coordinate(origin), jnp.sqrt(gradient @ gradient)

    def end(side: Array) -> tuple[Array, Array, Array]:
        def excess(c: Array, _: tuple[Array, ...]) -> tuple[Array, Array, tuple[Array, ...]]:
            def penalised(offset: Array) -> Array:
                miss = side * (coordinate(offset) - estimate) / error - c
                return problem.log_likelihood(maximum.moved(offset)) - _STIFFNESS * miss**2 / 2

            # The last search may have ended far out on a ridge, so each starts from the MLE.
            peak = maximise(penalised, origin, _TOLERANCE)
            miss = c - side * (coordinate(peak.position) - estimate) / error
            distance = jnp.sqrt(
                jnp.maximum(2 * (maximum.height - peak.height) - _STIFFNESS * miss**2, 0.0)
            )
            # K miss is the derivative of the drop in g, and g follows c nearly one for one.
            force = _STIFFNESS * miss
            derivative = force / distance / (1 + miss / (c - miss))
            return (
                distance - jnp.sqrt(2 * target),
                derivative,
                (peak.position, force, peak.is_found),
            )

        first = origin, jnp.zeros(()), jnp.bool_(False)
        root = find_root(
            excess, jnp.sqrt(2 * target), 2.0, 1e-4, extra=first, reach=_REACH, max_steps=25
        )
        offset, force, has_converged = root.extra
        is_closed = root.found & has_converged & (jnp.abs(root.value) < 1e-3)
        # A search that stops short of the reach shows nothing: the formula may have overflowed.
        missing = jnp.where((root.x >= _REACH) & (root.value < 0), side * jnp.inf, jnp.nan)
        return maximum.moved(offset), side * error / force, jnp.where(is_closed, 0.0, missing)

    positions, leverage, missing = jax.vmap(end)(np.array([-1.0, 1.0]))
    # A last Newton step. By the envelope theorem it also gives an end its derivatives.
    slack = jax.vmap(fit[0].log_likelihood)(positions) - fit[1].height + drop
    ends = jax.vmap(lambda at: quantity.coordinate(fit[1].coordinates.points(at)))(positions)
    ends = jnp.where(missing == 0, ends + leverage * slack, missing)
    return quantity.value(jnp.where(error == 0, estimate, ends))
