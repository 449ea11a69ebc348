"""`stick_breaking`: runs the blocked Gibbs sampler's chains, and judges whether they agree."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array, is_traced
from iwjax._core.checks import Rule, all_hold, as_whole, enforce
from iwjax._core.derivatives import refuse_derivatives
from iwjax._core.keys import Keys
from iwjax._core.status import Status, raise_if_single, warn
from iwjax._core.struct import batch_shape
from iwjax._runtime import batched
from iwjax.data.sample import Sample, check_sample
from iwjax.inference.samplers.diagnostics import split_rhat
from iwjax.records.stick_breaking.batch_last import batch_last, repeated
from iwjax.records.stick_breaking.gibbs import Model, Randomness, State, sweep, uniforms
from iwjax.records.stick_breaking.likelihood import Units, fits
from iwjax.records.stick_breaking.posterior import NAMES, Chains, StickBreakingPosterior
from iwjax.records.stick_breaking.prior import StickBreakingPrior
from iwjax.records.stick_breaking.sticks import Measure, Values

_LARGEST_RHAT = 1.05
_MOST_UNITS = 1_000_000

_LONG = 1 << 23  # elements times sweeps, beyond which optimised code repays its compiling


class _Run(NamedTuple):
    chains: int
    warmup: int
    draws: int
    units: int


def stick_breaking(
    sample: Sample,
    prior: StickBreakingPrior,
    *,
    key: Any,
    draws: int = 1000,
    chains: int = 4,
    warmup: int = 500,
    units: int | None = None,
) -> StickBreakingPosterior:
    """The posterior of Seo and Kim's (2014) stick-breaking model, from records or any sample.

    If the chains disagree, one data set gives an `AnswerWarning`. In a batch, or under a
    transform, it gets a non-zero `status` and NaN for every answer.

    Args:
        sample: with whole counts. Its batch axes and the prior's broadcast together.
        prior: a `StickBreakingPrior`.
        key: a JAX key or an integer seed.
        draws, chains, warmup: each chain makes `warmup` sweeps, and then `draws` that are kept.
        units: the most units in any data set. It is needed only under a transform that traces
            the counts, and only if it exceeds the rows.
    """
    check_sample(sample)
    if not isinstance(prior, StickBreakingPrior):
        raise ValueError(f"prior must be a StickBreakingPrior, not {prior!r}")
    run = _Run(
        as_whole(chains, "chains", 1),
        as_whole(warmup, "warmup", 0),
        as_whole(draws, "draws", 8),
        _unit_count(sample, units),
    )
    data = refuse_derivatives((sample, prior))
    keys, sweeps = Keys.of(key, batch_shape(data)), run.warmup + run.draws
    size = run.chains * max(run.units * prior.atoms, run.draws // 4)
    found, status = batched(
        _sample, *data, keys, options=(run,), size=size, is_long=sweeps * size > _LONG
    )
    posterior = StickBreakingPosterior.of(sample, prior, found, status)
    if not posterior.batch_shape and not is_traced(status):
        if status != Status.CHAINS_DISAGREE:
            raise_if_single(status)
        warn(status != Status.OK, Status.CHAINS_DISAGREE.message)
    return posterior


def _unit_count(sample: Sample, given: int | None) -> int:
    count = sample.count
    if is_traced(count):
        return count.shape[-1] if given is None else as_whole(given, "units", 1)
    count = np.asarray(count)
    complaint = "each unit has parameters of its own, so count must be a whole number, not {}"
    enforce([Rule(count == np.floor(count), complaint, (count,))], rows=True)
    needed = int(count.sum(-1).max(initial=1))
    if needed > _MOST_UNITS:
        raise ValueError(f"The sample has {needed} units; the sampler takes {_MOST_UNITS} at most.")
    return needed if given is None else as_whole(given, "units", needed)


def _sample(
    sample: Sample, prior: StickBreakingPrior, keys: Keys, run: _Run
) -> tuple[Chains, Array]:
    units = Units.of(sample, run.units)
    words = jax.random.key_data(jax.random.split(keys.key, run.chains)).T
    each = repeated(Model.of(units, prior), run.chains), words
    kept, unit_sums, log_likelihoods = batch_last(lambda both: _run_chains(both[0], both[1], run))(
        each
    )

    kept = kept.transpose(1, 2, 0)
    rhat = _split_rhat(kept)
    log_alpha, log_beta, log_gamma, *clusters = kept
    draws = dict(zip(NAMES, (*jnp.exp(kept[:3]), *clusters), strict=True))
    unit_sums = jnp.where(units.real, unit_sums.sum(-1), 0.0)
    row_sums = jnp.zeros((2, len(sample.count))).at[:, units.row].add(unit_sums)
    row_means = row_sums / (sample.count * run.chains * run.draws)
    found = Chains(draws, log_alpha - draws["gamma"] * log_beta, rhat, row_means)

    agree = (rhat <= _LARGEST_RHAT).all() & jnp.isfinite(log_likelihoods).all()
    status = jnp.select(
        [~(all_hold(sample.rules()) & all_hold(prior.rules())), ~fits(sample, run.units), ~agree],
        [int(Status.INVALID), int(Status.TOO_MANY_UNITS), int(Status.CHAINS_DISAGREE)],
    )
    return found, status


def _run_chains(model: Model, words: Array, run: _Run) -> tuple[Array, Array, Array]:
    """Each kept sweep's `NAMES`, the first three in logs; and sums of each unit's parameters."""

    def advance(step: Array, carried: tuple[Any, ...]) -> tuple[Any, ...]:
        state, draws, kept, unit_sums = carried
        random = Randomness.of(model, draws)
        state = sweep(model, state, random)
        measures = state.beta, state.gamma
        new_unit = [m.draw(uniform) for m, uniform in zip(measures, random.new_unit, strict=True)]
        clusters = [(m.members > 0).sum(0, dtype=np.float64) for m in measures]
        # The warm-up keeps writing to the first row, until the first draw takes its place.
        row = jnp.maximum(step - run.warmup, 0)
        kept = kept.at[row].set(jnp.stack([state.alpha.log, *new_unit, *clusters]))
        own = jnp.stack([m.of_units(m.atoms.value) for m in measures])
        # Drawn a sweep ahead, or XLA would run the generator again for each use of a draw.
        draws = uniforms(words, step + 2, len(draws))
        return state, draws, kept, jnp.where(row > 0, unit_sums, 0.0) + own

    first = uniforms(words, 1, Randomness.size(model))
    kept = jnp.zeros((run.draws, len(NAMES), words.shape[-1]))
    start = _start(model, words), first, kept, jnp.zeros((2, *model.units.real.shape))
    state, _, kept, unit_sums = lax.fori_loop(0, run.warmup + run.draws, advance, start)
    return kept, unit_sums, state.log_likelihoods


def _start(model: Model, words: Array) -> State:
    """Scattered, with one to four clusters, yet with z <= 1 and nothing far above its prior."""
    prior, units = model.prior, model.units
    draws = uniforms(words, 0, 5 + 2 * len(units.real))
    scatter = 2 * draws[:3] - 1
    least, _, deviation = units.outline()
    gamma = (prior.gamma.a + model.size) / (prior.gamma.b + model.size * deviation + 1)
    gamma *= jnp.exp(scatter[0])
    log_alpha = jnp.log(prior.alpha.a / prior.alpha.b) + scatter[1]
    highest = jnp.log(prior.beta.a / prior.beta.b) + 1 + scatter[2]
    log_beta = jnp.minimum(log_alpha / gamma - least, highest)
    log_alpha = jnp.minimum(log_alpha, gamma * (log_beta + least))

    def measure(log_value: Array, index: int) -> Measure:
        logs = jnp.broadcast_to(log_value, (prior.atoms, len(log_value)))
        halves = jnp.full_like(logs[1:], 0.5)
        clusters = jnp.ceil(min(prior.atoms, 4) * draws[3 + index])
        labels = (clusters * draws[5 + index :: 2]).astype(np.int32)
        return Measure(Values.of(logs), halves, halves, labels, np.zeros(())).with_labels(
            labels, units.real
        )

    return State.of(model, Values.of(log_alpha), measure(log_beta, 0), measure(jnp.log(gamma), 1))


def _split_rhat(kept: Array) -> Array:
    """For each variable, over the two halves of every chain. A constant has 1."""
    is_constant = (kept == kept[:, :1, :1]).all((1, 2)) & (np.arange(len(kept)) >= 3)
    return jnp.where(is_constant, 1.0, split_rhat(kept))
