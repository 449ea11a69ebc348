"""Power-scaling against ArviZ's, which works on draws."""

import arviz
import jax.numpy as jnp
import numpy as np
import pytest
import xarray
from scipy import stats

import iwjax as iw
from tests.cases import cords, guinea_pigs

CASES = {"conflict": (cords, 30.0, 30.0), "ok": (guinea_pigs, 2.0, 1.0)}


def arviz_distances(log_shape, log_prior, log_likelihood):
    groups = {"posterior": log_shape, "log_prior": log_prior, "log_likelihood": log_likelihood}
    coords = {"chain": range(4), "draw": range(1000)}
    groups = {k: xarray.Dataset({"x": (("chain", "draw"), v)}, coords) for k, v in groups.items()}
    if arviz.__version__.startswith("0."):
        data = arviz.InferenceData(**groups)
        return [float(arviz.psens(data, component=c)["x"]) for c in ("prior", "likelihood")]
    data = xarray.DataTree.from_dict(groups)
    return [float(arviz.psense(data, group=g)["x"]) for g in ("prior", "likelihood")]


@pytest.mark.parametrize("diagnosis", CASES)
def test_distances_signs_and_diagnoses_are_those_of_arviz(diagnosis):
    data, a, b = CASES[diagnosis]
    prior = iw.Prior(iw.Gamma(a, b), iw.Gamma(1, 1e-4))
    found = iw.power_scaling(iw.fit(data(), iw.Weibull, prior), ["shape"])

    draws = iw.fit(data(), iw.Weibull, prior, method="ars", key=0).draws
    log_shape = np.log(draws["shape"])
    log_prior = stats.gamma.logpdf(draws["shape"], a, scale=1 / b) - 1e-4 * draws["rate"]
    log_likelihood = iw.log_likelihood(data(), iw.Weibull(draws["shape"], rate=draws["rate"]))
    theirs = np.array(arviz_distances(log_shape, log_prior, log_likelihood))

    assert found.diagnosis.tolist() == [diagnosis]
    assert (theirs >= 0.05).tolist() == [diagnosis == "conflict", True]
    np.testing.assert_allclose([*found.prior, *found.likelihood], theirs, rtol=0.25)
    for shift, logs in ((found.prior_shift, log_prior), (found.likelihood_shift, log_likelihood)):
        terms = np.log(2) * (logs - logs.mean()) * (log_shape - log_shape.mean()) / log_shape.std()
        assert shift[0] == pytest.approx(terms.mean(), abs=4 * terms.std() / 4000**0.5)
        assert np.sign(shift[0]) == np.sign(terms.mean())
    assert diagnosis in str(found)


def test_a_written_density_scales_as_the_same_built_in_one():
    def log_normal(x):
        return -jnp.log(x) - (jnp.log(x) + 2) ** 2 / (2 * 0.3**2)

    built_in, written = (
        iw.power_scaling(iw.fit(cords(), iw.Weibull, iw.Prior(iw.Fixed(3.0), part)), "rate")
        for part in (iw.LogNormal(-2.0, 0.3), log_normal)
    )
    assert built_in.diagnosis.tolist() == ["conflict"]
    np.testing.assert_allclose(written.prior_shift, built_in.prior_shift, rtol=1e-3)
    np.testing.assert_allclose(written.prior, built_in.prior, rtol=1e-3)
