"""What all samplers share: the result of one run, and the guard against derivatives."""

from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from iwjax.model.points import Points
from iwjax.model.status import Status
from iwjax.numerics.arrays import Array, is_traced
from iwjax.numerics.rejection import Fault
from iwjax.posterior.draws import Diagnostics

Tree = TypeVar("Tree")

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


def refuse_derivatives(tree: Tree) -> Tree:
    """Accepting and rejecting has no derivative, and JAX would silently give a wrong one."""
    return jax.tree.map(lambda leaf: _constant(leaf) if is_traced(leaf) else leaf, tree)


@jax.custom_jvp
def _constant(value: Array) -> Array:
    return value


def _refuse(primals: tuple[Array], tangents: tuple[Any]) -> tuple[Array, Any]:
    if isinstance(tangents[0], SymbolicZero):
        return primals[0], tangents[0]
    raise ValueError(
        "Random draws cannot be differentiated with respect to the data, the prior or the "
        'density. To differentiate a posterior, fit with method="quadrature".'
    )


_constant.defjvp(_refuse, symbolic_zeros=True)
