"""Roots of increasing functions, by bisection with Newton steps inside the bracket."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iwjax._core.arrays import Array, Real

MAX_STEPS, NEWTON_STEPS = 150, 10
_GROWTH = 4.0
_STEEP = 100.0  # a slope past which the value itself must be small too

# Maps x, and the `extra` of the evaluation before, to the value, the slope and a new `extra`.
Equation = Callable[[Array, Any], tuple[Array, Array, Any]]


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


def with_slope(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    """An elementwise function's value and derivative."""
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


def differentiated(function: Callable[[Array], tuple[Any, Any]]) -> Equation:
    """The equation of an elementwise function that gives its value and its `extra`."""
    return lambda x, _: jax.jvp(function, (x,), (jnp.ones_like(x),), has_aux=True)


def find_root(
    equation: Equation,
    guess: Array,
    scale: Real,
    tolerance: float,
    *,
    extra: Any = None,
    reach: Real = 1e60,
    is_gradient: bool = False,
    max_steps: int = MAX_STEPS,
) -> Root:
    """Solve an increasing, elementwise equation to |value| <= tolerance. Not differentiable.

    Steps start no longer than `scale` and grow until the root is bracketed; the search gives up
    at `reach` from the guess. For the gradient of a log density, `is_gradient` measures the
    value in standard deviations. A NaN counts as a step that went too far.
    """

    def advance(search: _Search) -> _Search:
        x = search.root.x
        value, slope, extra = equation(x, search.root.extra)
        allowed = tolerance * jnp.sqrt(jnp.abs(slope)) if is_gradient else tolerance
        is_far = jnp.abs(x - guess) >= reach
        return _advanced(
            search, Root(x, value, slope, extra, jnp.abs(value) <= allowed), is_far, scale
        )

    zero = jnp.zeros_like(guess)
    start = Root(guess, zero, zero, extra, zero > 0)
    search = _Search(start, zero - jnp.inf, zero + jnp.inf, zero, zero == 0, jnp.int32(0))
    return lax.while_loop(lambda s: s.active.any() & (s.steps < max_steps), advance, search).root


@jax.jit  # so that it is traced once for all equations of one shape
def _advanced(search: _Search, latest: Root, is_far: Array, scale: Real) -> _Search:
    x, value, slope = latest[:3]
    too_high = jnp.where(jnp.isnan(value), search.step > 0, value > 0)
    below, above = jnp.where(too_high, search.below, x), jnp.where(too_high, x, search.above)
    newton = -value / slope
    usable = (slope > 0) & (slope < jnp.inf) & (x + newton >= below) & (x + newton <= above)
    solved = latest.found & jnp.isfinite(value)
    pinched = above - below <= 1e-15 * jnp.abs(x)
    stop = solved | pinched | is_far

    # Newton's step while it shrinks fast; otherwise halve the bracket, or look further for one.
    first, last = search.steps == 0, jnp.abs(search.step)
    converging = usable & (jnp.abs(newton) <= jnp.where(first, scale, 0.6 * last))
    stride = jnp.where(first, scale, _GROWTH * last)
    bracketed = jnp.isfinite(below) & jnp.isfinite(above)
    # Down an exponential Newton's steps keep one size, and taking them would stunt the strides.
    crawling = ~bracketed & (jnp.abs(newton * search.root.slope / search.root.value + 1) < 0.1)
    cautious = jnp.where(bracketed, below / 2 + above / 2 - x, jnp.where(too_high, -stride, stride))
    step = jnp.where(converging & ~crawling, newton, cautious)
    step = jnp.where(stop, jnp.where(solved & usable, newton, 0.0), step)

    root = latest._replace(x=x + step, found=solved | (pinched & ~jnp.isnan(value)))
    if jnp.ndim(x):  # the elements that are done wait for the rest
        root = jax.tree.map(lambda new, old: jnp.where(search.active, new, old), root, search.root)
    active = search.active & ~stop & jnp.isfinite(step)
    return _Search(root, below, above, step, active, search.steps + 1)


def newton(equation: Equation, guess: Array, scale: Real, tolerance: Real, extra: Array) -> Root:
    """`find_root` for a good guess: a few steps no longer than `scale`, and no bracket.

    It is a third of the program. It stops at |value| <= tolerance * √slope, from where the last
    step leaves x within about tolerance². `extra` is one array, like the guess.
    """

    def advance(state: tuple[Root, Array, Array]) -> tuple[Root, Array, Array]:
        root, steps, last = state
        value, slope, extra = equation(root.x, root.extra)
        allowed = tolerance**2 * jnp.minimum(slope, _STEEP)
        # Beyond a bound the equation is flat, and whole steps would jump to and fro. Near the root
        # they stay whole, as the callers' estimates of the error assume.
        has_jumped = (value * last > 0) & (value**2 > 100 * allowed)
        longest = jnp.where(has_jumped, jnp.abs(last) / 2, scale)
        step = jnp.clip(-value / jnp.maximum(slope, 1e-300), -longest, longest)
        is_far = value**2 > allowed
        return Root(root.x + step, value, slope, extra, ~jnp.any(is_far)), steps + 1, step

    first = Root(guess, extra, extra, extra, jnp.bool_(False))
    start: tuple[Root, Array, Array] = first, jnp.int32(0), jnp.zeros_like(guess)
    return lax.while_loop(lambda s: ~s[0].found & (s[1] < NEWTON_STEPS), advance, start)[0]


def first_integer(holds: Callable[[Array], Array], lowest: Array, highest: Array) -> Array:
    """The least whole number in [lowest, highest] from which on `holds`; else `highest`."""

    def halve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, high, steps = state
        middle = jnp.floor((low + high) / 2)
        yes = holds(middle)
        return jnp.where(yes, low, middle + 1), jnp.where(yes, middle, high), steps + 1

    start = (lowest, highest, jnp.int32(0))
    return lax.while_loop(lambda s: (s[0] < s[1]) & (s[2] < 64), halve, start)[1]
