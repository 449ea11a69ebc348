"""Roots of increasing functions, such as a CDF minus a probability.

`find_root` is Newton's method with safeguards. Each evaluation shows on which side the root lies,
and so tightens a bracket around it. Newton's step is taken only if it stays inside the bracket and
is clearly shorter than the step before. Otherwise the search bisects the bracket or, if it has only
one end so far, strides towards the root in steps that grow fourfold. So it converges quadratically
near the root, and still finds it from a poor guess.

`newton` omits the bracket, for callers that have a good guess. Both solve an array of independent
equations at once, stop after a fixed number of steps at most, and report whether they converged.
Neither can be differentiated: pass the root to `_core.derivatives.implicit`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from iwjax._core.arrays import Array, Real

MAX_STEPS, NEWTON_STEPS = 150, 10
_GROWTH = 4.0
_STEEP = 100.0  # in `newton`, a larger derivative than this does not loosen the tolerance

# An equation maps (x, extra) to (value, derivative, extra). `extra` is any by-product that the
# caller wants back; each evaluation receives the one from the evaluation before.
Equation = Callable[[Array, Any], tuple[Array, Array, Any]]


class Root(NamedTuple):
    """The result of a search.

    Attributes:
        x: the root. It is one Newton step past the last evaluation, so more accurate than that.
        value: the equation's value at the last evaluation.
        slope: its derivative there.
        extra: its by-product there.
        found: whether the search converged.
    """

    x: Array
    value: Array
    slope: Array
    extra: Any
    found: Array


class _Search(NamedTuple):
    """The state of `find_root`.

    Attributes:
        root: the last evaluation, and the next point to try.
        below: the lower end of the bracket, or -inf until one is known.
        above: the upper end of the bracket, or inf.
        step: the last change in x.
        active: whether each element is still searching.
        steps: the number of evaluations so far.
    """

    root: Root
    below: Array
    above: Array
    step: Array
    active: Array
    steps: Array


def with_slope(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    """Return an elementwise function's value and its derivative at x."""
    return jax.jvp(function, (x,), (jnp.ones_like(x),))


def differentiated(function: Callable[[Array], tuple[Any, Any]]) -> Equation:
    """Make an `Equation` of an elementwise function that returns its value and an `extra`."""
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
    """Solve an increasing, elementwise equation to |value| <= tolerance.

    A bracket that has shrunk to the rounding error of x also counts as a solution. A value of NaN
    is taken to mean that the last step went too far.

    Args:
        equation: returns the value, the derivative and a by-product; see `Equation`.
        guess: the starting point, with an element for each equation.
        scale: the greatest length of the first step.
        tolerance: the largest acceptable |value|.
        extra: the by-product to pass to the first evaluation.
        reach: the distance from the guess at which the search gives up.
        is_gradient: whether the value is minus the gradient of a log density. If so, it is divided
            by the square root of its derivative, which puts the tolerance in standard deviations.
        max_steps: the greatest number of evaluations.
    """

    def advance(search: _Search) -> _Search:
        x = search.root.x
        value, derivative, extra = equation(x, search.root.extra)
        allowed = tolerance * jnp.sqrt(jnp.abs(derivative)) if is_gradient else tolerance
        is_far = jnp.abs(x - guess) >= reach
        return _advanced(
            search, Root(x, value, derivative, extra, jnp.abs(value) <= allowed), is_far, scale
        )

    zero = jnp.zeros_like(guess)
    start = Root(guess, zero, zero, extra, zero > 0)
    search = _Search(start, zero - jnp.inf, zero + jnp.inf, zero, zero == 0, jnp.int32(0))
    return lax.while_loop(lambda s: s.active.any() & (s.steps < max_steps), advance, search).root


@jax.jit  # so that it is traced once for all equations of one shape
def _advanced(search: _Search, latest: Root, is_far: Array, scale: Real) -> _Search:
    """Return the state after the `latest` evaluation: tighten the bracket, and choose a step."""
    x, value, derivative = latest[:3]
    too_high = jnp.where(jnp.isnan(value), search.step > 0, value > 0)
    below, above = jnp.where(too_high, search.below, x), jnp.where(too_high, x, search.above)
    newton = -value / derivative
    usable = (
        (derivative > 0) & (derivative < jnp.inf) & (x + newton >= below) & (x + newton <= above)
    )
    solved = latest.found & jnp.isfinite(value)
    collapsed = above - below <= 1e-15 * jnp.abs(x)
    stop = solved | collapsed | is_far

    # Take Newton's step while it shrinks fast. Otherwise bisect, or stride on to find a bracket.
    first, last = search.steps == 0, jnp.abs(search.step)
    converging = usable & (jnp.abs(newton) <= jnp.where(first, scale, 0.6 * last))
    stride = jnp.where(first, scale, _GROWTH * last)
    bracketed = jnp.isfinite(below) & jnp.isfinite(above)
    # On an exponential, Newton's steps all have one length, however far off the root is. Taking
    # them would keep the strides from growing, so two nearly equal ones in a row are refused.
    crawling = ~bracketed & (jnp.abs(newton * search.root.slope / search.root.value + 1) < 0.1)
    cautious = jnp.where(bracketed, below / 2 + above / 2 - x, jnp.where(too_high, -stride, stride))
    step = jnp.where(converging & ~crawling, newton, cautious)
    step = jnp.where(stop, jnp.where(solved & usable, newton, 0.0), step)

    root = latest._replace(x=x + step, found=solved | (collapsed & ~jnp.isnan(value)))
    if jnp.ndim(x):  # the elements that are done wait for the rest
        root = jax.tree.map(lambda new, old: jnp.where(search.active, new, old), root, search.root)
    active = search.active & ~stop & jnp.isfinite(step)
    return _Search(root, below, above, step, active, search.steps + 1)


def newton(equation: Equation, guess: Array, scale: Real, tolerance: Real, extra: Array) -> Root:
    """Solve an increasing equation from a good guess, by a few Newton steps and no bracket.

    Its compiled program is a third of the size of `find_root`'s. No step is longer than `scale`. It
    stops when every element has |value| <= tolerance * √derivative, from where the last step leaves
    x within about tolerance² of the root. So `found` is one flag for all the elements. `extra` must
    be one array with the shape of the guess.
    """

    def advance(state: tuple[Root, Array, Array]) -> tuple[Root, Array, Array]:
        root, steps, last = state
        value, derivative, extra = equation(root.x, root.extra)
        allowed = tolerance**2 * jnp.minimum(derivative, _STEEP)
        # Beyond a bound the equation is flat, and full steps would jump to and fro, so a step that
        # turns back is halved. Near the root they stay full, as the callers' error estimates
        # assume.
        has_jumped = (value * last > 0) & (value**2 > 100 * allowed)
        longest = jnp.where(has_jumped, jnp.abs(last) / 2, scale)
        step = jnp.clip(-value / jnp.maximum(derivative, 1e-300), -longest, longest)
        is_far = value**2 > allowed
        return Root(root.x + step, value, derivative, extra, ~jnp.any(is_far)), steps + 1, step

    first = Root(guess, extra, extra, extra, jnp.bool_(False))
    start: tuple[Root, Array, Array] = first, jnp.int32(0), jnp.zeros_like(guess)
    return lax.while_loop(lambda s: ~s[0].found & (s[1] < NEWTON_STEPS), advance, start)[0]


def first_integer(holds: Callable[[Array], Array], lowest: Array, highest: Array) -> Array:
    """Return the least whole number in [lowest, highest] at which `holds` is true, by bisection.

    `holds` must be false up to some number and true from there on. If it is never true, the result
    is `highest`.
    """

    def halve(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, high, steps = state
        middle = jnp.floor((low + high) / 2)
        yes = holds(middle)
        return jnp.where(yes, low, middle + 1), jnp.where(yes, middle, high), steps + 1

    start: tuple[Array, Array, Array] = lowest, highest, jnp.int32(0)
    return lax.while_loop(lambda s: (s[0] < s[1]) & (s[2] < 64), halve, start)[1]
