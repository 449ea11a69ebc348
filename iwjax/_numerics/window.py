"""A change of variable that removes the bounds of a parameter.

A prior with bounds cuts the posterior off abruptly, and quadrature that assumes a smooth density
with vanishing tails then converges slowly. So the parameter x in (lower, upper) is written as a
function of a *free* variable z on the whole real line:

    x = lower + softplus(z - lower) - softplus(z - upper),  where softplus(t) = log(1 + e^t).

Well inside the bounds x is nearly z. So, unlike a logit, the map does not distort a posterior that
is far from them. As z passes a bound, x approaches that bound exponentially. The Jacobian dx/dz
then gives the density of z a smooth, exponential tail in place of the cut.

`Window` is this map, which bends over about one unit at each bound. `Bounds` rescales it to bend
over any width, and also covers a parameter with no bounds.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real, namespace
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import Struct

_OPEN = 1e200
_WIDEST = 0.3  # about the standard deviation of a log parameter after ten failures


class Window(NamedTuple):
    """The smooth map from the real line onto (lower, upper).

    A missing bound is stored as a huge finite number, so that derivatives stay finite.
    """

    lower: Array
    upper: Array

    @classmethod
    def between(cls, lower: Real, upper: Real) -> "Window":
        """Return the window between two bounds, either of which may be infinite."""
        xp = namespace(lower, upper)
        return cls(xp.maximum(lower, -_OPEN), xp.minimum(upper, _OPEN))

    @jax.jit
    def inside(self, free: Array) -> Array:
        """Map a point of the real line to one between the bounds."""
        raised = jnp.logaddexp(self.lower, free)
        beyond = free - self.upper
        # The two forms are equal. Each is used where the other would lose digits to cancellation.
        return jnp.where(
            beyond < 0,
            raised - jax.nn.softplus(beyond),
            self.upper + jax.nn.softplus(self.lower - free) - jax.nn.softplus(-beyond),
        )

    @jax.jit
    def log_jacobian(self, free: Array) -> Array:
        """Return the logarithm of the derivative of `inside`."""
        ends = jax.nn.log_sigmoid(free - self.lower) + jax.nn.log_sigmoid(self.upper - free)
        return ends + jnp.log(-jnp.expm1(self.lower - self.upper))

    @jax.jit
    def free(self, x: Array) -> Array:
        """Return the inverse of `inside`. A point at or past a bound maps to about 700 past it."""

        def log_margin(gap: Array) -> Array:
            return jnp.log(-jnp.expm1(-jnp.maximum(gap, 1e-300)))

        x = jnp.clip(x, self.lower, self.upper)
        return x + log_margin(x - self.lower) - log_margin(self.upper - x)


class Bounds(Struct):
    """The bounds of a parameter, if it has any, and the map from the real line into them.

    Attributes:
        window: the bounds, or None if there are none. The map is then the identity.
        width: the distance from each bound over which the map bends.
    """

    window: Window | None = None
    width: Real = np.float64(1)

    @property
    def is_bounded(self) -> bool:
        """Whether there is a window."""
        return self.window is not None

    @property
    def ends(self) -> Window:
        """The lower and upper bounds, which are huge where there is none."""
        return self.window or Window(np.array(-_OPEN), np.array(_OPEN))

    def inside(self, free: Array) -> Array:
        """Map a point of the real line to one between the bounds."""
        return self.width * self._scaled().inside(free / self.width) if self.is_bounded else free

    def inside_with_jacobian(self, free: Array) -> tuple[Array, Real]:
        """Return `inside(free)`, and the logarithm of its derivative."""
        if not self.is_bounded:
            return free, 0.0
        return self.inside(free), self._scaled().log_jacobian(free / self.width)

    def free(self, x: Array) -> Array:
        """Return the inverse of `inside`."""
        return self.width * self._scaled().free(x / self.width) if self.is_bounded else x

    def clip(self, x: Real) -> Array:
        """Return the nearest point between the bounds."""
        return jnp.clip(x, *self.ends)

    def narrowed(self) -> "Bounds":
        """Return the same bounds with sharper bends, for a grid.

        Past each bound the free variable's density has a tail some 20 widths long. With a width of
        1, those tails could take nearly all of the grid's nodes.
        """
        if self.window is None:
            return self
        width = jnp.minimum((self.window.upper - self.window.lower) / 20, _WIDEST)
        return Bounds(self.window, without_derivatives(width))

    def _scaled(self) -> Window:
        """Return the window in units of `width`."""
        return Window(self.ends.lower / self.width, self.ends.upper / self.width)
