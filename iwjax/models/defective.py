"""A population in which only a fraction of the units can fail: F(t) = defective * F₀(t).

If a test ends before the failures tail off, only the product of that fraction and F₀ is known. The
posterior is then a long ridge, along which the prior decides.
"""

from collections.abc import Collection

import jax.numpy as jnp

from iwjax._core.arrays import Array, Axes, Real
from iwjax._core.struct import replace
from iwjax._numerics.special import log1mexp, softplus
from iwjax.data.sample import Sample
from iwjax.families.distribution import Distribution, Fraction
from iwjax.families.numerical import Numerical
from iwjax.families.parameters import Parameters, Support
from iwjax.models.component import guess_count
from iwjax.models.extended_family import ExtendedFamily
from iwjax.models.one_sample import typical_log_time
from iwjax.priors.marginals import Beta


class DefectiveDistribution(Numerical):
    """The units that can fail have the distribution `base`. `logit` is that of their fraction."""

    base: Distribution
    logit: Array

    @property
    def axes(self) -> Axes:
        return jnp.broadcast_shapes(self.base.axes, jnp.shape(self.logit))

    def fraction_at(self, log_time: Real) -> Fraction:
        log_p = self.base.fraction_at(log_time).log_p - softplus(-self.logit)
        is_early = log_p < -1
        log_q = jnp.log1p(-jnp.exp(jnp.where(is_early, log_p, -1.0)))
        return Fraction(log_p, jnp.where(is_early, log_q, self.log_sf_at(log_time)))

    def log_sf_at(self, log_time: Real) -> Array:
        odds = jnp.maximum(self.logit + self.base.log_sf_at(log_time), -1e3)
        return softplus(odds) - softplus(self.logit)

    def log_pdf_at(self, log_time: Real) -> Array:
        return self.base.log_pdf_at(log_time) - softplus(-self.logit)

    def log_time_at(self, failed: Fraction) -> Array:
        log_share = failed.log_p + softplus(-self.logit)
        is_reached = log_share < 0
        log_share = jnp.where(is_reached, log_share, -1.0)
        log_time = self.base.log_time_at(Fraction(log_share, log1mexp(-log_share)))
        return jnp.where(is_reached, log_time, jnp.inf)

    def log_moment_at(self, order: Real) -> tuple[Array, Array]:
        logarithm, infinite = self.base.log_moment_at(order)
        return jnp.where(order == 0, 0.0, logarithm - softplus(-self.logit)), infinite | (order > 0)


class Defective(ExtendedFamily, init=False):
    """A model in which only some of the units can fail, and the others last for ever.

    The parameters are the family's, which describe the units that can fail, and "defective", their
    fraction. By default its prior is 1 / defective. Questions are about all the units, so a B-life
    beyond the fraction is infinite.

    Args:
        family: any family's class.
    """

    _extra = {"defective": Support.FRACTION}
    # A uniform prior would favour the far end of the ridge by 1 / (the fraction failed).
    _default = Beta(0, 1)
    is_defective, ridge = True, "defective"

    def distribution(self, parameters: Parameters) -> DefectiveDistribution:
        return DefectiveDistribution(self._base.distribution(parameters), parameters["defective"])

    def guess(self, sample: Sample) -> Parameters:
        """Start where the failures are most of the units that can fail, and where they are few."""
        count, has_failed = guess_count(self._base), sample.bounds()[1] < jnp.inf
        failures = replace(sample, count=sample.count * has_failed)
        alone, whole = (self._base.guess(each, count) for each in (failures, sample))
        failed = jnp.clip(sample.failures / sample.units, 1e-12, 0.9)
        logits = jnp.repeat(jnp.stack([Support.FRACTION.unconstrain(failed), 1.0]), count)
        both: Parameters = {name: jnp.concatenate([alone[name], whole[name]]) for name in alone}
        return both | {"defective": logits}

    def decorrelate(
        self, parameters: Parameters, sample: Sample, free: Collection[str]
    ) -> Parameters:
        return self._base.centred(parameters, typical_log_time(sample), free)

    def correlate(
        self, coordinates: Parameters, sample: Sample, free: Collection[str]
    ) -> tuple[Parameters, Real]:
        return self._base.uncentred(coordinates, typical_log_time(sample), free)

    def explain(self, sample: Sample, unknown: Collection[str]) -> str | None:
        if "defective" not in unknown or sample.failures < 3:
            return None
        return (
            "The failures have not tailed off, so the data cannot tell a small defective fraction "
            "from a long life: the likelihood is highest where every unit can fail. Fit the family "
            "alone, or give the scale and the fraction proper priors."
        )
