"""A posterior from thousands of survivors' ages, against a plain sum over all of them."""

import numpy as np
import pytest
from scipy import special

import iwjax as iw
from iwjax import fitting
from iwjax.models import fewer_ages
from iwjax.models.fewer_ages import with_fewer_ages
from iwjax.models.one_sample import model_of

RNG = np.random.default_rng(0)
FLEETS = {
    "few failures": ([210, 480, 620, 790, 905], RNG.uniform(10, 1000, 2000)),
    "steep": (RNG.uniform(950, 1000, 12), RNG.uniform(10, 1000, 2000)),
    "two cohorts": (
        RNG.uniform(20, 400, 9),
        np.r_[RNG.normal(1000, 1, 900), RNG.uniform(1, 900, 900)],
    ),
    "many failures": (1500 / RNG.weibull(3.0, 300), RNG.lognormal(6, 1, 1500)),
}


def fleet(failures, ages):
    return iw.Sample(np.r_[failures, ages], np.r_[failures, ages + np.inf])


def mean_shape(failures, ages, post):
    """On an even grid of log shape and log z at the oldest age, under the default prior."""
    x, y = np.log(np.asarray(failures) / ages.max()), np.log(ages / ages.max())
    log_shapes = np.linspace(
        *np.log(post.quantile("shape", [1e-4, 1 - 1e-4])) + [-4, 1] / np.sqrt(len(x)) * 2, 120
    )
    u, heights = np.linspace(-8, 4, 600 if len(x) > 100 else 300)[:, None], []
    for shape in np.exp(log_shapes):
        exact = (np.log(shape) + u - shape * x - np.exp(u - shape * x)).sum(1)
        survived = np.log(-np.expm1(-np.exp(np.minimum(u - shape * y, 50)))).sum(1)
        heights.append(special.logsumexp(exact + survived) - np.log(shape))
    return special.softmax(heights) @ np.exp(log_shapes)


@pytest.mark.parametrize("name", FLEETS)
def test_the_posterior_is_that_of_all_the_ages(name):
    sample = fleet(*FLEETS[name])
    post = iw.fit(sample, iw.InverseWeibull)
    assert post._fitted.source.problem.rows <= 1024 < post.sample.units
    assert post.mean("shape") == pytest.approx(mean_shape(*FLEETS[name], post), rel=1e-6)


def test_a_stand_in_that_is_too_coarse_is_passed_over(monkeypatch):
    sample = fleet(*FLEETS["few failures"])
    expected = iw.fit(sample, iw.InverseWeibull).mean("shape")
    monkeypatch.setattr(fewer_ages, "_RULES", ((1, 4.0), (6, 1.5)))
    coarse = next(with_fewer_ages(sample, model_of(iw.InverseWeibull)))
    assert fitting._change_in_likelihood(iw.fit(coarse, iw.InverseWeibull), sample) > 1e-4
    assert iw.fit(sample, iw.InverseWeibull).mean("shape") == expected
