"""The mode of a density: the inner mode for each shape, and the best shape along that ridge."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iwjax._core.arrays import Array
from iwjax._core.derivatives import without_derivatives
from iwjax._numerics.roots import find_root
from iwjax.inference.grid.density import Density
from iwjax.inference.grid.parametrisation import GridCoordinates
from iwjax.inference.problem import Maximum

Objective = Callable[[Density, Array, Array], Array]

_OUTER_STEPS = 60
# At a true maximum Newton's step vanishes; on a slope that flattens forever it stays near 1.
_LAST_STEP = 1e-4


class _Local(NamedTuple):
    """Height, gradient and curvature (minus the Hessian) in (log shape, u)."""

    height: Array
    gradient: Array
    curvature: Array

    def shear(self) -> Array:
        return -self.curvature[0, 1] / self.curvature[1, 1]

    def ridge(self) -> tuple[Array, Array]:
        """Gradient and curvature in log shape, with u following its mode."""
        shear = self.shear()
        return (
            self.gradient[0] + shear * self.gradient[1],
            self.curvature[0, 0] + shear * self.curvature[0, 1],
        )

    def solve(self, right: Array, is_fixed: bool) -> Array:
        """The inverse curvature times `right`."""
        shear = self.shear()
        outer = 0.0 if is_fixed else (right[0] + shear * right[1]) / self.ridge()[1]
        return jnp.stack([outer, right[1] / self.curvature[1, 1] + shear * outer])


@functools.partial(jax.jit, static_argnums=0)  # so that it is traced once
def _local(objective: Objective, density: Density, point: Array) -> _Local:
    def height(point: Array) -> tuple[Array, Array]:
        value = objective(density, point[0], point[1])
        return value, value

    def gradient(point: Array) -> tuple[Array, tuple[Array, Array]]:
        slopes, value = jax.jacfwd(height, has_aux=True)(point)
        return slopes, (value, slopes)

    hessian, (value, slopes) = jax.jacfwd(gradient, has_aux=True)(point)
    return _Local(value, slopes, -hessian)


def ridge_point(density: Density, log_shape: Array, tolerance: float = 1e-3) -> Array:
    """(log shape, the best u for it)."""
    slices = density.slices_at(log_shape, 0.0)
    return jnp.stack([log_shape, slices.axis.u(slices.mode(tolerance).x)])


def maximize(
    density: Density, skip: Array, objective: Objective = Density.log_likelihood
) -> tuple[Maximum, Array]:
    """The objective's maximum, and whether there is one. Along u it must be the density's mode.

    With `skip` the search ends at once, so that a hopeless data set holds up no other.
    """
    is_fixed = density.prior.has_atoms
    still = without_derivatives(density)
    point: Array
    if is_fixed:
        log_shape = density.atom_slices().terms.log_shape[0]
        point = jnp.stack([log_shape, ridge_point(still, without_derivatives(log_shape), 1e-8)[1]])
    else:
        point = _along_ridge(objective, still, skip)

    # The search leaves an error near rounding. Newton steps from there carry the derivatives:
    # two make the first three exact.
    def refine(point: Array, _: None) -> tuple[Array, tuple[_Local, Array]]:
        local = _local(objective, density, point)
        step = local.solve(local.gradient, is_fixed)
        return point + step, (local, step)

    point, (locals_, steps) = lax.scan(refine, point, length=2)
    local = jax.tree.map(lambda leaf: leaf[-1], locals_)
    outer_spread = 0.0 * point[0] if is_fixed else lax.rsqrt(local.ridge()[1])
    inner_spread = lax.rsqrt(local.curvature[1, 1])
    found = (jnp.abs(steps[-1]) < _LAST_STEP).all() & (outer_spread + inner_spread < 1e4)
    # Given the log shape, u has the inner spread, and its mean moves by the shear.
    root = jnp.array([[outer_spread, 0.0], [local.shear() * outer_spread, inner_spread]])
    coordinates = GridCoordinates(density.parametrisation, density.likelihood.centre)
    return Maximum(point, root, local.height, coordinates), found


def _along_ridge(objective: Objective, density: Density, skip: Array) -> Array:
    def descent(log_shape: Array, _: Array) -> tuple[Array, Array, Array]:
        point = ridge_point(density, log_shape)
        local = _local(objective, density, point)
        gradient, curvature = local.ridge()
        after = point + local.solve(local.gradient, is_fixed=False)
        return jnp.where(skip, 0.0, -gradient), curvature, after

    limits: dict[str, Any] = {"reach": 40.0, "is_gradient": True, "max_steps": _OUTER_STEPS}
    return find_root(descent, density.likely_outer(), 1.0, 1e-3, extra=jnp.zeros(2), **limits).extra
