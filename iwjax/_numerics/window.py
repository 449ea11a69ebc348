"""Smooth maps of the whole line onto a range, which give a bounded density tails like any other."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real, namespace
from iwjax._core.derivatives import without_derivatives
from iwjax._core.struct import Struct

_OPEN = 1e200
_WIDEST = 0.3  # about the spread of a log parameter after ten failures


class Window(NamedTuple):
    """A smooth map of the real line onto (lower, upper): the identity, away from both ends.

    An open end is a huge finite number, so that derivatives stay finite.
    """

    lower: Array
    upper: Array

    @classmethod
    def between(cls, lower: Real, upper: Real) -> "Window":
        xp = namespace(lower, upper)
        return cls(xp.maximum(lower, -_OPEN), xp.minimum(upper, _OPEN))

    @jax.jit
    def inside(self, free: Array) -> Array:
        raised = jnp.logaddexp(self.lower, free)
        beyond = free - self.upper
        # The two forms are equal; each avoids the cancellation of the other.
        return jnp.where(
            beyond < 0,
            raised - jax.nn.softplus(beyond),
            self.upper + jax.nn.softplus(self.lower - free) - jax.nn.softplus(-beyond),
        )

    @jax.jit
    def log_jacobian(self, free: Array) -> Array:
        ends = jax.nn.log_sigmoid(free - self.lower) + jax.nn.log_sigmoid(self.upper - free)
        return ends + jnp.log(-jnp.expm1(self.lower - self.upper))

    @jax.jit
    def free(self, x: Array) -> Array:
        """The inverse of `inside`. Points at or past an end go about 700 beyond it."""

        def log_margin(gap: Array) -> Array:
            return jnp.log(-jnp.expm1(-jnp.maximum(gap, 1e-300)))

        x = jnp.clip(x, self.lower, self.upper)
        return x + log_margin(x - self.lower) - log_margin(self.upper - x)


class Bounds(Struct):
    """A `Window` that bends within `width` of each end, or with no window the identity."""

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

        Past each end a density has a tail some 20 widths long, which must not take all the nodes.
        """
        if self.window is None:
            return self
        width = jnp.minimum((self.window.upper - self.window.lower) / 20, _WIDEST)
        return Bounds(self.window, without_derivatives(width))

    def _scaled(self) -> Window:
        return Window(self.ends.lower / self.width, self.ends.upper / self.width)
