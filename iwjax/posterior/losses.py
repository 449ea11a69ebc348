"""Loss functions. Calling one gives the loss of an estimate; `Posterior.estimate` minimises it."""

import abc
from typing import cast

from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Real, as_float, namespace
from iwjax._core.checks import Rule, as_positive, enforce, finite
from iwjax._core.struct import Struct
from iwjax.inference.moments import ExponentialMean, Mean, Moment
from iwjax.models.quantities import Parameter
from iwjax.models.variables import Quantity


class Loss(Struct, abc.ABC):
    """The cost of an estimate's error, which decides the Bayes estimate."""

    def __call__(self, estimate: ArrayLike, truth: ArrayLike) -> Array:
        """Return the loss of `estimate` when the quantity's true value is `truth`."""
        return self._loss(as_float(estimate, "estimate"), as_float(truth, "truth"))

    @abc.abstractmethod
    def _loss(self, estimate: Array, truth: Array) -> Array: ...


class MomentLoss(Loss, abc.ABC):
    """A loss whose Bayes estimate is a function of a posterior expectation."""

    @abc.abstractmethod
    def _moment(self, quantity: Quantity) -> Moment:
        """Return the moment of the quantity that is its Bayes estimate."""


def moment_for(loss: MomentLoss, quantity: Quantity) -> Moment:
    """Return the moment that is the Bayes estimate. An entropy loss refuses a real parameter."""
    moment = loss._moment(quantity)
    is_real = isinstance(quantity, Parameter) and not quantity.is_positive
    if isinstance(moment, ExponentialMean) and moment.in_logs and is_real:
        raise ValueError(
            "An entropy loss needs a positive quantity, which a real parameter is not."
        )
    return moment


class QuantileLoss(Loss, abc.ABC):
    """A loss whose Bayes estimate is a posterior quantile."""

    @abc.abstractmethod
    def _probability(self) -> Real:
        """Return the posterior probability below the Bayes estimate."""


class Squared(MomentLoss):
    """The loss (estimate - truth)². The Bayes estimate is the mean."""

    def _loss(self, estimate: Array, truth: Array) -> Array:
        return (estimate - truth) ** 2

    def _moment(self, quantity: Quantity) -> Moment:
        return Mean(quantity)


class Absolute(QuantileLoss):
    """The loss |estimate - truth|. The Bayes estimate is the median."""

    def _loss(self, estimate: Array, truth: Array) -> Array:
        return cast(Array, abs(estimate - truth))

    def _probability(self) -> Real:
        return 0.5


class AsymmetricLinear(QuantileLoss):
    """A loss of `under` for each unit that the estimate is too low, and `over` for each too high.

    The Bayes estimate is the quantile at under / (under + over).

    Args:
        under, over: positive costs.
    """

    under: Array
    over: Array

    def __post_init__(self) -> None:
        self._set(under=as_positive(self.under, "under"), over=as_positive(self.over, "over"))

    def _loss(self, estimate: Array, truth: Array) -> Array:
        miss = estimate - truth
        return namespace(self, miss).maximum(self.over * miss, -self.under * miss)

    def _probability(self) -> Real:
        return self.under / (self.under + self.over)


def _as_asymmetry(value: ArrayLike, name: str) -> Array:
    array = as_float(value, name)
    enforce([finite(array, name), Rule(array != 0, f"{name} must not be 0")])
    return array


class Linex(MomentLoss):
    """The loss exp(c d) - c d - 1, with d = estimate - truth (Varian, 1975).

    The Bayes estimate is -log E[exp(-c θ)] / c.

    Args:
        c: the asymmetry, in the reciprocal of the quantity's unit; not 0. If it is positive, an
            overestimate costs more than an underestimate.
    """

    c: Real

    def __post_init__(self) -> None:
        self._set(c=_as_asymmetry(self.c, "Linex's c"))

    def _loss(self, estimate: Array, truth: Array) -> Array:
        miss = self.c * (estimate - truth)
        return namespace(miss).expm1(miss) - miss

    def _moment(self, quantity: Quantity) -> Moment:
        return ExponentialMean(quantity, -self.c, False)


class GeneralEntropy(MomentLoss):
    """The loss r^a - a log r - 1, with r = estimate / truth. Kundu and Raqab call this LINEX.

    The Bayes estimate is E[θ^-a]^(-1 / a).

    Args:
        a: the asymmetry; not 0. If it is positive, an overestimate by some factor costs more than
            an underestimate by that factor.
    """

    a: Real

    def __post_init__(self) -> None:
        self._set(a=_as_asymmetry(self.a, "GeneralEntropy's a"))

    def _loss(self, estimate: Array, truth: Array) -> Array:
        xp = namespace(self, estimate, truth)
        miss = self.a * xp.log(estimate / truth)
        return xp.expm1(miss) - miss

    def _moment(self, quantity: Quantity) -> Moment:
        return ExponentialMean(quantity, -self.a, True)


class Entropy(MomentLoss):
    """The loss r - log r - 1, with r = estimate / truth. The Bayes estimate is 1 / E[1 / θ]."""

    def _loss(self, estimate: Array, truth: Array) -> Array:
        return GeneralEntropy(1.0)(estimate, truth)

    def _moment(self, quantity: Quantity) -> Moment:
        return GeneralEntropy(1.0)._moment(quantity)
