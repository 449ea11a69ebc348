"""The sampler against exact posteriors. Independent runs give the Monte Carlo errors."""

import itertools

import jax
import numpy as np
import pytest
from scipy import special, stats

import iwjax as iw

RUNS, ATOMS = 16, 16
BASES = (2.0, 1.0), (8.0, 8.0), (8.0, 4.0)
FLOODS = iw.extract_records(iw.datasets.flood_levels())
THREE = np.array([30.0, 0.6, 0.55])
PARTITIONS = [(0, 0, 0), (0, 0, 1), (0, 1, 0), (0, 1, 1), (0, 1, 2)]
R = iw.Reliability(1.2)


def prior(**options):
    return iw.StickBreakingPrior(*(iw.Gamma(*base) for base in BASES), **options)


def assert_agree(estimates, exact):
    """Within 4.5 standard errors, which Student's t with 15 degrees passes once in 2,400."""
    estimates = np.array(estimates, float)
    error = estimates.std(-1, ddof=1) / np.sqrt(RUNS)
    np.testing.assert_array_less(np.abs(estimates.mean(-1) - exact), 4.5 * error)
    np.testing.assert_array_less(error, 0.01 * np.maximum(np.abs(exact), 0.5))


def label_chance(labels, concentration, discount):
    """E[product of the labels' weights], from the moments of each beta share."""
    rank = np.arange(ATOMS - 1)
    stop, go = ((test(np.array(labels)[:, None], rank)).sum(0) for test in (np.equal, np.greater))
    a, b = 1 - discount, concentration + (rank + 1) * discount
    return np.exp((special.betaln(a + stop, b + go) - special.betaln(a, b)).sum())


def partition_chances(concentration, discount):
    chances = dict.fromkeys(PARTITIONS, 0.0)
    for labels in itertools.product(range(ATOMS), repeat=3):
        blocks = tuple(list(dict.fromkeys(labels)).index(label) for label in labels)
        chances[blocks] += label_chance(labels, concentration, discount)
    return chances


def integrals(beta_blocks, gamma_blocks, nodes=11):
    """Of the likelihood times 1, alpha and each record's beta and gamma. Alpha is conjugate."""
    weight, values = 1.0, []
    for first, blocks, (a, b) in ((0, beta_blocks, BASES[1]), (3, gamma_blocks, BASES[2])):
        x, w = special.roots_genlaguerre(nodes, a - 1)
        axes = [(-1,) + (1,) * (first + block) for block in blocks]
        values += [(x / b).reshape(axis) for axis in axes]
        for axis in set(axes):
            weight = weight * (w / w.sum()).reshape(axis)
    a, rate = BASES[0][0] + 3, BASES[0][1]
    for x, before, beta, gamma in zip(THREE, [np.inf, *THREE], values, values[3:], strict=False):
        weight = weight * (gamma * (beta * x) ** -gamma)
        rate = rate + ((beta * x) ** -gamma - (beta * before) ** -gamma)
    weight = weight * rate**-a
    return np.array([(weight * value).sum() for value in (1.0, a / rate, *values)])


@pytest.fixture(scope="module")
def all_integrals():
    return {pair: integrals(*pair) for pair in itertools.product(PARTITIONS, repeat=2)}


@pytest.mark.parametrize(("concentration", "discount"), [(1.0, 0.0), (0.3, 0.3)])
def test_three_records_agree_with_enumeration(all_integrals, concentration, discount):
    chances, table = partition_chances(concentration, discount), np.zeros((3, 3, 8))
    for (first, second), sums in all_integrals.items():
        table[max(first), max(second)] += chances[first] * chances[second] * sums
    table /= table[..., 0].sum()
    assert abs(table[0, :, 0].sum() - chances[0, 0, 0]) > 0.05, "the data must matter"

    padded = iw.Sample.stack([FLOODS] + [iw.extract_records(THREE)] * RUNS)[1:]
    options = {"concentration": concentration, "discount": discount}
    posterior = iw.stick_breaking(padded, prior(**options), key=0, units=6)
    cell = 3 * posterior.draws["beta_clusters"] + posterior.draws["gamma_clusters"] - 4
    assert_agree([(cell == index).mean((1, 2)) for index in range(9)], table[..., 0].ravel())
    beta, gamma = posterior.row_means("beta").T, posterior.row_means("gamma").T
    assert_agree([posterior.mean("alpha"), *beta[:3], *gamma[:3]], table.sum((0, 1))[1:])
    assert np.isnan(beta[3:]).all()


@pytest.fixture(scope="module")
def floods():
    return iw.stick_breaking(FLOODS, prior(), key=1)


def test_a_new_unit_follows_the_urn():
    """Given the rest, it has a sample unit's gamma with chance n / (n + concentration)."""
    posterior = iw.stick_breaking(FLOODS, prior(concentration=np.ones(RUNS)), key=2)
    for name, (a, b) in (("beta", BASES[1]), ("gamma", BASES[2])):
        urn = (posterior.row_means(name).sum(-1) + a / b) / 7
        assert_agree(posterior.mean(name) - urn, 0.0)


def test_answers_are_those_of_the_draws(floods):
    alpha, beta, gamma = (floods.draws[name].ravel() for name in ("alpha", "beta", "gamma"))
    reliability = -np.expm1(-alpha * (beta * 1.2) ** -gamma)
    for quantity, values in (("beta", beta), (R, reliability)):
        linex = -np.log(np.exp(-2.5 * values).mean()) / 2.5
        assert floods.estimate(quantity, iw.Linex(2.5)) == pytest.approx(linex, rel=1e-10)
    assert floods.interval("gamma", 0.9) == tuple(np.sort(gamma)[[199, 3799]])
    fall = alpha * ((beta * 0.2) ** -gamma - (beta * 0.265) ** -gamma)
    assert floods.predict(iw.NextRecord()).cdf(0.2) == pytest.approx(np.exp(-fall).mean())
    assert "cannot separate alpha from beta" in repr(floods)


def test_diagnostics_describe_the_chains(floods):
    halves = np.log(floods.draws["alpha"]).reshape(8, 500)
    ratio = halves.mean(1).var(ddof=1) / halves.var(1, ddof=1).mean()
    assert floods.rhat["alpha"] == pytest.approx(np.sqrt(ratio + 499 / 500))
    assert all(200 < size < 4000 for size in floods.ess.values())


def test_arviz_gets_the_chains(floods):
    pytest.importorskip("arviz")
    gamma = floods.to_arviz().posterior["gamma"]
    assert gamma.dims == ("chain", "draw")
    np.testing.assert_array_equal(gamma, floods.draws["gamma"])


def test_what_has_no_answer_is_refused(floods):
    with pytest.raises(iw.NoAnswerError, match="infinite"):
        floods.estimate("gamma", iw.Linex(-4.0))
    # This one is finite, but rests on the prior's far tail, which the draws do not reach.
    with pytest.warns(iw.AnswerWarning, match="further out in a tail"):
        assert np.isnan(floods.estimate("gamma", iw.Linex(-3.5)))
    with pytest.raises(ValueError, match="one new unit"):
        floods.predict(iw.NextRecord(2))
    with pytest.raises(ValueError, match="'scale'"):
        floods.mean("scale")


def test_chains_that_disagree_are_flagged():
    vague = iw.Gamma(np.array([1e-9, 2.0]), np.array([1e-9, 2.0]))
    # Under the first prior log alpha ranges over billions, which no chain crosses in time.
    stuck = iw.StickBreakingPrior(vague, vague, vague)
    posterior = iw.stick_breaking(FLOODS, stuck, key=0)
    assert posterior.status.tolist() == [iw.Status.CHAINS_DISAGREE, 0]
    assert np.isnan(posterior.mean("alpha")).tolist() == [True, False]
    with pytest.warns(iw.AnswerWarning, match="chains disagree"):
        iw.stick_breaking(FLOODS, jax.tree.map(lambda x: x[0] if x.ndim else x, stuck), key=0)


@pytest.mark.usefixtures("x64")
def test_one_atom_gives_the_parametric_posterior_under_jit_and_vmap():
    lower, upper = np.array([0.0, 0.8, 1.1, 1.3, 2.0]), np.array([0.7, 0.8, 1.1, 1.9, np.inf])
    count = np.array([1.0, 2.0, 1.0, 2.0, 3.0])

    def answers(key, count):
        sample = iw.Sample(lower, upper, count)
        posterior = iw.stick_breaking(sample, prior(atoms=1), key=key, units=9)
        return posterior.status, [posterior.mean(q) for q in ("alpha", "beta", "gamma", R)]

    counts = np.array([count] * RUNS + [count + 1, count / 2, -count])
    status, means = jax.jit(jax.vmap(answers))(np.arange(len(counts)), counts)
    assert status.tolist() == [0] * RUNS + [iw.Status.TOO_MANY_UNITS] * 2 + [iw.Status.INVALID]
    assert np.isnan(means)[:, RUNS:].all()

    values = np.ix_(*[np.exp(np.linspace(-4, 3, 71))] * 3)
    law = stats.invweibull(values[2], scale=values[0] ** (1 / values[2]) / values[1])
    mass = 1.0
    for x, (a, b) in zip(values, BASES, strict=True):
        mass = mass * x**a * np.exp(-b * x)
    for low, high, units in zip(lower, upper, count, strict=True):
        mass *= (law.pdf(low) if low == high else law.cdf(high) - law.cdf(low)) ** units
    exact = [(mass * x).sum() / mass.sum() for x in (*values, law.sf(1.2))]
    assert_agree(np.array(means)[:, :RUNS], exact)


@pytest.mark.usefixtures("x64")
def test_derivatives_are_refused_and_not_zero():
    with pytest.raises(ValueError, match="cannot be differentiated"):
        jax.grad(lambda c: iw.stick_breaking(FLOODS, prior(concentration=c), key=0).error)(1.0)


@pytest.mark.parametrize(("concentration", "discount"), [(2.0, 0.0), (0.5, 0.2)])
def test_the_truncation_bound_holds_and_is_not_idle(concentration, discount):
    rest = concentration + discount * np.arange(1, 13)
    beyond = np.random.default_rng(0).beta(rest, 1 - discount, (100_000, 2, 12)).prod(-1)
    differ = 1 - ((1 - beyond) ** 5).prod(-1).mean()
    bound = prior(concentration=concentration, discount=discount, atoms=12).truncation_error(5)
    assert differ < bound < 1.3 * differ


@pytest.mark.parametrize(
    ("call", "complaint"),
    [
        (lambda: prior(discount=1.0), "discount must be.*1"),
        (lambda: prior(concentration=0.0), "concentration must be"),
        (lambda: prior(atoms=0), "atoms must be"),
        (lambda: iw.StickBreakingPrior(*[iw.Gamma(1, 0)] * 3), "alpha must be proper"),
        (lambda: iw.StickBreakingPrior(*[iw.Fixed(1.0)] * 3), "alpha must be a prior such as"),
        (lambda: iw.stick_breaking(iw.Sample([1.0], count=1.5), prior(), key=0), "Row 0.*1.5"),
        (lambda: iw.stick_breaking(FLOODS, prior(), key=0, units=5), "at least 6, not 5"),
        (lambda: iw.stick_breaking(FLOODS, iw.Prior(), key=0), "StickBreakingPrior"),
    ],
)
def test_bad_input_is_named(call, complaint):
    with pytest.raises(ValueError, match=complaint):
        call()
