"""One truncated stick-breaking measure, and its steps in the blocked Gibbs sampler.

The steps are those of Ishwaran and James (2001). Values or units run along the first axis, and
chains along the last.
"""

from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from iwjax._core.arrays import Array
from iwjax.priors.marginals import Gamma
from iwjax.records.stick_breaking.prior import StickBreakingPrior
from iwjax.records.stick_breaking.proposals import Noise, attempt_beta, attempt_log_gamma


class Values(NamedTuple):
    """Positive values, kept beside their logarithms."""

    log: Array
    value: Array

    @classmethod
    def of(cls, log: Array) -> "Values":
        """Return the values with these logarithms."""
        return lax.optimization_barrier(cls(log, jnp.exp(log)))

    def where(self, chosen: Array, other: "Values") -> "Values":
        """Return these values where `chosen`, and the others elsewhere."""
        return Values(*(jnp.where(chosen, *pair) for pair in zip(self, other, strict=True)))

    def log_prior_ratio(self, old: "Values", prior: Gamma) -> Array:
        """Return the log prior density of these logarithms, minus that of the old ones."""
        return prior._form().log_kernel(*self) - prior._form().log_kernel(*old)


class Measure(NamedTuple):
    """A discrete distribution, and which of its atoms each unit has.

    Attributes:
        share: the fraction that each atom but the last takes of the stick that reaches it.
        rest: 1 - share, kept separately so that it is precise near 0.
        labels: the index of each unit's atom.
        members: the number of units at each atom.
    """

    atoms: Values
    share: Array
    rest: Array
    labels: Array
    members: Array

    def with_labels(self, labels: Array, real: Array) -> "Measure":
        """Return the measure with new labels. Only `real` units count as members."""
        measure = self._replace(labels=labels)
        return measure._replace(members=measure.totals(real * 1.0))

    def weights(self) -> Array:
        """Return the probability of each atom."""
        whole = jnp.ones_like(self.members[:1])
        reaching = jnp.cumprod(jnp.concatenate([whole, self.rest]), 0)
        return reaching * jnp.concatenate([self.share, whole])

    def of_units(self, values: Array) -> Array:
        """Given a value for each atom, return that of each unit's atom."""
        return lax.optimization_barrier(
            jnp.take_along_axis(values, self.labels, 0, mode="promise_in_bounds")
        )

    def totals(self, values: Array) -> Array:
        """Given a value for each unit, return the sum over each atom's members."""
        index = self.labels, np.arange(values.shape[-1], dtype=np.int32)
        return jnp.zeros_like(self.atoms.log).at[index].add(values, mode="promise_in_bounds")

    def draw_label(self, uniform: Array) -> Array:
        """Return a new unit's label."""
        running = jnp.cumsum(self.weights(), 0)
        return total(running < uniform * running[-1]).astype(np.int32)


def total(values: Array) -> Array:
    """Sum over the first axis. XLA vectorises a product with ones, but not a fused sum."""
    return jnp.tensordot(np.ones(len(values)), values * 1.0, 1)


def _pick(running: Array, uniform: Array) -> Array:
    """Return the category at which the running sums pass the fraction `uniform` of their total."""
    threshold = uniform * running[-1]

    def count(k: Array, label: Array) -> Array:
        return label + (running[k] < threshold)

    return lax.fori_loop(0, len(running) - 1, count, jnp.zeros(threshold.shape, np.int32), unroll=5)


def drawn_labels(measure: Measure, gain: Callable[[Values], Array], uniform: Array) -> Array:
    """Draw each unit's label, with probabilities proportional to weight times likelihood.

    `gain(atom)` is each unit's log-likelihood at that atom, minus that at its present one.
    """

    def add(running: jax.Array, atom: tuple[Values, Array]) -> tuple[jax.Array, Array]:
        # The cap binds only from a state that has no probability to speak of.
        running += atom[1] * jnp.exp(jnp.minimum(gain(atom[0]), 600.0))
        return running, running

    running = lax.scan(add, jnp.zeros_like(uniform), (measure.atoms, measure.weights()))[1]
    return _pick(running, uniform)


def with_drawn_sticks(measure: Measure, prior: StickBreakingPrior, noise: Noise) -> Measure:
    """Draw each share from its beta distribution given the labels.

    The units at an atom add to the first parameter of its prior, and those at later atoms to the
    second.
    """
    passing = lax.cumsum(cast(jax.Array, measure.members[1:]), 0, reverse=True)
    rank = np.arange(1.0, prior.atoms)[:, None]
    a = 1 - prior.discount + measure.members[:-1]
    b = prior.concentration + rank * prior.discount + passing
    share, rest, drawn = lax.optimization_barrier(
        attempt_beta(noise, *lax.optimization_barrier((a, b)))
    )
    return measure._replace(
        share=jnp.where(drawn, share, measure.share), rest=jnp.where(drawn, rest, measure.rest)
    )


def with_moved_atoms(
    measure: Measure,
    base: Gamma,
    log_likelihoods: Callable[[Values], Array],
    present: Array,
    width: Array,
    noise: Noise,
) -> tuple[Measure, Array]:
    """Make a Metropolis step for each atom in use, and draw the others from the `base` measure.

    `present` holds the units' log-likelihoods. Return the new measure, and their new values.
    """
    in_use, old = measure.members > 0, measure.atoms
    fresh, drawn = attempt_log_gamma(noise, base.a)
    fresh += lax.optimization_barrier(jnp.log(base.a / base.b))
    new = Values.of(jnp.where(in_use, old.log + width * noise.step, fresh))
    proposed = log_likelihoods(new)
    log_ratio = new.log_prior_ratio(old, base) + measure.totals(proposed - present)
    moved = lax.optimization_barrier(jnp.where(in_use, noise.passes(log_ratio), drawn))
    values = jnp.where(measure.of_units(moved), proposed, present)
    return measure._replace(atoms=new.where(moved, old)), values
