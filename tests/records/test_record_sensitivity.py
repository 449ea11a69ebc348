"""Sensitivity of the record models, against finite differences and exact posteriors."""

import itertools

import jax
import numpy as np
import pytest
from scipy import special, stats

import iwjax as iw
from iwjax.data.sample import for_kernels
from iwjax.records.model import ExponentiatedModel

FLOODS = iw.extract_records(iw.datasets.flood_levels())
STATED = {
    "beta.values": np.array([0.9, 1.2]),
    "beta.weights": np.array([1.0, 2.0]),
    "gamma.values": np.array([2.7, 3.3, 3.0]),
    "gamma.weights": np.array([3.0, 1.0, 2.0]),
}
ALPHA = {
    "one gamma": {"alpha.a": np.array(2.0), "alpha.b": np.array(15.0)},
    "by cell": {"alpha.a": np.arange(1.0, 7), "alpha.b": np.arange(16.0, 10, -1)},
    "beliefs": {
        "alpha.times": np.array([0.613, 0.269]),
        "alpha.reliabilities": np.array([0.25, 0.75]),
    },
}
ANSWERS = [
    iw.Answer.mean("alpha"),
    iw.Answer.mean("gamma"),
    iw.Answer.estimate(iw.Reliability(0.5), iw.Linex(0.5)),
    iw.Answer.quantile("alpha", 0.9),
    iw.Answer.log_marginal_likelihood(),
]


def soland(stated):
    beta, gamma = (
        iw.Discrete(stated[f"{name}.values"], stated[f"{name}.weights"])
        for name in ("beta", "gamma")
    )
    if "alpha.times" in stated:
        beliefs = stated["alpha.times"], stated["alpha.reliabilities"]
        return iw.soland(FLOODS, iw.SolandPrior.from_reliabilities(beta, gamma, *beliefs))
    a, b = (x.reshape(2, 3) if x.ndim else x for x in (stated["alpha.a"], stated["alpha.b"]))
    return iw.soland(FLOODS, iw.SolandPrior(beta, gamma, a, b))


def moved(stated, name, step):
    field, _, index = name.rstrip("]").partition("[")
    values = stated[field].copy()
    values[int(index) if index else ()] += step
    return stated | {field: values}


@pytest.mark.usefixtures("x64")
def test_the_model_has_the_papers_likelihood():
    alpha, beta, gamma, x = 0.2, 1.3, 2.5, FLOODS.lower
    logs = dict(zip(("alpha", "beta", "gamma"), np.log([alpha, beta, gamma]), strict=True))
    z, model = alpha * (beta * x) ** -gamma, ExponentiatedModel()
    records = for_kernels(FLOODS)
    found = jax.jit(model.log_likelihood)(logs, records)
    assert found == pytest.approx(np.log(gamma * z / x).sum() - z[-1])
    at_guesses = jax.jit(lambda sample: model.log_likelihood(model.guess(sample), sample))(records)
    assert iw.record_mle(FLOODS).loglik - 3 < at_guesses.max() <= iw.record_mle(FLOODS).loglik


def test_solands_discrete_values_come_back_exactly():
    values = np.random.default_rng(0).uniform(2.7, 3.3, 9)
    post = iw.soland(FLOODS, iw.SolandPrior(values / 3, values, 2.0, 15.0))
    p = np.linspace(0.01, 0.99, 99)
    assert set(post.quantile("gamma", p)) == set(values)
    assert set(post.quantile("beta", p)) == set(values / 3)


@pytest.mark.parametrize("kind", ALPHA)
def test_solands_derivatives_match_finite_differences(kind):
    stated = ALPHA[kind] | STATED
    found = iw.prior_sensitivity(soland(stated), ANSWERS)
    assert len(found.hyperparameters) == sum(x.size for x in stated.values())
    for name, derivative in zip(found.hyperparameters, found.derivative.T, strict=True):
        up, down = (soland(moved(stated, name, step)) for step in (1e-4, -1e-4))
        differences = [(answer(up) - answer(down)) / 2e-4 for answer in ANSWERS]
        np.testing.assert_allclose(derivative, differences, 1e-4, 1e-7, err_msg=name)
    assert not found.status.any()
    assert not found.monte_carlo_error.any()


def test_solands_prior_can_be_swept_and_searched():
    stated, answer, name = ALPHA["beliefs"] | STATED, ANSWERS[0], "alpha.reliabilities[1]"
    post = soland(stated)
    swept = iw.sweep(post, answer, {name: [0.7, 0.999]})
    at_ends = [answer(soland(moved(stated, name, step))) for step in (-0.05, 0.05)]
    np.testing.assert_allclose(swept.values, [at_ends[0], np.nan])
    assert swept.status.tolist() == [0, iw.Status.NO_GAMMA_PRIOR]
    tipped = iw.tipping_point(post, answer, at_ends[1], {name: (0.7, 0.85)})
    assert answer(iw.soland(FLOODS, tipped)) == pytest.approx(at_ends[1])
    with pytest.raises(ValueError, match="must be below 1"):
        iw.sweep(post, answer, {name: [1.0]})
    for unsupported in (iw.power_scaling, lambda post: iw.influence(post, answer)):
        with pytest.raises(ValueError, match="does not support that record model"):
            unsupported(post)


TWO, ATOMS = np.array([3.0, 0.6]), 3
HYPERPARAMETERS = np.array([2.0, 1.0, 8.0, 8.0, 8.0, 4.0, 0.3, 0.2])


def exact_answers(hyperparameters):
    """E[alpha], a new unit's E[gamma], and P(one cluster of gammas), from two records."""
    (a, b), *bases, (concentration, discount) = hyperparameters.reshape(4, 2)
    rank, partitions = np.arange(ATOMS - 1), {}
    first, second = 1 - discount, concentration + (rank + 1) * discount
    for labels in itertools.product(range(ATOMS), repeat=3):  # the third unit is the new one
        stop, go = (test(np.array(labels)[:, None], rank).sum(0) for test in (np.equal, np.greater))
        log_p = special.betaln(first + stop, second + go) - special.betaln(first, second)
        blocks = tuple(map(labels.index, labels))
        partitions[blocks] = partitions.get(blocks, 0.0) + np.exp(log_p.sum())

    nodes, weight = [], 1.0
    for axis, (shape, rate) in enumerate(np.repeat(bases, 2, axis=0)):
        x, w = (y.reshape(-1, *[1] * axis) for y in special.roots_genlaguerre(20, shape - 1))
        nodes, weight = [*nodes, x / rate], weight * w / w.sum()
    totals = np.zeros(4)
    for (of_beta, p), (of_gamma, q) in itertools.product(partitions.items(), repeat=2):
        betas, gammas = [nodes[k] for k in of_beta[:2]], [nodes[2 + k] for k in of_gamma[:2]]
        z = [(beta * x) ** -gamma for x, beta, gamma in zip(TWO, betas, gammas, strict=True)]
        rate = b + z[0] + z[1] - (betas[1] * TWO[0]) ** -gammas[1]
        mass = p * q * weight * gammas[0] * z[0] * gammas[1] * z[1] * rate ** -(a + 2)
        new = (
            gammas[of_gamma[2]] if of_gamma[2] < 2 else stats.gamma.mean(bases[1][0]) / bases[1][1]
        )
        totals += [(mass * x).sum() for x in (1.0, (a + 2) / rate, new, of_gamma[1] == 0)]
    return totals[1:] / totals[0]


@pytest.fixture(scope="module")
def sticks():
    *bases, (concentration, discount) = HYPERPARAMETERS.reshape(4, 2)
    options = {"concentration": concentration, "discount": discount, "atoms": ATOMS}
    prior = iw.StickBreakingPrior(*(iw.Gamma(*base) for base in bases), **options)
    return iw.stick_breaking(iw.extract_records(TWO), prior, key=0, draws=5000)


def test_stick_breaking_derivatives_match_the_exact_posterior(sticks):
    answers = [*map(iw.Answer.mean, ("alpha", "gamma")), iw.Answer.probability("gamma_clusters", 1)]
    found = iw.prior_sensitivity(sticks, answers)
    parts = [f"{name}.{field}" for name in ("alpha", "beta", "gamma") for field in "ab"]
    assert found.hyperparameters == (*parts, "sticks.concentration", "sticks.discount")
    up, down = (
        np.transpose([exact_answers(HYPERPARAMETERS + h) for h in step * np.eye(8)])
        for step in (1e-4, -1e-4)
    )
    exact, error = (up - down) / 2e-4, found.monte_carlo_error
    # Student's t with the jackknife's 19 degrees of freedom passes 4.5 once in 4,000.
    np.testing.assert_array_less(np.abs(found.derivative - exact), 4.5 * error)
    assert (np.abs(exact) > 9 * error).any(0).all(), "each hyperparameter must matter somewhere"


def test_what_stick_breaking_cannot_differentiate_is_said(sticks):
    found = iw.prior_sensitivity(sticks, iw.Answer.quantile("gamma_clusters", 0.5))
    assert found.value[0] in (1, 2)
    assert (found.status == iw.Status.STEPWISE).all()
    with pytest.raises(ValueError, match="no derivative in the prior"):
        iw.prior_sensitivity(sticks, lambda post: post.row_means("beta")[..., 0])
    with pytest.raises(ValueError, match="does not support that record model"):
        iw.sweep(sticks, iw.Answer.mean("alpha"), {"alpha.a": [1.0]})


def test_default_answers_in_a_batch_and_the_edge_of_the_discount():
    bases = iw.Gamma(2, 15), iw.Gamma(20, 20), iw.Gamma(9, 3)
    prior = iw.StickBreakingPrior(*bases, discount=np.array([0.0, 0.2]), atoms=4)
    post = iw.stick_breaking(FLOODS, prior, key=0, draws=400)
    found = iw.prior_sensitivity(post)
    means = [post.mean(name) for name in ("alpha", "beta", "gamma")]
    np.testing.assert_allclose(found.value.T, [*means, post.predict(iw.Future()).quantile(0.5)])
    assert np.isfinite(found.shift[1]).all()
    assert (found.status[0, :, -1] == iw.Status.AT_EDGE).all()
    assert not found.status[1].any()
