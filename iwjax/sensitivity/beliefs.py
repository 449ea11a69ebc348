"""Finds a prior that says what someone believes.

A belief states quantiles of one quantity. One or two quantiles of a parameter fix a gamma, a normal
or a log-normal prior directly. Other beliefs are met by iteration: a fit to no data gives the
prior's own quantiles and their derivatives, and Gauss-Newton steps move the hyperparameters.
"""

import dataclasses
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Real
from iwjax._core.checks import as_number, as_probability
from iwjax._core.status import NoAnswerError
from iwjax._runtime import batched
from iwjax.data.sample import Sample
from iwjax.families.family import Family, check_family
from iwjax.families.location_scale import LocationScale
from iwjax.families.parameters import Support
from iwjax.fitting import fit
from iwjax.models.quantities import BLife, Reliability, as_quantity
from iwjax.models.variables import Quantity
from iwjax.posterior.labels import label
from iwjax.priors.marginals import Gamma, LogNormal, Normal
from iwjax.priors.prior import Prior
from iwjax.priors.stated import PriorLike, prior_for
from iwjax.sensitivity.derivatives import value_and_derivatives
from iwjax.sensitivity.tuning import Tuning

_MAX_STEPS = 40
_MET = 1e-5  # the largest miss that counts as none, on the scale of `_gap`
_NO_DATA = Sample([1.0], count=[0.0])


@dataclasses.dataclass(frozen=True)
class Belief:
    """A statement about a quantity's prior, most easily made with `between` or `near`.

    Args:
        quantity: what it is about.
        values, chances: its prior has these values as its quantiles at these probabilities.
    """

    quantity: Any
    values: tuple[float, ...]
    chances: tuple[float, ...]

    def __post_init__(self) -> None:
        values, chances = as_number(self.values, "values"), as_probability(self.chances, "chances")
        if values.shape != chances.shape or values.ndim != 1 or not values.size:
            raise ValueError("A belief takes a list of values, and as many chances.")
        order = np.argsort(chances)
        if not (np.all(np.diff(values[order]) > 0) and np.all(np.diff(chances[order]) > 0)):
            raise ValueError("A belief's values must rise as their chances do.")

    @classmethod
    def between(cls, quantity: Any, lower: float, upper: float, level: float = 0.9) -> "Belief":
        """Return the belief that the quantity lies between these, with probability `level`.

        The two tails are equally likely.
        """
        ends = float(as_number(lower, "lower")), float(as_number(upper, "upper"))
        if not ends[0] < ends[1]:
            raise ValueError(f"lower must be below upper, not {lower} and {upper}")
        tail = (1 - float(as_probability(level, "level"))) / 2
        return cls(quantity, ends, (tail, 1 - tail))

    @classmethod
    def near(cls, quantity: Any, value: Real) -> "Belief":
        """Return the belief that the quantity's median is `value`."""
        return cls(quantity, (float(as_number(value, "value")),), (0.5,))


def match_prior(
    family: type[Family],
    beliefs: Iterable[Belief],
    start: PriorLike = None,
    *,
    free: Iterable[str] | None = None,
) -> Prior:
    """Return a prior that meets all the beliefs, or raise `NoAnswerError`.

    Args:
        family: a class such as `Weibull`.
        beliefs: a list of `Belief`.
        start: a proper prior, whose form the result has. Without one the shape is gamma, and the
            first belief about the rate, the scale, a B-life or a reliability gets a prior of its
            own; what no belief mentions keeps its default. In a defined family each belief must
            then name a parameter, which gets a gamma prior, or a normal one if it is real.
        free: the hyperparameters that may move, such as "shape.a". They move the least they can.

    >>> import iwjax as iw
    >>> iw.match_prior(iw.Weibull, [iw.Belief.between("shape", 1.5, 3.0, 0.9)])
    Prior(shape=Gamma(a=22.94989, b=10.45202), rate=Gamma(a=0, b=0))
    """
    check_family(family)
    stated: list[Belief] = [beliefs] if isinstance(beliefs, Belief) else list(beliefs)
    if not stated or not all(isinstance(belief, Belief) for belief in stated):
        raise ValueError('Give a list of beliefs, such as [Belief.between("shape", 1.5, 3.0)].')
    for belief in stated:
        bottom, top = as_quantity(belief.quantity, family).support()
        if not bottom < min(belief.values) <= max(belief.values) < top:
            raise ValueError(f"{label(belief.quantity)} lies strictly between {bottom} and {top}.")
    if start is None and not issubclass(family, LocationScale):
        about = {belief.quantity: belief for belief in stated if isinstance(belief.quantity, str)}
        if len(about) < len(stated) or any(len(belief.values) > 2 for belief in stated):
            raise ValueError(
                "For a defined family, give a value or a range for each parameter, or a start."
            )
        forms = {Support.POSITIVE: gamma_for, Support.REAL: normal_for}
        parts = {name: forms[family._supports[name]](belief) for name, belief in about.items()}
        return prior_for(family, parts)
    if start is None:
        start, unmet = _direct(list(map(_about_shape_or_scale, stated)))
        if not unmet:
            return start
    return _matched(family, stated, Tuning(prior_for(family, start), free))


def _about_shape_or_scale(belief: Belief) -> Belief:
    """Restate a belief about sigma as one about the shape, and one about mu as about the scale."""
    quantity, values, chances = belief.quantity, np.array(belief.values), np.array(belief.chances)
    if isinstance(quantity, str) and quantity == "sigma":
        return Belief("shape", tuple(1 / values[::-1]), tuple(1 - chances[::-1]))
    is_mu = isinstance(quantity, str) and quantity == "mu"
    return Belief("scale", tuple(np.exp(values)), belief.chances) if is_mu else belief


def _direct(beliefs: list[Belief]) -> tuple[Prior, list[Belief]]:
    """Return a prior that meets the beliefs with a closed form, and those that it may miss."""
    on_shape = next((belief for belief in beliefs if belief.quantity == "shape"), None)
    on_life = next((belief for belief in beliefs if _is_about_life(belief.quantity)), None)
    unmet = [
        belief
        for belief in beliefs
        if (belief is not on_shape and belief is not on_life) or len(belief.values) > 2
    ]
    parts: dict[str, Any] = {"shape": on_shape and gamma_for(on_shape)}
    if on_life is not None:
        quantity = on_life.quantity
        if isinstance(quantity, Reliability):
            # R(t) has the median r if t is the median of the time by which 1 - r have failed.
            life = log_normal_for(Belief.near(quantity, quantity.time))
            parts |= {"life": life, "fraction": 1 - np.mean(on_life.values)}
            if tuple(on_life.chances) != (0.5,):
                unmet.append(on_life)
        elif isinstance(quantity, BLife):
            parts |= {"life": log_normal_for(on_life), "fraction": quantity.fraction}
        else:
            parts[quantity] = (gamma_for if quantity == "rate" else log_normal_for)(on_life)
    if unmet:
        if on_life is None:
            raise ValueError("Add a belief about the scale or a B-life, or give a starting prior.")
        parts["shape"] = parts["shape"] or Gamma(_WIDE, _WIDE / 2)
    return Prior(**parts), unmet


def _is_about_life(quantity: Any) -> bool:
    return quantity in ("rate", "scale") or isinstance(quantity, BLife | Reliability)


# A belief that gives no range gets a wide one: this a for a gamma, and sigma 1 for a log-normal.
_WIDE = 2.0


def gamma_for(belief: Belief) -> Gamma:
    """Return the gamma prior that meets a belief. The ratio of its ends fixes a, and then b scales
    it.
    """
    from scipy import optimize, special

    def excess(log_a: float) -> float:
        ends = special.gammaincinv(np.exp(log_a), belief.chances)
        return float(np.ptp(np.log(np.maximum(ends, 1e-300))) - np.ptp(np.log(belief.values)))

    a = _WIDE
    if len(belief.values) > 1:
        if not excess(-4.0) > 0 > excess(30.0):
            raise NoAnswerError(f"No gamma prior has a range as extreme as {belief.values}.")
        a = np.exp(optimize.brentq(excess, -4.0, 30.0, xtol=1e-13))
    return Gamma(a, special.gammaincinv(a, belief.chances[0]) / belief.values[0])


def log_normal_for(belief: Belief) -> LogNormal:
    """Return the log-normal prior that meets a belief."""
    of_logarithm = normal_for(dataclasses.replace(belief, values=tuple(np.log(belief.values))))
    return LogNormal(of_logarithm.mu, of_logarithm.sigma)


def normal_for(belief: Belief) -> Normal:
    """Return the normal prior that meets a belief. One that gives no range gets a sigma of 1."""
    from scipy.special import ndtri

    scores = ndtri(belief.chances)
    sigma = np.ptp(belief.values) / np.ptp(scores) if len(scores) > 1 else 1.0
    return Normal(belief.values[0] - sigma * scores[0], sigma)


def _matched(family: type[Family], beliefs: list[Belief], tuning: Tuning) -> Prior:
    """Return the prior that meets the beliefs, by Gauss-Newton steps within a trust region.

    There may be more hyperparameters than beliefs, so each step is the shortest that would meet
    them.
    """
    if not tuning.start.is_proper():
        raise ValueError("The starting prior must be proper.")

    def misses(point: Array) -> Array:
        alone = fit(_NO_DATA, family, tuning.prior(point))

        def miss(belief: Belief, value: Real, probability: float) -> Array:
            subject = belief.quantity
            if isinstance(subject, Reliability):
                # The same event, without the reliability's rounding to 1.
                subject, value = BLife(1 - value), belief.quantity.time
            quantity, found = as_quantity(subject, family), alone.quantile(subject, probability)
            return batched(_gap, quantity, found, np.float64(value), is_formula=True)

        pairs = ((b, *pair) for b in beliefs for pair in zip(b.values, b.chances, strict=True))
        return jnp.stack([miss(*pair) for pair in pairs])

    point, radius = tuning.origin(), 1.0
    miss, derivatives = value_and_derivatives(misses, point)
    for _ in range(_MAX_STEPS):
        if (
            np.abs(miss).max() < _MET
            or radius < 1e-3
            or not np.isfinite([*miss, *derivatives.ravel()]).all()
        ):
            break
        step = np.linalg.lstsq(derivatives, -miss, rcond=1e-6)[0]
        step *= min(1.0, radius / max(np.abs(step).max(), 1e-300))
        new_miss, new_derivatives = value_and_derivatives(misses, point + step)
        if new_miss @ new_miss < miss @ miss and np.isfinite(np.asarray(new_derivatives)).all():
            point, miss, derivatives, radius = (
                point + step,
                new_miss,
                new_derivatives,
                min(2 * radius, 2.0),
            )
        else:
            radius = np.abs(step).max() / 3
    if not np.abs(miss).max() < _MET:
        owners = [belief for belief in beliefs for _ in belief.values]
        worst = owners[np.argmax(np.nan_to_num(np.abs(miss), nan=np.inf))]
        raise NoAnswerError(
            f"No prior of this form was found that meets all the beliefs. {tuning.prior(point)!r} "
            f"comes closest, and is furthest from the one about {label(worst.quantity)}."
        )
    return tuning.prior(point)


def _gap(quantity: Quantity, found: Array, wanted: Array) -> Array:
    """Return the difference of two values on the quantity's working scale, as its logarithm for a
    life.
    """
    return quantity.coordinate_of(found) - quantity.coordinate_of(wanted)
