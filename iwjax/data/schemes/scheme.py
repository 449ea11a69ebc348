"""The base class of all schemes, which a user's own scheme subclasses."""

from typing import Any, ClassVar

import jax
import numpy as np

from iwjax._core.arrays import frozen, is_traced
from iwjax._core.checks import as_whole, enforce
from iwjax._core.keys import Keys
from iwjax._core.struct import Struct
from iwjax.data.sample import Sample
from iwjax.data.schemes.own import censored
from iwjax.data.schemes.parts import times_at
from iwjax.families.family import Family, Size, check_distribution, require_representable

_STREAM = 0x63656E73  # folded into an experiment's key, for the choices that `censor` makes


class Scheme:
    """A design for a life test. For one of your own, subclass it with `n` and `censor`.

    >>> import jax.numpy as jnp
    >>> import iwjax as iw
    >>> class Dropouts(iw.Scheme):
    ...     n = 30
    ...
    ...     def censor(self, lifetimes, key):
    ...         leaves = jnp.linspace(1.0, 2.0, self.n)
    ...         upper = jnp.where(lifetimes < leaves, lifetimes, jnp.inf)
    ...         return iw.Sample(jnp.minimum(lifetimes, leaves), upper)
    >>> Dropouts().simulate(0, iw.Weibull(2.0, scale=1.5), size=100)
    Sample(batch_shape=(100,), 30 rows)
    """

    n: int  # the units on test
    # Whether every experiment has the same counts in its rows.
    _has_fixed_counts: ClassVar[bool] = False

    def censor(self, lifetimes: jax.Array, key: jax.Array) -> Sample:
        """Return the sample that one experiment observes. Write this with `jax.numpy`.

        Rows with a count of 0 are padding.

        Args:
            lifetimes: those of the `n` units, in random order. So the first few that still work are
                a random choice among all that do.
            key: a JAX key, for any other random choice.
        """
        raise ValueError(f"{type(self).__name__} does not define censor(lifetimes, key).")

    def simulate(self, key: Any, distribution: Family, size: Size = None) -> Sample:
        """Simulate the experiment, and return its sample. Data set i is the same at any size.

        Args:
            key: a JAX key or an integer seed.
            distribution: the lifetimes' distribution, or a batch of them.
            size: the number of experiments, or the batch's axes; by default one.
        """
        check_distribution(distribution)
        sample = distribution._simulated_by(self, Keys.of(key, distribution.batch_of(size)))
        if not is_traced(sample):
            is_real, is_exact = sample.count != 0, sample.lower == sample.upper
            require_representable(
                sample.lower[is_real & (is_exact | np.isnan(np.asarray(sample.lower)))]
            )
            if not isinstance(self, BuiltIn):
                enforce(sample.rules(), rows=True)
        return frozen(sample)

    def _simulated(self, keys: Keys, distribution: Family) -> Sample:
        """Return a simulated data set for each key, without checking the result."""
        lifetimes = times_at(distribution, keys.exponentials(self._times_drawn()))
        return censored(self, lifetimes, keys.fold_in(_STREAM))

    def _times_drawn(self) -> int:
        """Return the number of lifetimes that one simulated experiment draws."""
        return as_whole(getattr(self, "n", None), f"{type(self).__name__}'s n", 1)

    def __repr__(self) -> str:
        shown = (f"{name}={value!r}" for name, value in vars(self).items())
        return f"{type(self).__name__}({', '.join(shown)})"


class BuiltIn(Struct, Scheme):
    """The base of the built-in schemes, which are pytrees and draw only the times they observe."""


def check_scheme(scheme: Any) -> None:
    if not isinstance(scheme, Scheme):
        raise ValueError(f"Expected a scheme such as Type2(n=40, r=20), not {scheme!r:.80}")
