"""Loss functions. Calling one gives the loss of an estimate; `Posterior.estimate` minimises it."""

import abc
from collections.abc import Callable
from typing import cast

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from iwjax._core.arrays import Array, Real, as_float, namespace
from iwjax._core.checks import Rule, as_positive, enforce, finite
from iwjax._core.struct import Struct
from iwjax._runtime import batched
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


class Balanced(Loss):
    """The loss w ρ(estimate, target) + (1 - w) ρ(estimate, truth), for another loss ρ.

    It trades accuracy against closeness to a target estimate, which is usually the MLE. The
    Bayes estimate is ρ's, under a posterior that has the extra mass w at the target.

    Args:
        loss: ρ, such as `Squared()` or `Linex(0.5)`.
        weight: w, from 0 up to but not including 1.
        target: such as `iw.mle(sample, family).shape`. In a study, leave it out: it is the MLE.
    """

    loss: Loss
    weight: Real
    target: Real | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.loss, MomentLoss | QuantileLoss):
            raise ValueError(f"Balanced takes a loss such as Squared(), not {self.loss!r:.80}")
        weight = as_float(self.weight, "weight")
        complaint = "weight must be at least 0 and less than 1, not {}"
        enforce([Rule((weight >= 0) & (weight < 1), complaint, (weight,))])
        self._set(weight=weight)
        if self.target is not None:
            self._set(target=as_float(self.target, "target"))

    def _known_target(self) -> Array:
        if self.target is None:
            raise ValueError("Give Balanced a target, such as target=iw.mle(sample, family).shape.")
        return cast(Array, self.target)

    def _loss(self, estimate: Array, truth: Array) -> Array:
        to_target, to_truth = (self.loss._loss(estimate, x) for x in (self._known_target(), truth))
        return self.weight * to_target + (1 - self.weight) * to_truth

    def _estimate(self, under: Callable[[Loss], Array]) -> Array:
        """Return the Bayes estimate, given a function that returns it `under` any plain loss."""
        target, weight = self._known_target(), self.weight
        if isinstance(self.loss, MomentLoss):
            return batched(_mixed, self.loss, under(self.loss), target, weight, is_formula=True)
        # The mixture's quantile is the target, unless the posterior's own mass passes it.
        p, xp = cast(QuantileLoss, self.loss)._probability(), namespace(self)
        ends = []
        for own, beyond in (((p - weight) / (1 - weight), -np.inf), (p / (1 - weight), np.inf)):
            is_inside = (own > 0) & (own < 1)
            own = xp.where(is_inside, own, 0.5)
            found = under(AsymmetricLinear(own, 1 - own))
            ends.append(namespace(self, found).where(is_inside | (found != found), found, beyond))
        return namespace(target, *ends).clip(target, *ends)[()]


def _mixed(loss: MomentLoss, estimate: Array, target: Array, weight: Array) -> Array:
    """Return the Bayes estimate once the posterior has the extra mass `weight` at the target."""

    def exponential_mean(power: Real, x: Array, y: Array) -> Array:
        return jnp.logaddexp(jnp.log1p(-weight) + power * x, jnp.log(weight) + power * y) / power

    if isinstance(loss, Squared):
        return (1 - weight) * estimate + weight * target
    if isinstance(loss, Linex):
        return exponential_mean(-loss.c, estimate, target)
    a = loss.a if isinstance(loss, GeneralEntropy) else 1.0
    return jnp.exp(exponential_mean(-a, jnp.log(estimate), jnp.log(target)))
