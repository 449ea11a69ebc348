"""The entrances to batched computation, for plain and transformed calls alike.

Everything ends in `refine`. It finds the shape of the batch, passes the call to `plain.py` or, if
an argument is a tracer, to `transforms.py`, and gives their flat result that shape.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import numpy as np

from iwjax._core.arrays import Array, Mask, Real, is_traced, namespace
from iwjax._core.settings import usual_promotion
from iwjax._core.struct import batch_shape, broadcast, split_shapes
from iwjax._runtime import plain, transforms
from iwjax._runtime.memo import Memo
from iwjax._runtime.steps import SKIP, Attempt, Attempts, Estimate, Step

Function = TypeVar("Function", bound=Callable[..., Any])


def refine(
    attempts: Attempts,
    *args: Any,
    start: Real = 0,
    tolerance: Real = np.inf,
    memo: Memo | None = None,
) -> Estimate:
    """Make the attempts in turn for each data set, until one meets the tolerance.

    Args:
        args: pytrees, of which the steps get one data set's part. Their batch axes broadcast
            together with those of `start` and `tolerance`, and lead the result.
        start: the lowest level of attempt to make for each data set, or `SKIP` for none.
        tolerance: the error at or below which no further attempt is made.
        memo: where a plain call stores the results of the steps that depend on the first argument
            alone. It must always be given with that same first argument.

    Returns:
        The result of the attempt with the smallest error, even if that is above the tolerance. A
        NaN error never counts. Where no attempt counts, the error is inf and the value NaN, or 0
        if it is not a float.
    """
    shape = batch_shape((args, start, tolerance))
    # A data set without a result has an infinite error, which must exceed even this tolerance.
    tolerance = namespace(tolerance).minimum(tolerance, 1e300)
    start, tolerance = broadcast((start, tolerance), shape, flat=True)
    try:
        if is_traced(args, start, tolerance):
            found = transforms.traced(attempts, broadcast(args, shape, flat=True), start, tolerance)
        else:
            found = plain.refine(attempts, args, shape, start, tolerance, memo)
    except NotImplementedError as error:
        raise ValueError(
            f"JAX lacks a rule that this needs: {error}. A family, a prior or a quantity of your "
            "own is vectorised and differentiated several times. Write it with other functions, "
            "or give that one its derivatives with jax.custom_jvp."
        ) from error
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:])[()], found)


def batched(
    function: Callable[..., Any],
    *args: Any,
    options: tuple[Any, ...] = (),
    where: Mask = True,
    size: int = 1,
    is_formula: bool = False,
    is_long: bool = False,
) -> Any:
    """Return `function(*args, *options)` for each data set.

    Data sets for which `where` is false are skipped, and get NaN, or 0 in a result that is not a
    float. The other keywords are those of a `Step`.
    """
    size = max([size, *(math.prod(event) for _, event in split_shapes(args))])
    step = Step(function, tuple(range(len(args))), options, size, is_formula, is_long)
    return refine(Attempts.of(Attempt(0, step)), *args, start=start_where(where)).value


def elementwise(function: Function) -> Function:
    """Decorate a formula in `jax.numpy` whose arguments broadcast together.

    A plain call then returns NumPy arrays in float64, whatever JAX's settings are. Under a
    transform the formula is called directly.
    """

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        if not is_traced(args):
            return batched(function, *args, is_formula=True)
        with usual_promotion():
            return function(*args)

    return cast(Function, call)


def start_where(needed: Mask, level: Real = 0) -> Array:
    """Return a `start` for `refine`: `level` where an answer is needed, and `SKIP` elsewhere."""
    return namespace(needed, level).where(needed, level, SKIP)
