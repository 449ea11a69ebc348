"""What all samplers share: the result of one run."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from iwjax.model.points import Points
from iwjax.model.status import Status
from iwjax.numerics.arrays import Array
from iwjax.numerics.rejection import Fault
from iwjax.posterior.draws import Diagnostics

_FAULT_STATUS = {
    Fault.NONE: Status.OK,
    Fault.TOO_SLOW: Status.LOW_ACCEPTANCE,
    Fault.NO_ENVELOPE: Status.NO_ENVELOPE,
    Fault.NOT_CONCAVE: Status.NOT_LOG_CONCAVE,
}


class Run(NamedTuple):
    """One data set's draws, chain after chain. All floats, as every outcome is."""

    log_shape: Array
    u: Array
    centre: Array
    status: Array
    diagnostics: Diagnostics
    weight: Array | None = None
    divergent: Array | None = None

    @classmethod
    def of(cls, points: Points, status: Array, **diagnostics: Array) -> "Run":
        """Diagnostics that are left out do not apply, and are NaN."""
        figures = {name: diagnostics.get(name, jnp.nan) for name in Diagnostics._leaf_ranks}
        floats = jax.tree.map(lambda x: jnp.asarray(x, float), (status, Diagnostics(**figures)))
        return cls(points.log_shape, points.u, points.centre, *floats)


def status_of(fault: Array) -> Array:
    return jnp.array([float(_FAULT_STATUS[each]) for each in Fault])[fault]
