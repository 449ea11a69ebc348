"""A derivative through `simulate` is right, or an error says why there is none."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import iwjax as iw

pytestmark = pytest.mark.usefixtures("x64")

LIFE = iw.Weibull(1.0, rate=1.0)


class Clock(iw.Scheme):
    n = 6

    def __init__(self, stop):
        self.stop = stop

    def censor(self, lifetimes, key):
        upper = jnp.where(lifetimes < self.stop, lifetimes, jnp.inf)
        return iw.Sample(jnp.minimum(lifetimes, self.stop), upper)


class Rounded(Clock):
    def censor(self, lifetimes, key):
        start = jnp.floor(lifetimes / self.stop) * self.stop
        return iw.Sample(start, start + self.stop)


class FirstThree(iw.Scheme):
    """Type-II censoring, with its times in another unit."""

    n = 6

    def __init__(self, unit=1.0):
        self.unit = unit

    def censor(self, lifetimes, key):
        times = jnp.sort(lifetimes)[np.array([0, 1, 2, 2])] * self.unit
        return iw.Sample(times, times.at[3].set(jnp.inf), [1, 1, 1, 3])


CLOCKED = {
    "Type1": lambda t: iw.Type1(6, t),
    "HybridType1": lambda t: iw.HybridType1(6, 3, t),
    "HybridType2": lambda t: iw.HybridType2(6, 3, t),
    "UnifiedHybrid": lambda t: iw.UnifiedHybrid(6, 1, 3, t, 2.0),
    "AdaptiveProgressive": lambda t: iw.AdaptiveProgressive([1, 0, 2], t),
    "ProgressiveHybridType1": lambda t: iw.ProgressiveHybridType1([1, 0, 2], t),
    "ProgressiveHybridType2": lambda t: iw.ProgressiveHybridType2([1, 0, 2], t),
    "GeneralizedProgressiveHybrid": lambda t: iw.GeneralizedProgressiveHybrid([1, 0, 2], 1, t),
    "ProgressiveInterval": lambda t: iw.ProgressiveInterval(6, [t, 2.0], [0.5]),
    "Clock": Clock,
    "Rounded": Rounded,
}
TRANSFORMS = jax.grad, jax.jacfwd, lambda f: jax.grad(jax.jit(f)), lambda f: jax.jit(jax.grad(f))


def assert_refused(function, complaint):
    with pytest.raises(ValueError, match=complaint):
        jax.grad(jax.jit(function))(0.7)


@pytest.mark.parametrize("name", CLOCKED)
def test_a_scheme_with_a_clock_has_no_derivative(name):
    def in_time(t):
        return CLOCKED[name](t).simulate(0, LIFE, 4).failures.mean()

    def in_rate(rate):
        return CLOCKED[name](0.7).simulate(0, iw.Weibull(1.0, rate=rate), 4).failures.mean()

    assert_refused(in_time, f"{name} has no derivative")
    assert_refused(in_rate, "with respect to the distribution's parameters")


@pytest.mark.parametrize("transform", TRANSFORMS)
def test_binomial_removals_have_no_derivative_in_p(transform):
    with pytest.raises(ValueError, match="no derivative with respect to p"):
        transform(lambda p: iw.BinomialRemovals(6, 3, p).simulate(0, LIFE).lower.sum())(0.7)


def test_a_bootstrap_with_a_clock_has_no_derivative_in_the_times():
    def error(time):
        sample = iw.Sample([0.2, time, 1.0], [0.2, time, np.inf])
        return iw.bootstrap(sample, iw.Weibull, iw.Type1(3, 1.0), key=0).standard_error("shape")

    with pytest.raises(ValueError, match="Type1 has no derivative"):
        jax.grad(error)(0.7)


@pytest.mark.parametrize(
    "scheme",
    [iw.Type2(6, 3), iw.ProgressiveType2([1, 0, 2]), iw.BinomialRemovals(6, 3, 0.3), FirstThree()],
)
def test_without_a_clock_the_time_on_test_has_its_derivative(scheme):
    """Three exponential failures take a total time on test that is Gamma(3, rate)."""

    def time_on_test(rate):
        sample = scheme.simulate(0, iw.Weibull(1.0, rate=rate), 900)
        return (sample.count * sample.lower).sum(-1).mean()

    assert jax.jit(jax.grad(time_on_test))(1.0) == pytest.approx(-3, abs=4 * np.sqrt(3 / 900))


def test_a_value_of_ones_own_scheme_can_be_traced():
    def total(unit):
        return FirstThree(unit).simulate(0, LIFE, 5).lower.sum()

    assert jax.grad(total)(2.0) == pytest.approx(total(1.0))
    stops = np.array([0.5, 1.5])
    mapped = jax.jit(jax.vmap(lambda stop: Clock(stop).simulate(0, LIFE, 5).lower))(stops)
    np.testing.assert_allclose(mapped, [Clock(stop).simulate(0, LIFE, 5).lower for stop in stops])


def test_simulated_data_that_are_held_fixed_leave_other_derivatives_alone():
    def log_posterior(a, stop):
        sample = iw.Type1(6, stop).simulate(0, LIFE)
        return iw.log_posterior(sample, iw.Weibull(2.0, rate=1.0), iw.Prior(iw.Gamma(a, 1.0)))

    assert jax.grad(jax.jit(log_posterior))(3.0, 0.7) == pytest.approx(np.log(2))
