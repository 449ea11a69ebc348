"""What the approximations to posterior expectations share."""

import abc
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Axes, namespace
from iwjax._core.checks import as_probability
from iwjax._core.derivatives import withhold
from iwjax._core.status import Status, raise_if_single, warn
from iwjax._core.struct import Struct, static
from iwjax._runtime import batched
from iwjax.data.sample import Sample, check_sample
from iwjax.estimators.mle import half_chi_square
from iwjax.families.family import Family, check_family
from iwjax.inference.methods import screen
from iwjax.inference.moments import Moment, Variance
from iwjax.inference.problem import Screened
from iwjax.models.one_sample import model_of
from iwjax.models.quantities import QuantityLike, as_quantity
from iwjax.models.variables import Quantity
from iwjax.posterior.losses import Balanced, Loss, MomentLoss, Squared, moment_for
from iwjax.priors.marginals import Discrete
from iwjax.priors.prior import Prior
from iwjax.priors.stated import PriorLike, prior_for


class Approximation(Struct, abc.ABC):
    """The result of `lindley` or `tierney_kadane`. Its quantities are a `Posterior`'s.

    An answer outside the quantity's range is NaN in a batch, with a warning that counts them, and
    raises `NoAnswerError` for one data set. Neither method can tell that a moment is infinite.
    """

    family: type[Family] = static()
    status: Array

    @property
    def batch_shape(self) -> Axes:
        return np.shape(self.status)

    @abc.abstractmethod
    def _approximate(self, moment: Moment) -> Array:
        """Return the method's value for a moment, which may be outside the moment's range."""

    def mean(self, quantity: QuantityLike) -> Array:
        """Return the approximate posterior mean."""
        return self.estimate(quantity)

    def variance(self, quantity: QuantityLike) -> Array:
        """Return the approximate mean square, less the square of the approximate mean."""
        return self._within(Variance(as_quantity(quantity, self.family)), 0.0, np.inf)

    def estimate(self, quantity: QuantityLike, loss: Loss | None = None) -> Array:
        """Return the approximate Bayes estimate.

        Args:
            quantity: what to estimate.
            loss: `Squared()`, the default; `Linex`, `Entropy` or `GeneralEntropy`; or one of those
                `Balanced`.
        """
        if isinstance(loss, Balanced) and isinstance(loss.loss, MomentLoss):
            return loss._estimate(lambda plain: self.estimate(quantity, plain))
        if not isinstance(loss := loss or Squared(), MomentLoss):
            raise ValueError(
                f"The approximation is of expectations, and gives no estimate under {loss!r}. "
                "Use Squared, Linex, Entropy or GeneralEntropy; or fit."
            )
        asked = as_quantity(quantity, self.family)
        return self._within(moment_for(loss, asked), *asked.support())

    def interval(self, quantity: QuantityLike, level: ArrayLike = 0.95) -> tuple[Array, Array]:
        """Return the interval of a normal distribution with the approximate mean and variance.

        It has equal tails, and is then cut off at the ends of the quantity's range.
        """
        moments = self.mean(quantity), self.variance(quantity)
        asked, mass = as_quantity(quantity, self.family), as_probability(level, "level")
        return batched(_normal_interval, asked, *moments, mass, is_formula=True)

    def _within(self, moment: Moment, bottom: Any, top: Any) -> Array:
        """Return an approximate moment, or NaN where it is not finite and in (bottom, top].

        A variance may also be 0. For one data set, a value out of range raises `NoAnswerError`.
        """
        value = self._approximate(moment)
        is_out = (
            ~((value > bottom) | (isinstance(moment, Variance) & (value == 0)))
            | ~(value < np.inf)
            | (value > top)
        )
        is_new = is_out & (self.status == Status.OK)
        raise_if_single(namespace(is_new).where(is_new, int(Status.OUT_OF_RANGE), 0))
        warn(is_new, Status.OUT_OF_RANGE.message)
        return withhold(value, is_out | (self.status != Status.OK))

    def __repr__(self) -> str:
        batch = f", batch_shape={self.batch_shape}" if self.batch_shape else ""
        return f"{type(self).__name__}({self.family.__name__}{batch})"


def _normal_interval(
    quantity: Quantity, mean: Array, variance: Array, level: Array
) -> tuple[Array, Array]:
    reach, (bottom, top) = jnp.sqrt(2 * half_chi_square(level) * variance), quantity.support()
    return jnp.maximum(mean - reach, bottom), jnp.minimum(mean + reach, top)


def screened_for_approximation(sample: Sample, family: type[Family], prior: PriorLike) -> Screened:
    """Check the arguments, fill in the prior's defaults, and find which posteriors exist."""
    check_sample(sample)
    check_family(family)
    check_smooth(stated := prior_for(family, prior))
    return screen(model_of(family), sample, stated)


def check_smooth(prior: Prior) -> None:
    """Raise a ValueError if the prior has a `Discrete` part, which has no derivatives."""
    if any(isinstance(part, Discrete) for part in prior._marginals):
        raise ValueError("The approximation needs a smooth prior, not a Discrete one. Use fit.")
