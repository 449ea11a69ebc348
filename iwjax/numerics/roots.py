"""Roots of increasing functions, by bisection with Newton steps inside the bracket."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iwjax.numerics.arrays import Array
from iwjax.numerics.compiler import anywhere, stored

MAX_STEPS = 150
_GROWTH = 4.0

# Maps x to the function's value, and to anything else worth keeping from that evaluation.
Equation = Callable[[Array], tuple[Array, Any]]


class Root(NamedTuple):
    """`x` is one Newton step past the last evaluation; the next three describe that evaluation."""

    x: Array
    value: Array
    slope: Array
    extra: Any
    found: Array


class _Search(NamedTuple):
    root: Root
    below: Array
    above: Array
    step: Array
    active: Array
    steps: Array


def find_root(
    equation: Equation,
    guess: Array,
    scale: Array,
    tolerance: float,
    *,
    reach: Array = 1e60,
    is_gradient: bool = False,
    max_steps: int = MAX_STEPS,
) -> Root:
    """Solve an increasing, elementwise equation to |value| <= tolerance. Not differentiable.

    Steps start no longer than `scale` and grow until the root is bracketed; the search gives up
    at `reach` from the guess. For the gradient of a log density, `is_gradient` measures the
    value in standard deviations. A NaN counts as a step that went too far.
    """

    @jax.jit  # so that JAX transforms it once, however often it goes over the loop
    def evaluate(x: Array) -> tuple[Array, Array, Any]:
        return stored(jax.jvp(equation, (x,), (jnp.ones_like(x),), has_aux=True))

    def advance(search: _Search) -> _Search:
        x = search.root.x
        value, slope, extra = evaluate(x)
        too_high = jnp.where(jnp.isnan(value), search.step > 0, value > 0)
        below = jnp.where(too_high, search.below, x)
        above = jnp.where(too_high, x, search.above)

        newton = -value / slope
        usable = (slope > 0) & (slope < jnp.inf) & (x + newton >= below) & (x + newton <= above)
        allowed = tolerance * jnp.sqrt(jnp.abs(slope)) if is_gradient else tolerance
        solved = (jnp.abs(value) <= allowed) & jnp.isfinite(value)
        pinched = above - below <= 1e-15 * jnp.abs(x)
        stop = solved | pinched | (jnp.abs(x - guess) >= reach)

        step = _next_step(search, newton, usable, below, above, too_high, scale)
        step, stop = stored((jnp.where(stop, jnp.where(solved & usable, newton, 0.0), step), stop))
        root = Root(x + step, value, slope, extra, solved | (pinched & ~jnp.isnan(value)))
        root = jax.tree.map(lambda new, old: jnp.where(search.active, new, old), root, search.root)
        active = search.active & ~stop & jnp.isfinite(step)
        return _Search(root, below, above, step, active, search.steps + 1)

    zero = jnp.zeros_like(guess)
    extra = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), evaluate.eval_shape(guess)[2])
    start = Root(guess, zero, zero, extra, zero > 0)
    search = _Search(start, zero - jnp.inf, zero + jnp.inf, zero, zero == 0, jnp.int32(0))
    return lax.while_loop(
        lambda s: anywhere(s.active) & (s.steps < max_steps), advance, search
    ).root


@jax.jit
def _next_step(
    search: _Search,
    newton: Array,
    usable: Array,
    below: Array,
    above: Array,
    too_high: Array,
    scale: Array,
) -> Array:
    """Newton's step while it shrinks fast; otherwise halve the bracket, or look further for one."""
    first = search.steps == 0
    last = jnp.abs(search.step)
    converging = usable & (jnp.abs(newton) <= jnp.where(first, scale, 0.6 * last))
    stride = jnp.where(first, scale, _GROWTH * last)
    outward = jnp.where(too_high, -stride, stride)
    halfway = below / 2 + above / 2 - search.root.x
    bracketed = jnp.isfinite(below) & jnp.isfinite(above)
    # Down an exponential Newton's steps keep one size, and taking them would stunt the strides.
    crawling = ~bracketed & (jnp.abs(newton * search.root.slope / search.root.value + 1) < 0.1)
    return jnp.where(converging & ~crawling, newton, jnp.where(bracketed, halfway, outward))


def solve(
    equation: Equation,
    guess: Array,
    scale: Array,
    tolerance: float,
    *,
    reach: Array = 1e60,
    max_steps: int = MAX_STEPS,
) -> Root:
    """`find_root`, with an `x` that is differentiable in whatever the equation closes over."""
    guess, scale, reach = lax.stop_gradient((guess, scale, reach))
    equation = jax.jit(equation)

    def search(_: object, start: Array) -> tuple[Array, Any]:
        root = find_root(equation, start, scale, tolerance, reach=reach, max_steps=max_steps)
        # custom_root wants floats in its auxiliary output.
        return root.x, (root.value, root.slope, root.extra, root.found.astype(float))

    x, (value, slope, extra, found) = lax.custom_root(
        lambda x: equation(x)[0],
        guess,
        search,
        lambda linear, change: change / linear(jnp.ones_like(change)),
        has_aux=True,
    )
    return Root(x, value, slope, extra, found > 0)


def first_integer(holds: Callable[[Array], Array], lowest: Array, highest: Array) -> Array:
    """The least whole number in [lowest, highest] from which on `holds`; else `highest`."""

    def halve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, high, steps = state
        middle = jnp.floor((low + high) / 2)
        yes = holds(middle)
        return jnp.where(yes, low, middle + 1), jnp.where(yes, middle, high), steps + 1

    start = (lowest, highest, jnp.int32(0))
    return lax.while_loop(lambda s: (s[0] < s[1]) & (s[2] < 64), halve, start)[1]
