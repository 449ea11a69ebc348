"""Smooth maps of the whole line onto a range, which give a bounded density tails like any other."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real, namespace
from iwjax._core.derivatives import frozen
from iwjax._core.flags import Flag, either, maybe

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


class Support(NamedTuple):
    """A `Window` that costs nothing unless it `is_bounded`. It bends within `width` of each end."""

    window: Window = Window(np.array(-_OPEN), np.array(_OPEN))
    is_bounded: Flag | Array = Flag.NO
    width: Array = np.ones(())

    def inside(self, free: Array) -> Array:
        return either(
            self.is_bounded,
            lambda: self.width * self._scaled().inside(free / self.width),
            lambda: free,
        )

    def inside_with_jacobian(self, free: Array) -> tuple[Array, Real]:
        """`inside`, and the logarithm of its derivative."""
        if not maybe(self.is_bounded):
            return free, 0.0

        def bounded() -> tuple[Array, Array]:
            window, x = self._scaled(), free / self.width
            return self.width * window.inside(x), window.log_jacobian(x)

        return either(self.is_bounded, bounded, lambda: (free, jnp.zeros_like(free)))

    def free(self, x: Array) -> Array:
        return either(
            self.is_bounded, lambda: self.width * self._scaled().free(x / self.width), lambda: x
        )

    def narrowed(self) -> "Support":
        """For a grid. Past each end a density has a tail some 20 widths long, which must not take
        all the nodes."""
        if not maybe(self.is_bounded):
            return self
        return self._replace(
            width=frozen(jnp.minimum((self.window.upper - self.window.lower) / 20, _WIDEST))
        )

    def _scaled(self) -> Window:
        return Window(self.window.lower / self.width, self.window.upper / self.width)

    def clip(self, x: Real) -> Array:
        return jnp.clip(x, *self.window)
