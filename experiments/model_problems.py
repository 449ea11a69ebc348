"""Random problems for each model of `iwjax.models`, with its posterior written out again in NumPy.

Every problem has a proper posterior, and many have the fewest failures that give one.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import special

import iwjax as iw

Array = np.ndarray


class Law(NamedTuple):
    """A family, by the distribution of w = shape * (log t - mu)."""

    family: Any
    log_pdf: Callable[[Array], Array]
    log_sf: Callable[[Array], Array]
    quantile: Callable[[Any], Any]

    def log_likelihood(self, sample: iw.Sample, log_shape: Array, mu: Array) -> Array:
        """Return each row's term, with the rows along the first axis of the result."""
        lower, upper = np.log(sample.lower)[:, None], np.log(sample.upper)[:, None]
        w = np.exp(log_shape) * (lower - mu)
        terms = np.where(lower == upper, log_shape + self.log_pdf(w), self.log_sf(w))
        if (is_range := (lower != upper) & (upper < np.inf)).any():
            gap = self.log_sf(np.exp(log_shape) * (upper - mu)) - terms
            terms = np.where(is_range, terms + np.log(-np.expm1(gap)), terms)
        return sample.count[:, None] * terms


LAWS = (
    Law(iw.Weibull, lambda w: w - np.exp(w), lambda w: -np.exp(w), lambda p: np.log(-np.log1p(-p))),
    Law(
        iw.InverseWeibull,
        lambda w: -w - np.exp(-w),
        lambda w: np.log(-np.expm1(-np.exp(-w))),
        lambda p: -np.log(-np.log(p)),
    ),
    Law(
        iw.families.LogNormal,
        lambda w: -(w**2) / 2 - 0.9189385332046727,
        lambda w: special.log_ndtr(-w),
        special.ndtri,
    ),
    Law(
        iw.families.LogLogistic,
        lambda w: w - 2 * np.logaddexp(0, w),
        lambda w: -np.logaddexp(0, w),
        special.logit,
    ),
)


class Problem(NamedTuple):
    """A fit, and the same posterior in coordinates of the oracle's own.

    Attributes:
        start: a point of those coordinates that is not far from the mass.
        asked: for each question, the conditions, the quantity, and its value at some points. The
            value of a positive quantity is in logs.
    """

    sample: iw.Sample
    model: Any
    prior: Any
    log_density: Callable[[Array], Array]
    start: Array
    asked: list[tuple[dict[str, Any], Any, Callable[[Array], Array]]]


def _setting(random: np.random.Generator, laws: Any = LAWS) -> tuple[Law, float, float]:
    """Return a family, a shape and a log scale."""
    return (
        laws[random.integers(len(laws))],
        np.exp(random.uniform(-0.7, 2.3)),
        random.uniform(-3, 9),
    )


def _stopped(times: Array, failures: int, **columns: Any) -> iw.Sample:
    """Return the sample of a test that stops a little after so many failures."""
    ordered = np.r_[np.sort(times), np.inf]
    end = min(ordered[failures - 1] * 1.2, (ordered[failures - 1] + ordered[failures]) / 2)
    return iw.Sample(np.minimum(times, end), np.where(times < end, times, np.inf), **columns)


def _failures(random: np.random.Generator, least: int, most: int) -> int:
    return int(np.exp(random.uniform(np.log(least), np.log(most + 1))))


def regression(random: np.random.Generator) -> Problem:
    """An Arrhenius test at three temperatures, of one design or of two."""
    (law, shape, mu), designs = _setting(random), random.choice([1, 1, 2])
    celsius = np.repeat([80.0, 110.0, 140.0], 10)
    design, x = np.arange(30) % designs, 11604.518 / (celsius + 273.15) - 30
    rows = np.c_[np.ones(30), x, design][:, : designs + 1]
    while True:
        location = mu + random.uniform(0, 1.5) / shape * x + random.normal() / shape * design
        times = np.exp(location + law.quantile(random.random(30)) / shape)
        covariates = {"celsius": celsius, "design": np.array(["A", "B"])[design]}
        sample = _stopped(times, _failures(random, designs + 2, 30), covariates=covariates)
        if np.linalg.matrix_rank(rows[sample.upper < np.inf]) == designs + 1:
            break
    if sample.failures > 8 and random.random() < 0.3:  # each failure is found at an inspection
        lower = np.exp(np.floor(np.log(times) * 3 * shape) / (3 * shape))
        ends = np.where(sample.upper < np.inf, lower, sample.lower), lower * np.exp(1 / (3 * shape))
        sample = iw.Sample(
            ends[0], np.where(sample.upper < np.inf, ends[1], np.inf), covariates=covariates
        )
    fitted = np.linalg.lstsq(rows, location)[0][:, None]

    def coefficients(p: Array) -> Array:
        return fitted + p[1:] * np.exp(-p[0])

    def log_density(p: Array) -> Array:
        return (
            law.log_likelihood(sample, p[0], rows @ coefficients(p)).sum(0) - (designs + 1) * p[0]
        )

    def log_life(p: Array) -> Array:
        return np.array([1, 11604.518 / 323.15 - 30]) @ coefficients(p)[:2] + law.quantile(
            0.1
        ) * np.exp(-p[0])

    terms = {"celsius": "arrhenius"} | ({"design": "factor"} if designs > 1 else {})
    use = {"celsius": 50.0} | ({"design": "A"} if designs > 1 else {})
    asked = [({}, "shape", lambda p: p[0]), ({}, "celsius", lambda p: coefficients(p)[1])]
    start, model = (
        np.r_[np.log(shape), np.zeros(designs + 1)],
        iw.models.Regression(law.family, terms),
    )
    return Problem(
        sample, model, None, log_density, start, [*asked, (use, iw.BLife(0.1), log_life)]
    )


def competing_risks(random: np.random.Generator) -> Problem:
    """Two modes, of which each has a failure of its own. Some causes may be masked."""
    (law, shape, mu), size = _setting(random), 30
    shapes = np.array([[shape], [np.exp(random.uniform(-0.7, 1.5))]])
    while True:
        lives = np.exp(mu + law.quantile(random.random((2, size))) / shapes)
        is_masked = random.random(size) < random.choice([0, 0, 0.25])
        cause = np.where(is_masked, "?", np.array(["a", "b"])[lives.argmin(0)])
        sample = _stopped(lives.min(0), _failures(random, 3, size - 1), cause=cause)
        own = [(cause == name) & (sample.upper < np.inf) for name in "ab"]
        if all(each.any() for each in own):
            break
    time, failed = np.log(sample.lower)[:, None], sample.upper < np.inf
    centres, powers = [time[each].mean() for each in own], [max(-1, 1 - each.sum()) for each in own]

    def log_density(p: Array) -> Array:
        total, hazards = powers[0] * p[0] + powers[1] * p[2], 0.0
        for log_shape, u, centre, other in zip(p[::2], p[1::2], centres, "ba", strict=True):
            w = u + np.exp(log_shape) * (time - centre)
            total = total + law.log_sf(w).sum(0)
            hazards += (cause != other)[:, None] * np.exp(
                log_shape + law.log_pdf(w) - law.log_sf(w)
            )
        return total + np.log(hazards[failed]).sum(0)

    def log_hazard(p: Array) -> Array:
        ws = (p[2 * i + 1] + np.exp(p[2 * i]) * (time.max() - centres[i]) for i in (0, 1))
        return sum(map(law.log_sf, ws))

    asked = [
        ({}, "shape[a]", lambda p: p[0]),
        (
            {"cause": "b"},
            iw.BLife(0.1),
            lambda p: centres[1] + (law.quantile(0.1) - p[3]) * np.exp(-p[2]),
        ),
        ({}, iw.Reliability(sample.lower.max()), log_hazard),
    ]
    start = np.array([np.log(shapes[0, 0]), -1, np.log(shapes[1, 0]), -1])
    return Problem(sample, iw.models.CompetingRisks(law.family), None, log_density, start, asked)


def step_stress(random: np.random.Generator) -> Problem:
    """Two steps, each with a failure."""
    law, shape, mu = _setting(random)
    while True:
        ages, speed = np.exp(mu + law.quantile(random.random(30)) / shape), random.uniform(1, 10)
        change = np.exp(mu + law.quantile(random.uniform(0.05, 0.5)) / shape)
        times = np.minimum(ages, change + (ages - change) / speed + 1e300 * (ages < change))
        sample = _stopped(times, _failures(random, 3, 30))
        if times.min() < change < times[sample.upper < np.inf].max():
            break
    time, is_late = sample.lower[:, None], sample.lower[:, None] > change

    def log_scale(p: Array) -> Array:
        return np.log(change) - p[1] * np.exp(-p[0])

    def log_speed(p: Array) -> Array:
        return np.sinh(np.clip(p[2], -25, 25))

    def log_density(p: Array) -> Array:
        later = np.logaddexp(np.log(change), log_speed(p) + np.log(np.abs(time - change)))
        log_age = np.where(is_late, later, np.log(time))
        w = np.exp(p[0]) * (log_age - log_scale(p))
        exact = p[0] + law.log_pdf(w) + is_late * log_speed(p) - log_age
        log_jacobian = np.where(abs(p[2]) < 25, np.log(np.cosh(p[2])), -np.inf) - p[0]
        return np.where(sample.upper[:, None] < np.inf, exact, law.log_sf(w)).sum(0) + log_jacobian

    asked = [
        ({}, "shape", lambda p: p[0]),
        ({}, "scale[1]", lambda p: log_scale(p) - log_speed(p)),
        ({"step": 0}, iw.BLife(0.1), lambda p: log_scale(p) + law.quantile(0.1) * np.exp(-p[0])),
    ]
    model = iw.models.StepStress(law.family, [change])
    return Problem(
        sample, model, None, log_density, np.array([np.log(shape), -1, np.log(speed)]), asked
    )


def defective(random: np.random.Generator) -> Problem:
    """A test that may end before or after the failures tail off."""
    (law, shape, mu), units = _setting(random), random.choice([60, 1000, 100_000])
    end, failures = mu + law.quantile(random.uniform(0.3, 0.999)) / shape, _failures(random, 2, 30)
    reached = -np.expm1(law.log_sf(shape * (end - mu)))
    time = mu + law.quantile(reached * random.random(failures)) / shape
    lower = np.exp(np.r_[time, end])
    sample = iw.Sample(lower, np.r_[lower[:-1], np.inf], np.r_[np.ones(failures), units - failures])

    def log_density(p: Array) -> Array:
        log_share, w = special.log_expit(p[2]), p[1] + np.exp(p[0]) * (time[:, None] - end)
        survivors = np.log1p(np.exp(log_share) * np.expm1(law.log_sf(p[1])))
        exact = (p[0] + law.log_pdf(w) + log_share).sum(0)
        return exact + (units - failures) * survivors - p[0] + special.log_expit(-p[2])

    def log_reliability(p: Array) -> Array:
        return np.log1p(special.expit(p[2]) * np.expm1(law.log_sf(p[1] + 0.3 * np.exp(p[0]))))

    asked = [
        ({}, "shape", lambda p: p[0]),
        ({}, "defective", lambda p: special.log_expit(p[2])),
        ({}, iw.Reliability(np.exp(end + 0.3)), log_reliability),
    ]
    start = np.array([np.log(shape), 0.0, special.logit(failures / units)])
    return Problem(sample, iw.models.Defective(law.family), None, log_density, start, asked)


def threshold(random: np.random.Generator) -> Problem:
    """A life with a threshold, whose shape is at least 0.8. Some times are rounded."""
    law, shape, mu = _setting(random)
    shape, least = max(shape, 0.8), np.exp(mu + random.uniform(-2, 1))
    times = least + np.exp(mu + law.quantile(random.random(30)) / shape)
    sample = _stopped(times, _failures(random, 5, 30))
    if sample.failures > 10 and random.random() < 0.3:
        unit = np.ptp(np.sort(times)[[0, 10]]) / 4
        lower = np.where(sample.upper < np.inf, times // unit * unit, sample.lower)
        sample = iw.Sample(lower, np.where(sample.upper < np.inf, lower + unit, np.inf))
    first, centre = sample.upper.min(), np.median(sample.upper[sample.upper < np.inf]) * 1.001
    lower, upper = sample.lower[:, None] - first, sample.upper[:, None] - first

    def log_scale(p: Array) -> Array:
        return np.log(centre - first * special.expit(p[2])) - p[1] * np.exp(-p[0])

    def log_density(p: Array) -> Array:
        gap = first * special.expit(-p[2])
        low, high = np.log(np.maximum(lower + gap, 0)), np.log(upper + gap)
        w, beyond = (np.exp(p[0]) * (x - log_scale(p)) for x in (low, high))
        censored = np.log(np.exp(law.log_sf(w)) - np.exp(law.log_sf(beyond)))
        terms = np.where(lower == upper, p[0] + law.log_pdf(w) - low, censored)
        return terms.sum(0) - p[0] + special.log_expit(p[2]) + special.log_expit(-p[2])

    def log_life(p: Array) -> Array:
        beyond = np.exp(log_scale(p) + law.quantile(0.1) * np.exp(-p[0]))
        return np.log(first * special.expit(p[2]) + beyond)

    asked = [
        ({}, "shape", lambda p: p[0]),
        ({}, "threshold", lambda p: np.log(first) + special.log_expit(p[2])),
        ({}, iw.BLife(0.1), log_life),
    ]
    start = np.array([np.log(shape), -1.0, 0.0])
    return Problem(sample, iw.models.Threshold(law.family), None, log_density, start, asked)


def hierarchical(random: np.random.Generator) -> Problem:
    """Four lots of four units. The oracle samples their effects, and integrates nothing out."""
    (law, shape, mu), lot = _setting(random), np.repeat(np.arange(4), 4)
    while True:
        effects = random.uniform(0, 2) / shape * random.normal(size=4)
        times = np.exp(mu + effects[lot] + law.quantile(random.random(16)) / shape)
        sample = _stopped(times, _failures(random, 3, 16), covariates={"lot": lot})
        if sample.failures > 3 or np.ptp(lot[sample.upper < np.inf]) > 0:
            break

    failures = np.bincount(lot, sample.upper < np.inf)[:, None]
    typical = np.bincount(lot, np.log(sample.lower))[:, None] / 4

    def standardised(p: Array) -> tuple[Array, Array, Array]:
        """Return the common log scale, each lot's effect over sd, and the log Jacobian.

        An effect's coordinate is relative to a rough normal approximation.
        """
        shape, sd = np.exp(p[0]), np.exp(p[2])
        information = (failures + 0.1) * shape**2
        own = typical + np.log(4.3 / (failures + 0.3)) / shape
        weights = 1 / (1 / information + sd**2)
        common = ((weights * own).sum(0) + p[1] * np.sqrt(weights.sum(0))) / weights.sum(0)
        precision = 1 + information * sd**2
        z = sd * weights * (own - common) + p[3:7] / np.sqrt(precision)
        return common, z, -(np.log(weights.sum(0)) + np.log(precision).sum(0)) / 2

    def lots(p: Array) -> Array:
        common, z, _ = standardised(p)
        return common + np.exp(p[2]) * z

    def log_density(p: Array) -> Array:
        common, z, log_jacobian = standardised(p)
        terms = law.log_likelihood(sample, p[0], (common + np.exp(p[2]) * z)[lot])
        return terms.sum(0) - (z**2).sum(0) / 2 + p[2] - np.exp(p[2]) + log_jacobian

    asked = [
        ({}, "shape", lambda p: p[0]),
        ({}, "sd", lambda p: p[2]),
        ({"lot": 1}, iw.BLife(0.1), lambda p: lots(p)[1] + law.quantile(0.1) * np.exp(-p[0])),
        (
            {},
            iw.Ratio("scale", {"lot": 0}, {"lot": 2}),
            lambda p: np.array([1, 0, -1, 0]) @ lots(p),
        ),
    ]
    start = np.r_[np.log(shape), 0, -1 - np.log(shape), np.zeros(4)]
    return Problem(
        sample, iw.models.Hierarchical(law.family, "lot"), None, log_density, start, asked
    )


VARYING_SPREAD = iw.models.define(
    dict.fromkeys("abcd", "real"),
    lambda a, b, c, d, x: iw.Weibull(jnp.exp(c + d * x), mu=a + b * x),
)


def own_model(random: np.random.Generator) -> Problem:
    """A Weibull whose log shape is linear in the stress, under a proper prior on that slope."""
    (law, shape, mu), x = _setting(random, LAWS[:1]), np.repeat([-1.0, 0.0, 1.0], 10)
    while True:
        times = np.exp(mu + (law.quantile(random.random(30)) * np.exp(-0.3 * x) - x / 2) / shape)
        sample = _stopped(times, _failures(random, 5, 30), covariates={"x": x})
        if np.ptp(x[sample.upper < np.inf]) > 0:
            break

    def location(p: Array, x: Any) -> Array:
        return mu + (p[0] + p[1] * x) * np.exp(-p[2])

    def log_density(p: Array) -> Array:
        terms = law.log_likelihood(sample, p[2] + p[3] * x[:, None], location(p, x[:, None]))
        return terms.sum(0) - 2 * p[2] - 2 * p[3] ** 2

    asked = [
        ({}, "b", lambda p: p[1] * np.exp(-p[2])),
        ({}, "d", lambda p: p[3]),
        (
            {"x": -1.5},
            iw.BLife(0.1),
            lambda p: location(p, -1.5) + law.quantile(0.1) * np.exp(1.5 * p[3] - p[2]),
        ),
    ]
    start = np.array([0, 0, np.log(shape), 0])
    return Problem(sample, VARYING_SPREAD, {"d": iw.Normal(0, 0.5)}, log_density, start, asked)


def three_parameters(random: np.random.Generator) -> Problem:
    """The exponentiated Weibull or the generalised gamma, under log-normal priors."""
    (_, shape, mu), third, is_gamma = (
        _setting(random),
        np.exp(random.normal()),
        random.random() < 0.5,
    )

    def quantile(p: Any, third: Any) -> Array:
        return np.log(special.gammaincinv(third, p) if is_gamma else -np.log1p(-(p ** (1 / third))))

    sample = _stopped(
        np.exp(mu + quantile(random.random(30), third) / shape), _failures(random, 1, 30)
    )
    time, start = (
        np.log(sample.lower[sample.upper < np.inf])[:, None],
        np.array([np.log(shape), mu, 0.0]),
    )

    def log_density(p: Array) -> Array:
        w, k = np.exp(p[0]) * (time - p[1]), np.exp(p[2])
        last = np.exp(np.exp(p[0]) * (np.log(sample.lower.max()) - p[1]))
        if is_gamma:
            exact, surviving = k * w - special.gammaln(k), special.gammaincc(k, last)
        else:
            exact = p[2] + w + (k - 1) * np.log(-np.expm1(-np.exp(w)))
            surviving = -np.expm1(k * np.log(-np.expm1(-last)))
        prior = -((p - start[:, None]) ** 2).sum(0) / 2
        return (p[0] + exact - np.exp(w)).sum(0) + special.xlogy(30 - len(time), surviving) + prior

    family = iw.families.GeneralizedGamma if is_gamma else iw.families.ExponentiatedWeibull
    prior = {
        name: iw.LogNormal(centre, 1.0)
        for name, centre in zip(family.parameters, start, strict=True)
    }
    asked = [
        ({}, "shape", lambda p: p[0]),
        ({}, iw.BLife(0.1), lambda p: p[1] + quantile(0.1, np.exp(p[2])) * np.exp(-p[0])),
    ]
    return Problem(sample, family, prior, log_density, start, asked)


KINDS = {
    kind.__name__: kind
    for kind in (
        regression,
        competing_risks,
        step_stress,
        defective,
        threshold,
        hierarchical,
        own_model,
        three_parameters,
    )
}
