"""One sweep of the stick-breaking model's sampler, for chains along the last axis.

The blocked Gibbs steps alone would crawl: given alpha the data pin each beta, and given both they
pin each gamma. So the sweep ends with Metropolis moves along those ridges. Every step's width
comes from the curvature of its target, and depends on nothing that the step changes.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, Real
from iwjax._core.threefry import as_uniform, threefry
from iwjax.records.stick_breaking.likelihood import GammaTerms, Units
from iwjax.records.stick_breaking.prior import StickBreakingPrior
from iwjax.records.stick_breaking.proposals import Noise
from iwjax.records.stick_breaking.sticks import (
    Measure,
    Values,
    drawn_labels,
    total,
    with_drawn_sticks,
    with_moved_atoms,
)

# A logistic step of this scale has the 2.4 standard deviations that suit a random walk.
_STRIDE = 1.3
_JOINT_MOVES = 4
_LAST_BIT = 1 << 12  # the lowest bit that a uniform keeps; setting it rules out 0


class Inputs(NamedTuple):
    """All that stays the same from sweep to sweep.

    Attributes:
        size: the number of units, without padding.
        anchor: a log time at which z is nearly independent of gamma in the posterior.
        log_z: a rough value of log z at the anchor.
    """

    units: Units
    prior: StickBreakingPrior
    size: Array
    anchor: Array
    log_z: Array

    @classmethod
    def of(cls, units: Units, prior: StickBreakingPrior) -> "Inputs":
        _, mean, deviation = units.outline()
        count = units.real.sum(0) * 1.0
        # At the last of n lower records, z is about n.
        log_z = jnp.zeros_like(count) if units.ranges else jnp.log(count)
        return cls(units, prior, count, mean - deviation, log_z)


class State(NamedTuple):
    """The present values of the parameters, and each unit's log-likelihood under them."""

    alpha: Values
    beta: Measure
    gamma: Measure
    log_likelihoods: Array

    @classmethod
    def of(cls, inputs: Inputs, alpha: Values, beta: Measure, gamma: Measure) -> "State":
        """Return the state with these parameters."""
        log_beta, terms = beta.of_units(beta.atoms.log), _gamma_terms(inputs, gamma)
        values = inputs.units.log_likelihoods(alpha.log, log_beta, terms)
        return cls(alpha, beta, gamma, lax.optimization_barrier(values))


def uniforms(words: Array, step: Array | int, count: int) -> Array:
    """Return (count, chains) draws strictly inside (0, 1), for keys of shape (2, chains).

    A draw depends on its key, its step and its row, and not on `count`.
    """
    rows = jnp.arange(count, dtype=np.uint32)[:, None]
    high, low = threefry((words[0], words[1]), (jnp.uint32(step), rows))
    return as_uniform((high, low | _LAST_BIT))


class Randomness(NamedTuple):
    """The random numbers of one sweep.

    `joint` has an entry for each joint move. The other fields are pairs, for beta and for gamma.
    """

    sticks: tuple[Noise, ...]
    atoms: tuple[Noise, ...]
    joint: tuple[Noise, ...]
    new_unit: Array
    labels: tuple[Array, Array]

    @staticmethod
    def size(inputs: Inputs) -> int:
        """Return how many uniforms one sweep of a chain needs."""
        return 2 * (4 * inputs.prior.atoms - 1 + _JOINT_MOVES + len(inputs.units.real))

    @classmethod
    def of(cls, inputs: Inputs, draws: Array) -> "Randomness":
        """Share out the uniforms. The labels' come last, so that padding changes no others."""
        atoms = inputs.prior.atoms
        ends = np.cumsum([atoms - 1, atoms - 1, atoms, atoms, _JOINT_MOVES])
        first, second, new_unit, labels = jnp.split(draws, np.cumsum([ends[-1], ends[-1], 2]))
        noise = Noise.of(first, second)

        def part(index: int | slice) -> Noise:
            return Noise(*(field[index] for field in noise))

        blocks = tuple(part(slice(*span)) for span in zip([0, *ends], ends[:-1], strict=False))
        joint = tuple(map(part, range(ends[-2], ends[-1])))
        return cls(blocks[:2], blocks[2:], joint, new_unit, (labels[::2], labels[1::2]))


def sweep(inputs: Inputs, state: State, random: Randomness) -> State:
    """Update the labels, the sticks and the atoms, and then make the joint moves."""
    if inputs.prior.atoms > 1:
        state = _relabel(inputs, state, random)
    state = _move_betas(inputs, state, random.atoms[0])
    state = _move_gammas(inputs, state, random.atoms[1])
    moves = (_move_alpha, _trade_alpha_for_beta, _scale_gammas_with_beta, _scale_gammas_with_alpha)
    for move, noise in zip(moves, random.joint, strict=True):
        state = lax.optimization_barrier(move(inputs, state, noise))
    return state


def _gamma_terms(inputs: Inputs, gamma: Measure) -> GammaTerms:
    return inputs.units.gamma_terms(*map(gamma.of_units, gamma.atoms))


def _relabel(inputs: Inputs, state: State, random: Randomness) -> State:
    """Draw the labels of beta, then those of gamma, and then both measures' sticks."""
    units, (alpha, beta, gamma, present) = inputs.units, state
    terms = lax.optimization_barrier(_gamma_terms(inputs, gamma))

    def beta_gain(atom: Values) -> Array:
        return units.log_likelihoods(alpha.log, atom.log, terms) - present

    beta = beta.with_labels(drawn_labels(beta, beta_gain, random.labels[0]), units.real)
    log_beta = beta.of_units(beta.atoms.log)
    relabelled = lax.optimization_barrier(units.log_likelihoods(alpha.log, log_beta, terms))

    def gamma_gain(atom: Values) -> Array:
        return units.log_likelihoods(alpha.log, log_beta, units.gamma_terms(*atom)) - relabelled

    gamma = gamma.with_labels(drawn_labels(gamma, gamma_gain, random.labels[1]), units.real)
    beta = with_drawn_sticks(beta, inputs.prior, random.sticks[0])
    return State.of(inputs, alpha, beta, with_drawn_sticks(gamma, inputs.prior, random.sticks[1]))


def _move_betas(inputs: Inputs, state: State, noise: Noise) -> State:
    """Move the atoms of beta. A unit's Fisher information on log beta is about gamma²."""
    gammas = inputs.units.real * state.gamma.of_units(state.gamma.atoms.value)
    return _move_atoms(inputs, state, "beta", state.beta.totals(gammas**2), noise)


def _move_gammas(inputs: Inputs, state: State, noise: Noise) -> State:
    return _move_atoms(
        inputs, state, "gamma", state.gamma.members * _gamma_information(inputs, state), noise
    )


def _gamma_information(inputs: Inputs, state: State) -> Array:
    """Return about a unit's Fisher information on log gamma, given alpha and beta."""
    return 2 + (state.alpha.log - inputs.log_z) ** 2


def _move_atoms(inputs: Inputs, state: State, name: str, information: Array, noise: Noise) -> State:
    """Move one measure's atoms, by steps that shrink as their Fisher `information` grows."""
    measure: Any = getattr(state, name)
    base = getattr(inputs.prior, name)

    def log_likelihoods(atoms: Values) -> Array:
        changed = state._replace(**{name: measure._replace(atoms=atoms)})
        return State.of(inputs, *changed[:3]).log_likelihoods

    width = _STRIDE * jax.lax.rsqrt(base.a + information)
    measure, values = with_moved_atoms(
        measure, base, log_likelihoods, state.log_likelihoods, width, noise
    )
    return state._replace(**{name: measure}, log_likelihoods=values)


def _move_alpha(inputs: Inputs, state: State, noise: Noise) -> State:
    step = _step(noise, inputs.prior.alpha.a + inputs.size)
    return _metropolis(inputs, state, noise, alpha=state.alpha.log + step)


def _trade_alpha_for_beta(inputs: Inputs, state: State, noise: Noise) -> State:
    """Move alpha and the betas to keep alpha beta^-gamma, at each cluster's mean gamma."""
    beta, prior = state.beta, inputs.prior
    gammas = beta.totals(inputs.units.real * state.gamma.of_units(state.gamma.atoms.value))
    inverse_gammas = lax.optimization_barrier(
        jnp.where(beta.members > 0, beta.members / gammas, 0.0)
    )
    step = _step(noise, prior.alpha.a + prior.beta.a * total(inverse_gammas**2) + 0.25)
    log_alpha, log_beta = state.alpha.log + step, beta.atoms.log + inverse_gammas * step
    return _metropolis(inputs, state, noise, alpha=log_alpha, beta=log_beta)


def _scale_gammas_with_beta(inputs: Inputs, state: State, noise: Noise) -> State:
    """Scale every gamma in use, and move the betas so that z at the anchor stays the same."""
    step, log_gamma = _scaled_gammas(inputs, state, noise)
    log_beta, in_use = state.beta.atoms.log, state.beta.members > 0
    log_beta += in_use * (log_beta + inputs.anchor) * lax.optimization_barrier(jnp.expm1(-step))
    log_jacobian = -step * total(in_use)
    return _metropolis(inputs, state, noise, log_jacobian, beta=log_beta, gamma=log_gamma)


def _scale_gammas_with_alpha(inputs: Inputs, state: State, noise: Noise) -> State:
    """Scale every gamma in use, and move alpha so as to keep the mean of log z at the anchor."""
    step, log_gamma = _scaled_gammas(inputs, state, noise)
    beta, gamma = state.beta, state.gamma
    pulls = gamma.of_units(gamma.atoms.value) * (beta.of_units(beta.atoms.log) + inputs.anchor)
    pull = total(jnp.where(inputs.units.real, pulls, 0.0)) / jnp.maximum(inputs.size, 1.0)
    log_alpha = state.alpha.log + pull * jnp.expm1(step)
    return _metropolis(inputs, state, noise, alpha=log_alpha, gamma=log_gamma)


def _scaled_gammas(inputs: Inputs, state: State, noise: Noise) -> tuple[Array, Array]:
    """Return a random step, and the log gammas after it is added to those in use."""
    in_use = state.gamma.members > 0
    step = _step(noise, inputs.prior.gamma.a * total(in_use) + 2 * inputs.size)
    return step, state.gamma.atoms.log + in_use * step


def _step(noise: Noise, information: Array) -> Array:
    """Return a random-walk step for a target whose variance is about 1 / `information`."""
    return lax.optimization_barrier(_STRIDE * noise.step * jax.lax.rsqrt(information))


def _metropolis(
    inputs: Inputs, state: State, noise: Noise, log_jacobian: Real = 0.0, **logs: Array
) -> State:
    """Accept or reject new logarithms for some of alpha and the two sets of atoms, together."""
    old = {"alpha": state.alpha, "beta": state.beta.atoms, "gamma": state.gamma.atoms}
    new = {name: Values.of(log) for name, log in logs.items()}

    def parts(atoms: dict[str, Values]) -> tuple[Values, Measure, Measure]:
        alpha, beta, gamma = (old | atoms).values()
        return alpha, state.beta._replace(atoms=beta), state.gamma._replace(atoms=gamma)

    values = State.of(inputs, *parts(new)).log_likelihoods
    log_ratio = log_jacobian + total(values - state.log_likelihoods)
    for name, atoms in new.items():
        change = atoms.log_prior_ratio(old[name], getattr(inputs.prior, name))
        log_ratio += change if name == "alpha" else total(change)
    passed = lax.optimization_barrier(noise.passes(log_ratio))
    kept = {name: atoms.where(passed, old[name]) for name, atoms in new.items()}
    return State(*parts(kept), jnp.where(passed, values, state.log_likelihoods))
