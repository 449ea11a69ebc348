"""Markov chains from BlackJAX's kernels, on the whitened posterior of one data set."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from blackjax.adaptation.step_size import dual_averaging_adaptation
from blackjax.mcmc import nuts, random_walk
from jax import lax

from iwjax._core.arrays import Array
from iwjax._core.keys import Keys
from iwjax._core.status import Status
from iwjax.inference.problem import Problem, Whitened
from iwjax.inference.samplers.diagnostics import worst_mixing
from iwjax.inference.samplers.draws import LEAST_ESS, MOST_RHAT
from iwjax.inference.samplers.runs import Run

LogDensity = Callable[[Array], Array]

_LEAST_WARM_UP = 100
# A whitened posterior turns a trajectory back within a few steps.
_MOST_DOUBLINGS = 7
_STEPS_IN_DRAW = 5


class _Kernel(NamedTuple):
    """`noise` makes the randomness for an array of transitions at once, which is much faster.

    `move` maps one transition's noise, a state and a step size to the next state, the
    acceptance rate, and whether the transition diverged.
    """

    start: Callable[[Array], Any]
    noise: Callable[[jax.Array, tuple[int, ...]], Any]
    move: Callable[[Any, Any, Array], tuple[Any, Array, Array]]
    first_step: float
    target_acceptance: float


def _with_forward_gradient(log_density: LogDensity) -> LogDensity:
    """BlackJAX differentiates in reverse, which the likelihood's loop over gaps does not allow."""

    def twice(position: Array) -> tuple[Array, Array]:
        value = log_density(position)
        return value, value

    def derivative(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
        gradient, value = jax.jacfwd(twice, has_aux=True)(*primals)
        return value, (gradient * tangents[0]).sum()

    differentiable = jax.custom_jvp(log_density)
    differentiable.defjvp(derivative)
    return differentiable


def _nuts(log_density: LogDensity, dimensions: int) -> _Kernel:
    log_density, kernel = _with_forward_gradient(log_density), nuts.build_kernel()

    def move(key: jax.Array, state: Any, step: Array) -> tuple[Any, Array, Array]:
        state, info = kernel(key, state, log_density, step, jnp.ones(dimensions), _MOST_DOUBLINGS)
        return state, info.acceptance_rate, info.is_divergent

    return _Kernel(lambda x: nuts.init(x, log_density), jax.random.split, move, 1.0, 0.85)


def _random_walk(log_density: LogDensity, dimensions: int) -> _Kernel:
    """Steps of nearly one length, in any direction, mix faster than normal ones: few are tiny."""

    def noise(key: jax.Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
        sizes, (first, second) = (*shape, _STEPS_IN_DRAW), jax.random.split(key)
        direction = jax.random.normal(first, (*sizes, dimensions), np.float64)
        stretch, test = jax.random.uniform(second, (2, *sizes), np.float64)
        length = (0.6 + 0.8 * stretch) / jnp.linalg.norm(direction, axis=-1)
        return length[..., None] * direction, test

    def move(noise: tuple[Array, Array], state: Any, step: Array) -> tuple[Any, Array, Array]:
        def walk(state: Any, noise: tuple[Array, Array]) -> tuple[Any, Array]:
            def decide(_: Any, log_ratio: Array, old: Any, new: Any) -> tuple[Any, Any]:
                acceptance = jnp.minimum(jnp.exp(log_ratio), 1.0)
                accept = noise[1] < acceptance
                kept = jax.tree.map(lambda *both: jnp.where(accept, *both), new, old)
                return kept, (accept, acceptance, None)

            transition = random_walk.rmh_proposal(
                log_density, lambda _, position: position + step * noise[0], ratio, decide
            )
            state, _, acceptance = transition(jax.random.key(0), state)  # the key goes unused
            return state, acceptance

        state, acceptances = lax.scan(walk, state, noise)
        return state, acceptances.mean(), jnp.bool_(False)

    ratio = random_walk.proposal.compute_asymmetric_acceptance_ratio(
        random_walk.build_rmh_transition_energy(None)
    )
    return _Kernel(lambda x: random_walk.init(x, log_density), noise, move, 2.0, 0.32)


_KERNELS = {"nuts": _nuts, "rwmh": _random_walk}


def _coarse(log_step: Array) -> Array:
    """Adaptation amplifies rounding, which varies with the batch. Coarse steps forget it."""
    return jnp.exp(jnp.round(32 * log_step) / 32)


def _run_chains(
    kernel: _Kernel, key: jax.Array, starts: Array, draws: int
) -> tuple[Array, Array, Array]:
    """Positions, acceptance rates and divergences, of axes (chains, draws, ...).

    The chains tune one step size together. One loop serves warm-up and sampling, which halves
    the compilation.
    """
    warm_up = max(_LEAST_WARM_UP, draws // 10)
    begin, adapt, _ = dual_averaging_adaptation(kernel.target_acceptance, gamma=0.2)

    def advance(carry: tuple[Any, Any], inputs: tuple[Array, Any]) -> tuple[Any, Any]:
        (states, tuning), (is_warming, noise) = carry, inputs
        step = _coarse(jnp.where(is_warming, tuning.log_step_size, tuning.log_step_size_avg))
        states, acceptance, divergent = jax.vmap(kernel.move, (0, 0, None))(noise, states, step)
        tuned = adapt(tuning, acceptance.mean())
        tuning = jax.tree.map(lambda *both: jnp.where(is_warming, *both), tuned, tuning)
        return (states, tuning), (states.position, acceptance, divergent)

    # BlackJAX shrinks toward ten times the first step, for want of a good one.
    tuning = begin(kernel.first_step)._replace(mu=jnp.log(kernel.first_step))
    inputs = np.arange(warm_up + draws) < warm_up, kernel.noise(key, (warm_up + draws, len(starts)))
    trace = lax.scan(advance, (jax.vmap(kernel.start)(starts), tuning), inputs)[1]
    return jax.tree.map(lambda leaf: leaf[warm_up:].swapaxes(0, 1), trace)


def run_chains(
    posterior: Whitened, key: jax.Array, method: str, chains: int, draws: int
) -> tuple[Array, Array, Array]:
    """Return positions, acceptance rates and divergences, of axes (chains, draws, ...)."""
    start_key, chain_key = jax.random.split(key)
    # Chains that start apart can disagree, which is what R-hat looks for.
    starts = jax.random.uniform(start_key, (chains, posterior.dimensions), np.float64, -2.0, 2.0)
    kernel = _KERNELS[method](posterior.log_density, posterior.dimensions)
    return _run_chains(kernel, chain_key, starts, draws)


def chain_draws(problem: Problem, keys: Keys, method: str, chains: int, draws: int) -> Run:
    """Run the chains for one data set, and judge whether they have mixed."""
    posterior, (chain_key, draw_key) = problem.whitened(), jax.random.split(keys.key)
    positions, acceptance, divergent = run_chains(posterior, chain_key, method, chains, draws)
    parameters, monitored = posterior.draws(draw_key, positions)
    rhat, ess, ess_tail = worst_mixing(monitored)
    mixed = (rhat <= MOST_RHAT) & (jnp.minimum(ess, ess_tail) >= LEAST_ESS)
    troubles = [int(Status.POOR_MIXING), int(Status.DIVERGENT)]
    run = Run.of(
        parameters,
        jnp.select([~mixed, divergent.any()], troubles, int(Status.OK)),
        rhat=rhat,
        ess=ess,
        ess_tail=ess_tail,
        acceptance=acceptance.mean(),
        divergences=divergent.sum() if method == "nuts" else jnp.nan,
    )
    return run._replace(divergent=divergent.ravel() if method == "nuts" else None)
