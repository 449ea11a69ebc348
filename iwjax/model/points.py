"""Parameter values in the form that all computation uses."""

from typing import NamedTuple

import jax.numpy as jnp

from iwjax.numerics.arrays import Array


class Points(NamedTuple):
    """log z(t) = u + sign * shape * (log t - centre), for a centre among the log times.

    `log_shape`, `shape` and `u` broadcast together; `centre` and `sign` are scalars.
    """

    log_shape: Array
    shape: Array
    u: Array
    centre: Array
    sign: Array

    @property
    def log_rate(self) -> Array:
        return self.log_z(0.0)

    def log_z(self, log_time: Array) -> Array:
        return self.u + self.sign * self.shape * (log_time - self.centre)

    def log_time(self, log_z: Array) -> Array:
        # Vague priors reach shapes that underflow; their times need only be huge.
        inverse_shape = jnp.exp(-jnp.maximum(self.log_shape, -300.0))
        return self.centre + self.sign * inverse_shape * (log_z - self.u)
