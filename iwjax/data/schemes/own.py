"""Runs the `censor` method of a user's own scheme over a batch of experiments.

The method is traced afresh for each simulation, since the user may have changed the scheme. The
traced program shows whether the sample is continuous in each input, and so has a derivative.
"""

import enum
import functools
from typing import Any

import jax
import jax.core
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, is_traced
from iwjax._core.jaxprs import walk
from iwjax._core.keys import Keys
from iwjax._core.settings import own_settings, usual_promotion
from iwjax._core.struct import Vector, replace
from iwjax._runtime import batched
from iwjax.data.sample import Sample
from iwjax.data.schemes.parts import not_differentiable

# Primitives from floats to floats that have jumps.
_DISCONTINUOUS = {"floor", "ceil", "round", "sign", "rem", "atan2", "reduce_precision"}


class _Dependence(enum.IntEnum):
    """How a value in a traced program depends on one of its inputs."""

    NONE = 0
    CONTINUOUS = 1
    JUMPS = 2


def censored(scheme: Any, lifetimes: Array, keys: Keys) -> Sample:
    """Apply `scheme.censor` to each experiment's lifetimes, which run along the last axis."""
    with usual_promotion() if is_traced(lifetimes, keys) else own_settings():
        traced, structure = _traced_censor(scheme, lifetimes.shape[-1])

    def guarded(value: Array, named: str) -> Array:
        """Return the value, made to refuse derivatives if the sample may jump with it."""
        is_safe = not is_traced(value) or _is_continuous(traced, value, (lifetimes, None))
        return value if is_safe else not_differentiable(value, scheme, named)

    # If the user's transform traces one of the scheme's own values, that value must be passed to
    # the kernel as an argument.
    settings = {
        place: Vector(guarded(value, "the scheme's own values").ravel())
        for place, value in enumerate(traced.consts)
        if is_traced(value)
    }
    units = Vector(guarded(lifetimes, "the distribution's parameters"))
    # The cache knows kernels by their functions' names. A partial has none, so it is never stored.
    return batched(functools.partial(_evaluate, traced, structure), units, keys, settings)


def _evaluate(
    traced: Any, structure: Any, units: Vector, keys: Keys, settings: dict[int, Vector]
) -> Sample:
    """Run the traced `censor` on one experiment, with `settings` in place of traced constants."""
    constants = [
        settings[place].values.reshape(value.shape) if place in settings else value
        for place, value in enumerate(traced.consts)
    ]
    columns = jax.core.eval_jaxpr(traced.jaxpr, constants, units.values, keys.words)
    return jax.tree.unflatten(structure, columns)


def _traced_censor(scheme: Any, n: int) -> tuple[Any, Any]:
    """Return the jaxpr of `censor` for one experiment, and the structure of its sample."""

    def censor(lifetimes: Array, words: Array) -> Sample:
        return scheme.censor(lifetimes, Keys(words).key)

    complaint = "censor must return one Sample, made with jax.numpy, and with jnp.where for if."
    try:
        traced, sample = jax.make_jaxpr(censor, return_shape=True)(
            np.ones(n), np.zeros(2, np.uint32)
        )
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise ValueError(complaint) from error
    if not isinstance(sample, Sample) or sample.batch_shape:
        raise ValueError(complaint)
    return traced, jax.tree.structure(replace(sample, _is_from_scheme=True))


def _is_continuous(traced: Any, source: Array, args: tuple[Any, ...]) -> bool:
    """Return whether a jaxpr's results are known to be continuous in `source`.

    `source` is one of its arguments or constants. Sorting, indexing, minima and arithmetic are
    continuous. Rounding, comparisons, loops and branches may jump.
    """

    def of_input(value: Any, aval: Any = None) -> _Dependence:
        return _Dependence.CONTINUOUS if value is source else _Dependence.NONE

    def apply(equation: Any, inputs: list[_Dependence]) -> list[_Dependence]:
        worst, name = max(inputs, default=_Dependence.NONE), equation.primitive.name
        may_jump = (
            name in _DISCONTINUOUS
            or (name == "sort" and len(inputs) > 1)  # one array reorders another
            or any(hasattr(x, "eqns") for x in jax.tree.leaves(equation.params))  # a loop, a branch
        )
        return [
            _Dependence.JUMPS
            if worst and (may_jump or not jnp.issubdtype(var.aval.dtype, jnp.floating))
            else worst
            for var in equation.outvars
        ]

    return _Dependence.JUMPS not in walk(traced, list(map(of_input, args)), apply, of_input)
