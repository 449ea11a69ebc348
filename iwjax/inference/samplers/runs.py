"""The result of one sampler's run on one data set, in a form that all samplers share."""

from typing import NamedTuple

import jax.numpy as jnp

from iwjax._core.arrays import Array, Real
from iwjax._core.status import Status
from iwjax.families.parameters import Parameters
from iwjax.inference.samplers.draws import Diagnostics
from iwjax.inference.samplers.rejection.collect import Fault

_FAULT_STATUS = {
    Fault.NONE: Status.OK,
    Fault.TOO_SLOW: Status.LOW_ACCEPTANCE,
    Fault.NO_ENVELOPE: Status.NO_ENVELOPE,
    Fault.NOT_CONCAVE: Status.NOT_LOG_CONCAVE,
}


class Run(NamedTuple):
    """One data set's draws, chain after chain.

    Attributes:
        weight: importance weights, if the sampler has any. They are in logs until it normalises
            them.
        divergent: which draws followed a divergent transition of NUTS.
    """

    parameters: Parameters
    status: Array
    diagnostics: Diagnostics
    weight: Array | None = None
    divergent: Array | None = None

    @classmethod
    def of(cls, parameters: Parameters, status: Array, **diagnostics: Real) -> "Run":
        """Return a run with its draws flattened. Diagnostics that are left out are NaN."""
        figures = {name: diagnostics.get(name, jnp.nan) for name in Diagnostics._leaf_ranks}
        diagnosed = Diagnostics(**{name: jnp.asarray(x, float) for name, x in figures.items()})
        draws = jnp.broadcast_arrays(*parameters.values())
        named: Parameters = {name: x.ravel() for name, x in zip(parameters, draws, strict=True)}
        return cls(named, jnp.asarray(status, int), diagnosed)


def status_of(fault: Array) -> Array:
    """Return the `Status` that reports a rejection sampler's `Fault`."""
    return jnp.array([int(_FAULT_STATUS[each]) for each in Fault])[fault]
