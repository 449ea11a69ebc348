"""A life that cannot end before a threshold: F(t) = F₀(t - threshold).

For a shape under 1 the likelihood is unbounded as the threshold nears the first failure. So the MLE
is the local maximum, if there is one. The posterior is still proper, unless failures are tied at
that time. Then it diverges only at gaps far below rounding, where no points could show it.
"""

from collections.abc import Collection, Mapping

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, Axes, Real, namespace
from iwjax._core.status import Status
from iwjax._core.struct import replace
from iwjax.data.sample import Sample
from iwjax.families.distribution import Distribution, Fraction
from iwjax.families.numerical import Numerical
from iwjax.families.parameters import Parameters, Support
from iwjax.models.component import guess_count
from iwjax.models.extended_family import ExtendedFamily
from iwjax.models.one_sample import typical_log_time
from iwjax.priors.forms import SmoothForm
from iwjax.priors.marginals import Gamma

_SHARES = np.array([0.3, 0.6, 0.85, 0.97])  # of the first failure, where searches start


class ShiftedDistribution(Numerical):
    """The distribution of the threshold plus a life from `base`."""

    base: Distribution
    log_threshold: Array

    @property
    def axes(self) -> Axes:
        return jnp.broadcast_shapes(self.base.axes, jnp.shape(self.log_threshold))

    def _beyond(self, log_time: Real) -> tuple[Array, Array]:
        """Return whether a time is past the threshold, and if so the logarithm of the excess."""
        is_past = log_time > self.log_threshold
        gap = jnp.where(is_past, self.log_threshold - log_time, -1.0)
        return is_past, log_time + jnp.log(-jnp.expm1(gap))

    def fraction_at(self, log_time: Real) -> Fraction:
        is_past, excess = self._beyond(log_time)
        log_p, log_q = self.base.fraction_at(excess)
        return Fraction(jnp.where(is_past, log_p, -jnp.inf), jnp.where(is_past, log_q, 0.0))

    def log_sf_at(self, log_time: Real) -> Array:
        is_past, excess = self._beyond(log_time)
        return jnp.where(is_past, self.base.log_sf_at(excess), 0.0)

    def log_pdf_at(self, log_time: Real) -> Array:
        is_past, excess = self._beyond(log_time)
        return jnp.where(is_past, self.base.log_pdf_at(excess) + log_time - excess, -jnp.inf)

    def log_time_at(self, failed: Fraction) -> Array:
        return jnp.logaddexp(self.log_threshold, self.base.log_time_at(failed))

    def log_hazard_limit(self, end: int) -> Real:
        return self.base.log_hazard_limit(end) if end > 0 else -jnp.inf


class Threshold(ExtendedFamily, init=False):
    """A model in which no unit fails before a threshold, such as the three-parameter Weibull.

    The parameters are the family's, which describe the life beyond the threshold, and "threshold".
    By default that has a uniform prior from 0.

    Args:
        family: any family's class.
    """

    _extra = {"threshold": Support.POSITIVE}
    _default = Gamma(1, 0)
    has_threshold, ridge = True, "threshold"

    def distribution(self, parameters: Parameters) -> ShiftedDistribution:
        return ShiftedDistribution(self._base.distribution(parameters), parameters["threshold"])

    def upper_bounds(self, sample: Sample) -> Parameters:
        return {"threshold": namespace(sample).log(sample.bounds()[1].min(-1))}

    def guess(self, sample: Sample) -> Parameters:
        """Start from the family's guesses for the life beyond each of a few thresholds."""
        (lower, upper), guesses = sample.bounds(), []
        first = jnp.where(upper.min() < jnp.inf, upper.min(), lower.max())
        for share in _SHARES:
            times = jnp.maximum(lower - share * first, 0.0), upper - share * first
            beyond = replace(sample, lower=times[0], upper=times[1], entry=None, limit=None)
            guess = self._base.guess(beyond, count := guess_count(self._base))
            guesses.append(guess | {"threshold": jnp.full(count, jnp.log(share * first))})
        return {name: jnp.concatenate([each[name] for each in guesses]) for name in guesses[0]}

    def _centre(self, parameters: Parameters, sample: Sample) -> Array:
        """Return the log time from the threshold to a typical failure."""
        typical = typical_log_time(sample) + 1e-3
        return typical + jnp.log(-jnp.expm1(jnp.minimum(parameters["threshold"] - typical, -1e-3)))

    def decorrelate(
        self, parameters: Parameters, sample: Sample, free: Collection[str]
    ) -> Parameters:
        return self._base.centred(parameters, self._centre(parameters, sample), free)

    def correlate(
        self, coordinates: Parameters, sample: Sample, free: Collection[str]
    ) -> tuple[Parameters, Real]:
        return self._base.uncentred(coordinates, self._centre(coordinates, sample), free)

    def obstacle(self, sample: Sample, forms: Mapping[str, SmoothForm], fixed: Parameters) -> Array:
        """Refuse ties at the least time, if the prior allows a threshold there and a shape < 1."""
        if "threshold" not in forms:
            return super().obstacle(sample, forms, fixed)
        lower, upper = sample.bounds()
        is_tied = (sample.count * ((lower == upper) & (upper == upper.min()))).sum() > 1
        is_reached = forms["threshold"].bounds.ends.upper >= jnp.log(upper.min()) - 1e-12
        least = forms["shape"].bounds.ends.lower if "shape" in forms else fixed.get("shape", -1.0)
        is_improper = is_tied & is_reached & (least < 0)
        return jnp.where(is_improper, int(Status.TIED_AT_THRESHOLD), int(Status.OK))

    def explain(self, sample: Sample, unknown: Collection[str]) -> str | None:
        if "threshold" not in unknown or sample.failures < 3:
            return None
        return (
            "The data do not fix a threshold: the likelihood has no peak between 0 and the first "
            "failure, and rises toward one of them. Fit the family alone, give the threshold a "
            "known value, or give it a prior that ends before the first failure."
        )
