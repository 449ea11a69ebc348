"""Balanced losses, E-Bayes estimates, the entropy, and draws from priors."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import iwjax as iw

# With the shape known to be 1, and Gamma(a, b) on the rate, the posterior is Gamma(a + 4, b + 10).
SAMPLE = iw.Sample([1.0, 2.0, 3.0, 4.0])
RATE = stats.gamma(6, scale=1 / 11)


def exponential(a=2.0, b=1.0):
    return iw.Prior(iw.Fixed(1.0), iw.Gamma(a, b))


@pytest.mark.parametrize("target", [0.1, 0.55, 2.0])
@pytest.mark.parametrize(
    "loss", [iw.Squared(), iw.Linex(2), iw.GeneralEntropy(-0.5), iw.AsymmetricLinear(1, 2)]
)
def test_a_balanced_estimate_minimises_the_expected_loss(loss, target):
    balanced, rates = iw.Balanced(loss, 0.4, target), RATE.ppf((np.arange(50_000) + 0.5) / 50_000)
    best = optimize.minimize_scalar(lambda x: balanced(x, rates).mean(), bounds=(0.05, 3))
    found = iw.fit(SAMPLE, iw.Weibull, exponential()).estimate("rate", balanced)
    assert found == pytest.approx(best.x, rel=5e-4)


@pytest.mark.parametrize(
    ("part", "law"),
    [
        (iw.Uniform(0, 30), stats.uniform(0, 30)),
        (iw.LogDensity(lambda b: jnp.log(5 - b), 0, 5), stats.triang(0, scale=5)),
        (iw.Gamma(300, 50), stats.gamma(300, scale=1 / 50)),
        (iw.LogNormal(1, 0.5), stats.lognorm(0.5, scale=np.e)),
    ],
)
def test_an_e_bayes_estimate_is_the_average_of_the_conjugate_ones(part, law):
    batch = iw.Sample(SAMPLE.lower * np.c_[[1, 2]])
    found = iw.e_bayes(batch, iw.Weibull, exponential, {"a": iw.Beta(0.5, 2), "b": part}, "rate")
    ends = law.ppf([1e-12, 1 - 1e-12])
    right = [integrate.quad(lambda b, t=t: 4.2 / (b + t) * law.pdf(b), *ends)[0] for t in (10, 20)]
    np.testing.assert_allclose(found, right, rtol=1e-4)


@pytest.mark.parametrize(
    ("life", "law"),
    [
        (iw.Weibull(0.7, scale=30.0), stats.weibull_min(0.7, scale=30)),
        (iw.InverseWeibull(2.0, scale=0.1), stats.invweibull(2, scale=0.1)),
        (iw.families.LogNormal(mu=1.0, sigma=0.3), stats.lognorm(0.3, scale=np.e)),
        (iw.families.LogLogistic(3.0, scale=5.0), stats.fisk(3, scale=5)),
        (iw.families.BurrXII(c=2.0, k=1.5), stats.burr12(2, 1.5)),
    ],
)
def test_the_entropy_is_scipys(life, law):
    assert life.entropy() == pytest.approx(law.entropy(), abs=1e-6)


def test_the_posterior_of_an_exponentials_entropy():
    post, entropy = iw.fit(SAMPLE, iw.Weibull, exponential()), iw.ShannonEntropy()
    assert post.mean(entropy) == pytest.approx(1 - special.digamma(6) + np.log(11), rel=1e-5)
    np.testing.assert_allclose(post.interval(entropy), 1 - np.log(RATE.ppf([0.975, 0.025])), 1e-5)


@pytest.mark.parametrize(
    ("part", "law"),
    [
        (iw.Gamma(0.5, 2), stats.gamma(0.5, scale=0.5)),
        (iw.LogNormal(1, 2), stats.lognorm(2, scale=np.e)),
        (iw.Normal(-1, 2), stats.norm(-1, 2)),
        (iw.Uniform(-1, 3), stats.uniform(-1, 4)),
        (iw.Beta(2, 5), stats.beta(2, 5)),
    ],
)
def test_a_part_of_a_prior_draws_from_its_density(part, law):
    assert stats.kstest(part.draw(0, 1000), law.cdf).pvalue > 0.01


def test_a_prior_draws_each_parameter_independently():
    drawn = iw.Prior(iw.Discrete([1, 2], [1, 3]), scale=iw.Uniform(2, 4)).draw(0, (2, 500))
    assert drawn["shape"].mean() == pytest.approx(1.75, abs=0.045)
    assert abs(np.corrcoef(drawn["shape"].ravel(), drawn["scale"].ravel())[0, 1]) < 0.1
    with pytest.raises(ValueError, match="proper"):
        iw.Prior(iw.Gamma(2, 1)).draw(0)
