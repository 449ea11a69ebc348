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
from iwjax.records.model import ExponentiatedModel
from iwjax.records.stick_breaking.batch_last import batch_last, repeated
from iwjax.records.stick_breaking.draws import NAMES, PARAMETERS, Chains, Clusters
from iwjax.records.stick_breaking.gibbs import Inputs, Randomness, State, sweep, uniforms
from iwjax.records.stick_breaking.likelihood import Units, fits
from iwjax.records.stick_breaking.posterior import StickBreakingPosterior
from iwjax.records.stick_breaking.prior import StickBreakingPrior
from iwjax.records.stick_breaking.sticks import Measure, Values, total

_LARGEST_RHAT = 1.05
_MOST_UNITS = 1_000_000

_LONG = 1 << 23  # elements times sweeps, beyond which optimised code repays its compiling


class _Run(NamedTuple):
    """The sizes of a run, which fix the shapes of its arrays."""

    chains: int
    warmup: int
    draws: int
    units: int


class _Draw(NamedTuple):
    """What is kept of one sweep. After the run, each field has a new first axis for the sweeps.

    Attributes:
        named: the values of `NAMES`, with the parameters in logs.
        sizes, log_sum, value_sum: the fields of `Clusters`, for beta and then for gamma.
    """

    named: Array
    sizes: Array
    log_sum: Array
    value_sum: Array

    @classmethod
    def of(cls, state: State, new_unit: Array, units: int) -> "_Draw":
        """Draw a new unit's labels from the two uniforms `new_unit`, and summarise the state."""
        logs, counts, clusters = [state.alpha.log], [], []
        for measure, uniform in zip((state.beta, state.gamma), new_unit, strict=True):
            label, atoms = measure.draw_label(uniform), measure.atoms
            logs.append(measure._replace(labels=label[None]).of_units(atoms.log)[0])
            counts.append((measure.members > 0).sum(0, dtype=np.float64))
            sizes = measure.members + (np.arange(len(atoms.log))[:, None] == label)
            sums = (total(jnp.where(sizes > 0, x, 0.0)) for x in atoms)
            # As float64, the sizes would take several times the memory of all the rest.
            clusters.append((sizes.astype(np.min_scalar_type(units + 1)), *sums))
        return cls(jnp.stack(logs + counts), *map(jnp.stack, zip(*clusters, strict=True)))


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
    """Sample the posterior of Seo and Kim's (2014) stick-breaking model, for any kind of sample.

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
    """Return the number of units to which every data set is padded."""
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
    """Run the chains for one data set. Return what is kept of them, and the status."""
    units = Units.of(sample, run.units)
    words = jax.random.key_data(jax.random.split(keys.key, run.chains)).T
    run_chains = batch_last(lambda both: _run_chains(both[0], both[1], run))
    kept, unit_sums, log_likelihoods = run_chains(
        (repeated(Inputs.of(units, prior), run.chains), words)
    )

    rhat = _split_rhat(kept.named.transpose(1, 2, 0))
    named, *statistics = map(_chain_after_chain, kept)
    unit_sums = jnp.where(units.real, unit_sums.sum(-1), 0.0)
    row_sums = jnp.zeros((2, len(sample.count))).at[:, units.row].add(unit_sums)
    beta, gamma = map(Clusters, *statistics)
    found = Chains(
        ExponentiatedModel(),
        dict(zip(NAMES, named, strict=True)),
        chains=run.chains,
        clusters={"beta": beta, "gamma": gamma},
        rhat=rhat,
        row_means=row_sums / (sample.count * run.chains * run.draws),
    )

    agree = (rhat <= _LARGEST_RHAT).all() & jnp.isfinite(log_likelihoods).all()
    status = jnp.select(
        [~(all_hold(sample.rules()) & all_hold(prior.rules())), ~fits(sample, run.units), ~agree],
        [int(Status.INVALID), int(Status.TOO_MANY_UNITS), int(Status.CHAINS_DISAGREE)],
    )
    return found, status


def _chain_after_chain(kept: Array) -> Array:
    """Turn the axes (draws, ..., chains) into (..., chains * draws)."""
    return jnp.moveaxis(kept, 0, -1).reshape(*kept.shape[1:-1], -1)


def _run_chains(inputs: Inputs, words: Array, run: _Run) -> tuple[_Draw, Array, Array]:
    """Run a chain for each key, whose two 32-bit `words` are a column.

    Return the draws, the sums of each unit's beta and gamma over them, and each unit's last
    log-likelihood.
    """

    def advance(step: Array, carried: tuple[Any, ...]) -> tuple[Any, ...]:
        state, draws, kept, unit_sums = carried
        random = Randomness.of(inputs, draws)
        state = sweep(inputs, state, random)
        # The warm-up keeps writing to the first row, until the first draw takes its place.
        row = jnp.maximum(step - run.warmup, 0)
        draw = _Draw.of(state, random.new_unit, run.units)
        kept = jax.tree.map(lambda rows, new: rows.at[row].set(new), kept, draw)
        own = jnp.stack([m.of_units(m.atoms.value) for m in (state.beta, state.gamma)])
        # Drawn a sweep ahead, or XLA would run the generator again for each use of a draw.
        draws = uniforms(words, step + 2, len(draws))
        return state, draws, kept, jnp.where(row > 0, unit_sums, 0.0) + own

    state, first = _start(inputs, words), uniforms(words, 1, Randomness.size(inputs))
    one = _Draw.of(state, first[:2], run.units)  # only for its shapes and types
    kept = jax.tree.map(lambda x: jnp.zeros((run.draws, *x.shape), x.dtype), one)
    start = state, first, kept, jnp.zeros((2, *inputs.units.real.shape))
    state, _, kept, unit_sums = lax.fori_loop(0, run.warmup + run.draws, advance, start)
    return kept, unit_sums, state.log_likelihoods


def _start(inputs: Inputs, words: Array) -> State:
    """Return a random starting state for each chain, so that R-hat can see a lack of mixing.

    Each measure has one to four clusters. The values are scattered, but keep z <= 1 for every unit,
    and none is far above its prior.
    """
    prior, units = inputs.prior, inputs.units
    draws = uniforms(words, 0, 5 + 2 * len(units.real))
    scatter = 2 * draws[:3] - 1
    least, _, deviation = units.outline()
    gamma = (prior.gamma.a + inputs.size) / (prior.gamma.b + inputs.size * deviation + 1)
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

    return State.of(inputs, Values.of(log_alpha), measure(log_beta, 0), measure(jnp.log(gamma), 1))


def _split_rhat(kept: Array) -> Array:
    """Return the split R-hat of each of `NAMES`. A number of clusters that never changes gets 1."""
    is_constant = (kept == kept[:, :1, :1]).all((1, 2)) & (np.arange(len(kept)) >= len(PARAMETERS))
    return jnp.where(is_constant, 1.0, split_rhat(kept))
