"""Results own their inputs, hand out read-only arrays, and can be pickled and copied."""

import copy
import pickle
import subprocess
import sys
import types

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

import iwjax as iw
from iwjax.families import define

TIMES = [0.3, 0.5, 0.9, 1.1, 1.2]
DATA = iw.Sample(TIMES)
RATE = iw.Gamma(1, 1)
# With shape 1 and this prior, the rate's posterior is Gamma(6, 5).
MEAN_RATE = 6 / 5


def in_a_branch(h):
    inner = jax.jit(lambda x: -h[0] * x)
    return lambda x: lax.cond(x > 0, inner, jnp.negative, x)


@pytest.mark.parametrize(
    "density",
    [
        lambda h: lambda x: -(h * x).sum(),
        lambda h: lambda x: -h.reshape(()) * x,
        lambda h: jax.jit(lambda x: -(h * x).sum()),
        in_a_branch,
    ],
    ids=["array", "scalar array", "inside jit", "inside a branch"],
)
def test_a_prior_keeps_the_arrays_that_its_function_had(density):
    h = np.ones(1)
    prior = iw.Prior(iw.Fixed(1.0), density(h))
    h[0] = 8.0
    assert iw.fit(DATA, iw.Weibull, prior).mean("rate") == pytest.approx(MEAN_RATE)


def test_a_family_and_a_joint_prior_keep_the_values_that_they_had():
    h, power = np.ones(1), 1.0
    family = define("w", ["shape", "rate"], logsf=lambda t, k, r: -(h * r).sum() * t ** (k * power))
    prior = iw.Prior(iw.Fixed(1.0), joint=lambda shape, rate: -(h * rate).sum())
    h[0], power = 8.0, 2.0
    assert iw.fit(DATA, family, prior).mean("rate") == pytest.approx(MEAN_RATE)


def test_samples_priors_schemes_and_targets_copy_their_arrays():
    x = np.array([1.0, 2.0])
    made = [
        *(iw.Sample(x, x, x, entry=0 * x, limit=x), iw.Gamma(x, x), iw.Discrete(x, x)),
        *(iw.Type1(5, x), iw.ProgressiveInterval(5, x, [0.5]), iw.UpperRecords(2).observe(x)),
        *(iw.Future(x, x), iw.FailuresWithin(x), iw.Reliability(x), iw.Linex(x)),
        *(iw.Weibull(x, scale=x), iw.families.Chen(x, x), iw.Complete(2).observe(x)),
    ]
    assert not any(np.shares_memory(leaf, x) for leaf in jax.tree.leaves(made))
    assert x.flags.writeable


def test_the_arrays_of_samples_and_results_are_read_only():
    batch = iw.Type1(5, 2.0).simulate(0, iw.Weibull(2.0, scale=1.0), 3)
    post, best = (
        iw.fit(batch, iw.Weibull, iw.Prior(iw.Gamma([1, 2, 3], 1))),
        iw.mle(batch, iw.Weibull),
    )
    made = [batch, batch[np.array([0, 2])], iw.Sample.stack([DATA, DATA]), post, best]
    made += [post.predict(iw.Future()), best.distribution, jax.tree.map(np.copy, batch)]
    leaves = jax.tree.leaves([made, copy.deepcopy(made), pickle.loads(pickle.dumps(made))])
    assert not any(leaf.flags.writeable for leaf in leaves if isinstance(leaf, np.ndarray))
    for array in (batch.lower, post.status, post.prior.shape.a, best.shape):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1
    means = post.mean("shape")  # an answer is the caller's own
    means[0] = 0.0
    assert post.mean("shape")[0] > 0


def exponentials():
    """Their functions share a variable, which has changed by the time that they are pickled."""
    families = []
    for factor in (1.0, 2.0):
        families.append(define("scaled", ["rate"], logsf=lambda t, rate: -factor * rate * t))  # noqa: B023
    return families


@pytest.mark.parametrize(
    "copied",
    [
        copy.copy,
        copy.deepcopy,
        *(lambda x, m=m: pickle.loads(m.dumps(x)) for m in (pickle, cloudpickle)),
    ],
    ids=["copy", "deepcopy", "pickle", "cloudpickle"],
)
def test_results_of_a_defined_family_can_be_copied(copied, own_results):
    family, results = own_results
    for result, answer in results:
        assert answer(copied(result)) == answer(result)
    assert copied(results[0][0]).family is family
    assert copied(iw.families.Chen) is iw.families.Chen


@pytest.fixture(scope="module")
def own_results():
    family, prior = exponentials()[0], {"rate": lambda x: -x}
    post = iw.fit(DATA, family, prior)
    return family, [
        (post, lambda x: x.mean("rate")),
        (post.predict(iw.Future()), lambda x: x.cdf(1.0)),
        (family(2.0), lambda x: x.sf(1.0)),
        (iw.mle(DATA, family), lambda x: x.standard_error("rate")),
        (iw.lindley(DATA, family, prior), lambda x: x.mean("rate")),
        (iw.tierney_kadane(DATA, family, prior), lambda x: x.mean("rate")),
        (iw.bootstrap(DATA, family, iw.Complete(5), key=0, resamples=8), lambda x: x.mean("rate")),
    ]


def test_a_posterior_of_lambdas_loads_in_a_new_process(own_results):
    script = (
        "import pickle, sys, iwjax as iw\n"
        "post, chen = pickle.load(sys.stdin.buffer)\n"
        "assert type(chen) is iw.families.Chen\n"
        "print(post.mean('rate'), iw.mle(post.sample, post.family).rate, chen.sf(1.0))\n"
    )
    pickled = pickle.dumps((own_results[1][0][0], iw.families.Chen(1.0, 1.0)))
    output = subprocess.check_output([sys.executable, "-c", script], input=pickled)
    np.testing.assert_allclose(
        list(map(float, output.split())), [MEAN_RATE, 5 / 4, np.exp(1 - np.e)], 1e-6
    )


def test_a_pickle_is_refused_if_a_function_from_a_module_has_changed(monkeypatch):
    module = types.ModuleType("my_priors")
    monkeypatch.setitem(sys.modules, "my_priors", module)
    exec("B = 1.0\ndef density(x): return -B * x", vars(module))
    pickled = pickle.dumps(iw.Prior(module.density))
    module.B = 2.0
    with pytest.raises(pickle.UnpicklingError, match="no longer computes"):
        pickle.loads(pickled)


def test_answers_can_be_pickled():
    post, answer = iw.fit(DATA, iw.Weibull, iw.Prior(iw.Fixed(1.0), iw.Gamma(2, 1))), iw.Answer
    every = [answer.mean("rate"), answer.upper("rate"), answer.lower("rate", hpd=True)]
    every += [answer.probability("rate", 1.0), answer.log_marginal_likelihood()]
    for copied, own in zip(pickle.loads(pickle.dumps(every)), every, strict=True):
        assert (copied.label, copied(post)) == (own.label, own(post))
