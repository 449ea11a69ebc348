"""A Weibull with a real log scale, fitted by Sobol points, against the grid's own Weibull."""

import jax.numpy as jnp
import numpy as np
import pytest

import iwjax as iw

FAMILY = iw.families.define(
    "weibull", {"k": "positive", "m": "real"}, logsf=lambda t, k, m: -jnp.exp(k * (jnp.log(t) - m))
)
SAMPLE = iw.Type2(16, 12).simulate(1, iw.Weibull(2.0, scale=0.3))
SHAPE = iw.LogNormal(0.5, 0.3)
PRIOR = {"k": SHAPE, "m": iw.Normal(-0.5, 0.3)}
MEDIAN = iw.Answer.quantile(iw.BLife(0.1), 0.5)


@pytest.fixture(scope="module")
def fits():
    on_grid = iw.Prior(SHAPE, scale=iw.LogNormal(-0.5, 0.3))
    return iw.fit(SAMPLE, FAMILY, PRIOR), iw.fit(SAMPLE, iw.Weibull, on_grid)


def test_the_likelihoods_power_moves_both_alike(fits):
    """The priors' powers differ, since one is a density of the scale and one of its logarithm."""
    found, exact = map(iw.power_scaling, [iw.fit(SAMPLE, FAMILY, PRIOR, tolerance=0.008), fits[1]])
    np.testing.assert_allclose(found.likelihood, exact.likelihood, atol=0.005)
    np.testing.assert_allclose(found.likelihood_shift, exact.likelihood_shift, atol=0.03)


def test_influence_and_a_sweep_agree_with_the_grid(fits):
    found, exact = (iw.influence(fit, MEDIAN) for fit in fits)
    np.testing.assert_allclose(found, exact, atol=0.03 * np.nanmax(np.abs(exact)))
    found, exact = (
        iw.sweep(fit, MEDIAN, {name: [-1.5, 0.0]}).values
        for fit, name in zip(fits, ["m.mu", "scale.mu"], strict=True)
    )
    np.testing.assert_allclose(found, exact, rtol=0.01)


def test_a_belief_moves_a_normal_prior_in_its_own_units():
    start = {"k": SHAPE, "m": iw.Normal(0.0, 20.0)}
    matched = iw.match_prior(FAMILY, [iw.Belief.near("m", -150.0)], start, free=["m.mu"])
    assert matched["m"].mu == pytest.approx(-150.0, abs=0.03 * 20)
