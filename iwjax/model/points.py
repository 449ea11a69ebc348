"""Parameter values in the form that all computation uses."""

from typing import NamedTuple

import jax.numpy as jnp

from iwjax.numerics.arrays import Array
from iwjax.numerics.elementary import exp


class Points(NamedTuple):
    """log z(t) = u + sign * shape * (log t - centre), for a centre among the log times.

    `log_shape`, `shape` and `u` broadcast together; `centre` and `sign` are scalars.
    Where e^u = e^base * factor, with a base for each shape and a factor for each row of a grid,
    `split` holds the two and saves an exponential at every point.
    """

    log_shape: Array
    shape: Array
    u: Array
    centre: Array
    sign: Array
    split: tuple[Array, Array] | None = None

    def exp_u_plus(self, shift: Array) -> Array:
        """exp(u + shift), for a shift that depends on the shape alone."""
        if self.split is None:
            return exp(self.u + shift)
        base, factor = self.split
        return jnp.exp(base + shift) * factor

    def with_u(self, u: Array) -> "Points":
        return self._replace(u=u, split=None)

    def shift_to(self, log_time: Array) -> Array:
        """log z(t) - u."""
        return self.sign * self.shape * (log_time - self.centre)

    @property
    def log_rate(self) -> Array:
        return self.log_z(0.0)

    @property
    def rate(self) -> Array:
        return self.exp_u_plus(self.shift_to(0.0))

    def log_z(self, log_time: Array) -> Array:
        return self.u + self.shift_to(log_time)

    def log_time(self, log_z: Array) -> Array:
        # Vague priors reach shapes that underflow; their times need only be huge.
        inverse_shape = 1 / jnp.maximum(self.shape, 1e-130)
        return self.centre + self.sign * inverse_shape * (log_z - self.u)
