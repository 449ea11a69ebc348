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
        return lax.optimization_barrier(cls(log, jnp.exp(log)))

    def where(self, chosen: Array, other: "Values") -> "Values":
        return Values(*(jnp.where(chosen, *pair) for pair in zip(self, other, strict=True)))

    def log_prior_ratio(self, old: "Values", prior: Gamma) -> Array:
        """Of the densities of the logarithms, at these values and at the old ones."""
        return prior._form().log_kernel(*self) - prior._form().log_kernel(*old)


class Measure(NamedTuple):
    """Atom k takes `share[k]` of the stick that reaches it and leaves `rest[k]`.

    Unit i has the value of atom `labels[i]`; `members` counts each atom's units.
    """

    atoms: Values
    share: Array
    rest: Array
    labels: Array
    members: Array

    def with_labels(self, labels: Array, real: Array) -> "Measure":
        measure = self._replace(labels=labels)
        return measure._replace(members=measure.totals(real * 1.0))

    def weights(self) -> Array:
        whole = jnp.ones_like(self.members[:1])
        reaching = jnp.cumprod(jnp.concatenate([whole, self.rest]), 0)
        return reaching * jnp.concatenate([self.share, whole])

    def of_units(self, values: Array) -> Array:
        """From a value for each atom, a value for each unit."""
        return lax.optimization_barrier(
            jnp.take_along_axis(values, self.labels, 0, mode="promise_in_bounds")
        )

    def totals(self, values: Array) -> Array:
        """From a value for each unit, the sum over each atom's members."""
        index = self.labels, np.arange(values.shape[-1], dtype=np.int32)
        return jnp.zeros_like(self.atoms.log).at[index].add(values, mode="promise_in_bounds")

    def draw(self, uniform: Array) -> Array:
        """The logarithm of a new unit's value."""
        running = jnp.cumsum(self.weights(), 0)
        label = total(running < uniform * running[-1]).astype(np.int32)[None]
        return self._replace(labels=label).of_units(self.atoms.log)[0]


def total(values: Array) -> Array:
    """The sum over the first axis. XLA vectorises a product with ones, but not a fused sum."""
    return jnp.tensordot(np.ones(len(values)), values * 1.0, 1)


def _pick(running: Array, uniform: Array) -> Array:
    """The category at which the running sums of the chances pass a fraction of their total."""
    level = uniform * running[-1]

    def count(k: Array, label: Array) -> Array:
        return label + (running[k] < level)

    return lax.fori_loop(0, len(running) - 1, count, jnp.zeros(level.shape, np.int32), unroll=5)


def drawn_labels(measure: Measure, gain: Callable[[Values], Array], uniform: Array) -> Array:
    """`gain` is each unit's log-likelihood at an atom, less that at its present one."""

    def add(running: jax.Array, atom: tuple[Values, Array]) -> tuple[jax.Array, Array]:
        # The cap binds only from a state that has no probability to speak of.
        running += atom[1] * jnp.exp(jnp.minimum(gain(atom[0]), 600.0))
        return running, running

    running = lax.scan(add, jnp.zeros_like(uniform), (measure.atoms, measure.weights()))[1]
    return _pick(running, uniform)


def with_drawn_sticks(measure: Measure, prior: StickBreakingPrior, noise: Noise) -> Measure:
    """Each share is beta, updated by the units that stop at its atom and those that pass it."""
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
    """A Metropolis step for each atom in use, and a fresh draw for the others.

    `present` holds the units' log-likelihoods, which are returned as the step leaves them.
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
