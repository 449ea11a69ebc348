"""The entrances to batched computation, for plain and transformed calls alike."""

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
    """For each data set, make the attempts from level `start` until one meets the `tolerance`.

    The batch axes of all arguments broadcast together, and lead the result. The attempt with the
    smallest error gives the value; a NaN error never counts. A plain call stores in the `memo`
    the results of the steps that depend on the first argument alone.
    """
    shape = batch_shape((args, start, tolerance))
    # No result yet has an infinite error, which must not pass for good enough.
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
    """Return `function(*args, *options)` for each data set; NaN or 0 except `where` it is needed.

    The other keywords are those of a `Step`.
    """
    size = max([size, *(math.prod(event) for _, event in split_shapes(args))])
    step = Step(function, tuple(range(len(args))), options, size, is_formula, is_long)
    return refine(Attempts.of(Attempt(0, step)), *args, start=start_where(where)).value


def elementwise(function: Function) -> Function:
    """For a formula in `jax.numpy` whose arguments broadcast: a plain call gets NumPy's float64."""

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        if not is_traced(args):
            return batched(function, *args, is_formula=True)
        with usual_promotion():
            return function(*args)

    return cast(Function, call)


def start_where(needed: Mask, level: Real = 0) -> Array:
    """A `start` that leaves out the data sets for which no attempt is needed."""
    return namespace(needed, level).where(needed, level, SKIP)
