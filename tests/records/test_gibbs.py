"""Geweke's (2004) test: sweeps that alternate with fresh data must preserve the prior.

Every chain starts from the prior and is independent of the rest, so the standard errors are exact.
"""

import jax
import numpy as np
import pytest

import iwjax as iw
from iwjax.records.stick_breaking.batch_last import repeated
from iwjax.records.stick_breaking.gibbs import Inputs, Randomness, State, sweep, uniforms
from iwjax.records.stick_breaking.likelihood import Units
from iwjax.records.stick_breaking.sticks import Measure, Values

CHAINS, SWEEPS, UNITS, ATOMS = 8192, 25, 4, 3
BASES = (3.0, 2.0), (4.0, 5.0), (9.0, 4.0)


def from_prior(rng, concentration, discount):
    def measure(a, b):
        rank = np.arange(1, ATOMS)[:, None]
        share = rng.beta(1 - discount, concentration + rank * discount, (ATOMS - 1, CHAINS))
        passes = rng.random((UNITS, ATOMS - 1, CHAINS)) > share
        labels = passes.cumprod(1).sum(1).astype(np.int32)
        members = (labels == np.arange(ATOMS)[:, None, None]).sum(1) * 1.0
        atoms = rng.gamma(a, 1 / b, (ATOMS, CHAINS))
        return Measure(Values(np.log(atoms), atoms), share, 1 - share, labels, members)

    alpha = rng.gamma(BASES[0][0], 1 / BASES[0][1], CHAINS)
    return Values(np.log(alpha), alpha), measure(*BASES[1]), measure(*BASES[2])


def own(measure):
    return np.take_along_axis(measure.atoms.value, measure.labels, 0).T


def records(rng, alpha, beta, gamma):
    times = [np.full(CHAINS, np.inf)]
    for b, g in zip(beta.T, gamma.T, strict=True):
        z = alpha * (b * times[-1]) ** -g + rng.exponential(size=CHAINS)
        times.append(np.minimum((alpha / z) ** (1 / g) / b, np.nextafter(times[-1], 0)))
    return iw.LowerRecords(UNITS).observe(np.transpose(times[1:]))


def censored(rng, alpha, beta, gamma):
    """Every kind of censoring, under each kind of truncation."""
    entry, limit = np.array([0.0, 0.7, 0.0, 0.6]), np.array([np.inf, np.inf, 4.0, 5.0])
    with np.errstate(divide="ignore"):
        most, least = (alpha[:, None] * (beta * t) ** -gamma for t in (entry, limit))
    z = least - np.log1p(rng.random(beta.shape) * np.expm1(least - most))
    times = (alpha[:, None] / z) ** (1 / gamma) / beta
    kinds = [times < 0.9, (times > 1.6) & (times < 2.4), times > 3.0]
    lower, upper = (
        np.select(kinds, [0, 1.6, 3.0], times),
        np.select(kinds, [0.9, 2.4, np.inf], times),
    )
    return iw.Sample(lower, upper, entry=entry, limit=limit)


@jax.jit
def advance(sample, prior, parameters, words, step):
    units = jax.vmap(lambda one: Units.of(one, UNITS), out_axes=-1)(sample)
    inputs = Inputs.of(units, repeated(prior, CHAINS))
    random = Randomness.of(inputs, uniforms(words, step, Randomness.size(inputs)))
    return sweep(inputs, State.of(inputs, *parameters), random)[:3]


def statistics(parameters, sample):
    """Of the parameters, and of their fit to the data."""
    alpha, beta, gamma = parameters
    time = np.where(sample.lower > 0, sample.lower, sample.upper)
    log_z = alpha.log[:, None] - own(gamma) * np.log(own(beta) * time)
    found = [alpha.log, *np.arctan(log_z).T, alpha.log * np.log(own(beta)[:, 0])]
    for measure in (beta, gamma):
        found += [*measure.atoms.log, *measure.share, *np.log(own(measure)).T]
        found += [(measure.members > 0).sum(0), measure.labels[0] == measure.labels[-1]]
        found += [measure.share[0] * measure.members[0]]
    return np.array(found + [value**2 for value in found], float)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("simulate", [records, censored])
@pytest.mark.parametrize(("concentration", "discount"), [(1.5, 0.0), (0.2, 0.4)])
def test_sweeps_preserve_the_joint_distribution(simulate, concentration, discount):
    rng = np.random.default_rng(0)
    bases = (iw.Gamma(*base) for base in BASES)
    prior = iw.StickBreakingPrior(*bases, concentration=concentration, discount=discount, atoms=3)
    words = rng.integers(0, 2**32, (2, CHAINS), np.uint32)

    def data(parameters):
        return simulate(rng, parameters[0].value, own(parameters[1]), own(parameters[2]))

    parameters = start = from_prior(rng, concentration, discount)
    for step in range(SWEEPS):
        sample = data(parameters)
        parameters = jax.device_get(advance(sample, prior, parameters, words, step))
    fresh = from_prior(rng, concentration, discount)
    reference = statistics(fresh, data(fresh))
    differences = statistics(parameters, sample) - reference
    scores = differences.mean(1) / differences.std(1) * np.sqrt(CHAINS)
    # The four cases have 240 scores; by chance one passes 4 with probability 0.015.
    assert np.abs(scores).max() < 4
    # A sampler that stood still would preserve the prior too.
    ends = (statistics(end, sample) for end in (start, parameters))
    assert max(np.corrcoef(pair)[0, 1] for pair in list(zip(*ends, strict=True))[6:30]) < 0.25
