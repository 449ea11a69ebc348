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
_LAST_BIT = 1 << 12  # of those that a uniform keeps


class Model(NamedTuple):
    """`anchor` is a log time at which z is nearly independent of gamma, and near exp(`log_z`)."""

    units: Units
    prior: StickBreakingPrior
    size: Array
    anchor: Array
    log_z: Array

    @classmethod
    def of(cls, units: Units, prior: StickBreakingPrior) -> "Model":
        _, mean, deviation = units.outline()
        count = units.real.sum(0) * 1.0
        # At the last of n lower records, z is about n.
        log_z = jnp.zeros_like(count) if units.ranges else jnp.log(count)
        return cls(units, prior, count, mean - deviation, log_z)


class State(NamedTuple):
    alpha: Values
    beta: Measure
    gamma: Measure
    log_likelihoods: Array

    @classmethod
    def of(cls, model: Model, alpha: Values, beta: Measure, gamma: Measure) -> "State":
        log_beta, terms = beta.of_units(beta.atoms.log), _gamma_terms(model, gamma)
        values = model.units.log_likelihoods(alpha.log, log_beta, terms)
        return cls(alpha, beta, gamma, lax.optimization_barrier(values))


def uniforms(words: Array, step: Array | int, count: int) -> Array:
    """(count, chains) draws strictly inside (0, 1), for keys of shape (2, chains).

    A draw depends on its key, its step and its row, and not on `count`.
    """
    rows = jnp.arange(count, dtype=np.uint32)[:, None]
    high, low = threefry((words[0], words[1]), (jnp.uint32(step), rows))
    return as_uniform((high, low | _LAST_BIT))


class Randomness(NamedTuple):
    """All that one sweep uses. Each pair is for beta and for gamma."""

    sticks: tuple[Noise, ...]
    atoms: tuple[Noise, ...]
    joint: tuple[Noise, ...]
    new_unit: Array
    labels: tuple[Array, Array]

    @staticmethod
    def size(model: Model) -> int:
        """How many uniforms a chain needs."""
        return 2 * (4 * model.prior.atoms - 1 + _JOINT_MOVES + len(model.units.real))

    @classmethod
    def of(cls, model: Model, draws: Array) -> "Randomness":
        """The units' draws come last, so that padding changes nobody else's."""
        atoms = model.prior.atoms
        ends = np.cumsum([atoms - 1, atoms - 1, atoms, atoms, _JOINT_MOVES])
        first, second, new_unit, labels = jnp.split(draws, np.cumsum([ends[-1], ends[-1], 2]))
        noise = Noise.of(first, second)

        def part(index: int | slice) -> Noise:
            return Noise(*(field[index] for field in noise))

        blocks = tuple(part(slice(*span)) for span in zip([0, *ends], ends[:-1], strict=False))
        joint = tuple(map(part, range(ends[-2], ends[-1])))
        return cls(blocks[:2], blocks[2:], joint, new_unit, (labels[::2], labels[1::2]))


def sweep(model: Model, state: State, random: Randomness) -> State:
    if model.prior.atoms > 1:
        state = _relabel(model, state, random)
    state = _move_betas(model, state, random.atoms[0])
    state = _move_gammas(model, state, random.atoms[1])
    moves = (_move_alpha, _trade_alpha_for_beta, _turn_with_beta, _turn_with_alpha)
    for move, noise in zip(moves, random.joint, strict=True):
        state = lax.optimization_barrier(move(model, state, noise))
    return state


def _gamma_terms(model: Model, gamma: Measure) -> GammaTerms:
    return model.units.gamma_terms(*map(gamma.of_units, gamma.atoms))


def _relabel(model: Model, state: State, random: Randomness) -> State:
    units, (alpha, beta, gamma, present) = model.units, state
    terms = lax.optimization_barrier(_gamma_terms(model, gamma))

    def beta_gain(atom: Values) -> Array:
        return units.log_likelihoods(alpha.log, atom.log, terms) - present

    beta = beta.with_labels(drawn_labels(beta, beta_gain, random.labels[0]), units.real)
    log_beta = beta.of_units(beta.atoms.log)
    relabelled = lax.optimization_barrier(units.log_likelihoods(alpha.log, log_beta, terms))

    def gamma_gain(atom: Values) -> Array:
        return units.log_likelihoods(alpha.log, log_beta, units.gamma_terms(*atom)) - relabelled

    gamma = gamma.with_labels(drawn_labels(gamma, gamma_gain, random.labels[1]), units.real)
    beta = with_drawn_sticks(beta, model.prior, random.sticks[0])
    return State.of(model, alpha, beta, with_drawn_sticks(gamma, model.prior, random.sticks[1]))


def _move_betas(model: Model, state: State, noise: Noise) -> State:
    gammas = model.units.real * state.gamma.of_units(state.gamma.atoms.value)
    return _move_atoms(model, state, "beta", state.beta.totals(gammas**2), noise)


def _move_gammas(model: Model, state: State, noise: Noise) -> State:
    return _move_atoms(model, state, "gamma", state.gamma.members * _leverage(model, state), noise)


def _leverage(model: Model, state: State) -> Array:
    """A unit's information on log gamma, given alpha and beta."""
    return 2 + (state.alpha.log - model.log_z) ** 2


def _move_atoms(model: Model, state: State, name: str, information: Array, noise: Noise) -> State:
    measure: Any = getattr(state, name)
    base = getattr(model.prior, name)

    def log_likelihoods(atoms: Values) -> Array:
        changed = state._replace(**{name: measure._replace(atoms=atoms)})
        return State.of(model, *changed[:3]).log_likelihoods

    width = _STRIDE * jax.lax.rsqrt(base.a + information)
    measure, values = with_moved_atoms(
        measure, base, log_likelihoods, state.log_likelihoods, width, noise
    )
    return state._replace(**{name: measure}, log_likelihoods=values)


def _move_alpha(model: Model, state: State, noise: Noise) -> State:
    step = _step(noise, model.prior.alpha.a + model.size)
    return _judge(model, state, noise, alpha=state.alpha.log + step)


def _trade_alpha_for_beta(model: Model, state: State, noise: Noise) -> State:
    """Keep alpha beta^-gamma, for the mean gamma of each beta's units."""
    beta, prior = state.beta, model.prior
    gammas = beta.totals(model.units.real * state.gamma.of_units(state.gamma.atoms.value))
    slopes = lax.optimization_barrier(jnp.where(beta.members > 0, beta.members / gammas, 0.0))
    step = _step(noise, prior.alpha.a + prior.beta.a * total(slopes**2) + 0.25)
    log_alpha, log_beta = state.alpha.log + step, beta.atoms.log + slopes * step
    return _judge(model, state, noise, alpha=log_alpha, beta=log_beta)


def _turn_with_beta(model: Model, state: State, noise: Noise) -> State:
    """Scale every gamma in use, and let the betas keep z at the anchor."""
    step, log_gamma = _scaled_gammas(model, state, noise)
    log_beta, in_use = state.beta.atoms.log, state.beta.members > 0
    log_beta += in_use * (log_beta + model.anchor) * lax.optimization_barrier(jnp.expm1(-step))
    log_jacobian = -step * total(in_use)
    return _judge(model, state, noise, log_jacobian, beta=log_beta, gamma=log_gamma)


def _turn_with_alpha(model: Model, state: State, noise: Noise) -> State:
    """Scale every gamma in use, and let alpha keep the mean of log z at the anchor."""
    step, log_gamma = _scaled_gammas(model, state, noise)
    beta, gamma = state.beta, state.gamma
    pulls = gamma.of_units(gamma.atoms.value) * (beta.of_units(beta.atoms.log) + model.anchor)
    pull = total(jnp.where(model.units.real, pulls, 0.0)) / jnp.maximum(model.size, 1.0)
    log_alpha = state.alpha.log + pull * jnp.expm1(step)
    return _judge(model, state, noise, alpha=log_alpha, gamma=log_gamma)


def _scaled_gammas(model: Model, state: State, noise: Noise) -> tuple[Array, Array]:
    in_use = state.gamma.members > 0
    step = _step(noise, model.prior.gamma.a * total(in_use) + 2 * model.size)
    return step, state.gamma.atoms.log + in_use * step


def _step(noise: Noise, information: Array) -> Array:
    return lax.optimization_barrier(_STRIDE * noise.step * jax.lax.rsqrt(information))


def _judge(
    model: Model, state: State, noise: Noise, log_jacobian: Real = 0.0, **logs: Array
) -> State:
    """The Metropolis test of new logarithms for some of alpha and the two sets of atoms."""
    old = {"alpha": state.alpha, "beta": state.beta.atoms, "gamma": state.gamma.atoms}
    new = {name: Values.of(log) for name, log in logs.items()}

    def parts(atoms: dict[str, Values]) -> tuple[Values, Measure, Measure]:
        alpha, beta, gamma = (old | atoms).values()
        return alpha, state.beta._replace(atoms=beta), state.gamma._replace(atoms=gamma)

    values = State.of(model, *parts(new)).log_likelihoods
    log_ratio = log_jacobian + total(values - state.log_likelihoods)
    for name, atoms in new.items():
        change = atoms.log_prior_ratio(old[name], getattr(model.prior, name))
        log_ratio += change if name == "alpha" else total(change)
    passed = lax.optimization_barrier(noise.passes(log_ratio))
    kept = {name: atoms.where(passed, old[name]) for name, atoms in new.items()}
    return State(*parts(kept), jnp.where(passed, values, state.log_likelihoods))
