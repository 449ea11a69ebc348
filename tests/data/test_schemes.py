"""Each simulator against its experiment, run unit by unit in NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import iwjax as iw
from experiments.models import sign_of
from tests.cases import FAMILIES

RUNS, N, STOP = 3000, 9, 1.0
PEERS = {iw.Weibull: stats.weibull_min(1.5), iw.InverseWeibull: stats.invweibull(1.5)}


def watch_ranks(ranks):
    def run(lives, rng):
        lives = np.sort(lives)
        seen = lives[np.array(ranks) - 1]
        return [
            (t, t) if t in seen else (max([0, *seen[seen < t]]), min([np.inf, *seen[seen > t]]))
            for t in lives
        ]

    return run


def stop_at(end_of):
    def run(lives, rng):
        end = end_of(np.sort(lives))
        return [(t, t) if t <= end else (end, np.inf) for t in lives]

    return run


def withdraw(removals):
    def run(lives, rng):
        alive, units = sorted(lives), []
        for count in removals:
            now = alive.pop(0)
            for _ in range(count):
                alive.pop(rng.integers(len(alive)))
            units += [(now, now)] + [(now, np.inf)] * count
        return units

    return run


def watch(stops, removed):
    """Failure by failure. `stops(times)` is the planned end, given the failures so far, and
    `removed(i, time, spare, rng)` the units withdrawn at failure i, counted from 0."""

    def run(lives, rng):
        alive, units, times = sorted(lives), [], []
        while alive and alive[0] <= stops(times):
            times.append(now := alive.pop(0))
            count = removed(len(times) - 1, now, len(alive), rng)
            for _ in range(count):
                alive.pop(rng.integers(len(alive)))
            units += [(now, now)] + [(now, np.inf)] * count
        return units + [(stops(times), np.inf)] * len(alive)

    return run


def rank(times, i):
    return times[i - 1] if len(times) >= i else np.inf


def planned(until=np.inf):
    return lambda i, time, *_: PLAN[i] if i < 3 and time <= until else 0


def first_failures(lives, rng):
    """Three groups of three: the first failure also takes another group with it."""
    groups = sorted(lives.reshape(3, 3).min(1))
    first, last = groups[0], groups[1 + rng.integers(2)]
    return [(first, first), *[(first, np.inf)] * 5, (last, last), *[(last, np.inf)] * 2]


def inspect(lives, rng):
    alive, units, before = list(lives), [], 0.0
    for now, share in ((0.4, 0.3), (0.9, 0.5), (1.5, 1.0)):
        units += [(before, now) for life in alive if life <= now]
        alive, before = [life for life in alive if life > now], now
        for _ in range(int(share * len(alive))):
            units += [(now, np.inf)]
            alive.pop(rng.integers(len(alive)))
    return units


PLAN = [2, 0, 1, 2]
BINOMIAL = watch(lambda x: rank(x, 4), lambda i, _, left, rng: rng.binomial(left - 3 + i, 0.3))
WITH_REMOVALS = [
    (iw.AdaptiveProgressive(PLAN, 0.4), watch(lambda x: rank(x, 4), planned(0.4))),
    (iw.AdaptiveProgressive(PLAN, 0.4, 0.9), watch(lambda x: min(rank(x, 4), 0.9), planned(0.4))),
    (iw.ProgressiveHybridType1(PLAN, 0.8), watch(lambda x: min(rank(x, 4), 0.8), planned())),
    (iw.ProgressiveHybridType2(PLAN, 1.1), watch(lambda x: max(rank(x, 4), 1.1), planned())),
    (
        iw.GeneralizedProgressiveHybrid(PLAN, 2, 0.6),
        watch(lambda x: max(rank(x, 2), min(rank(x, 4), 0.6)), planned()),
    ),
    (iw.ProgressiveFirstFailure([1, 0], 3), first_failures),
]
WITH_COUNTS = [
    (iw.BinomialRemovals(N, 4, 0.3), BINOMIAL),
    (iw.ProgressiveInterval(N, [0.4, 0.9, 1.5], [0.3, 0.5]), inspect),
]
EXPERIMENTS = [
    (iw.Complete(N), watch_ranks(range(1, N + 1))),
    (iw.Type2(N, 4), stop_at(lambda lives: lives[3])),
    (iw.MidType2(N, 2, 3), watch_ranks([1, 2, 6, 7, 8, 9])),
    (iw.MultiplyType2(N, [3, 4, 7]), watch_ranks([3, 4, 7])),
    (iw.ProgressiveType2([3, 0, 1, 1]), withdraw([3, 0, 1, 1])),
    (iw.Type1(N, STOP), stop_at(lambda lives: STOP)),
    (iw.HybridType1(N, 5, STOP), stop_at(lambda lives: min(lives[4], STOP))),
    (iw.HybridType2(N, 5, STOP), stop_at(lambda lives: max(lives[4], STOP))),
    (iw.UnifiedHybrid(N, 3, 5, 0.7, 0.9), stop_at(lambda x: max(x[2], min(max(x[4], 0.7), 0.9)))),
    *WITH_REMOVALS,
]


def units_of(sample):
    """One (lower, upper) for each unit, in order."""
    rows = np.stack([sample.lower, sample.upper], -1).reshape(-1, 2)
    units = np.repeat(rows, sample.count.ravel().astype(int), axis=0)
    return ordered(units.reshape(-1, N, 2))


def ordered(units):
    order = np.lexsort((units[..., 1], units[..., 0]))
    return np.take_along_axis(units, order[..., None], 1).reshape(len(units), -1)


def assert_same_law(ours, theirs):
    pairs = zip(ours.T, theirs.T, strict=True)
    smallest = min(stats.ks_2samp(a, b, method="asymp").pvalue for a, b in pairs)
    assert smallest * ours.shape[1] > 1e-3


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("scheme", "run"), EXPERIMENTS + WITH_COUNTS, ids=lambda x: type(x).__name__
)
def test_simulation_matches_the_experiment(scheme, run, family):
    rng = np.random.default_rng(0)
    literal = np.array([run(lives, rng) for lives in PEERS[family].rvs((RUNS, N), rng)])
    simulated = scheme.simulate(1, family(1.5, scale=1.0), RUNS)
    assert_same_law(units_of(simulated), ordered(literal))


@pytest.mark.parametrize(("scheme", "run"), EXPERIMENTS, ids=lambda x: type(x).__name__)
def test_observe_rebuilds_the_experiment_from_its_failures(scheme, run):
    rng = np.random.default_rng(2)
    for lives in rng.weibull(1.5, (20, N)):
        units = np.array(run(lives, rng))
        failures = rng.permutation(units[units[:, 0] == units[:, 1], 0])
        np.testing.assert_array_equal(units_of(scheme.observe(failures)), ordered(units[None]))
        if not hasattr(scheme, "removals"):
            np.testing.assert_array_equal(units_of(scheme.observe(lives)), ordered(units[None]))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("kind", "way"), [(iw.LowerRecords, -1), (iw.UpperRecords, 1)])
def test_simulated_records_match_those_of_a_series(kind, way, family):
    rng, literal = np.random.default_rng(4), []
    for _ in range(RUNS):
        records = []
        for _ in range(5000):  # waits have no mean; this leaves out about one run in 100,000
            series = [*records, *way * rng.weibull(1.5, 1000) ** sign_of(family)]
            records = np.unique(np.maximum.accumulate(series))
            if len(records) >= 3:
                literal.append(way * records[:3])
                break
    simulated = kind(3).simulate(5, family(1.5, scale=1.0), RUNS)
    assert_same_law(simulated.lower, np.array(literal))


def test_counts_are_observed_as_they_were_simulated():
    truth, (binomial, interval) = iw.Weibull(1.5, scale=1.0), (each[0] for each in WITH_COUNTS)
    batch = binomial.simulate(0, truth, 50)
    again = binomial.observe(batch.lower[:, 3::-1], batch.count[:, 4:])
    np.testing.assert_array_equal(units_of(again), units_of(batch))
    batch = interval.simulate(0, truth, 50)
    np.testing.assert_array_equal(interval.observe(batch.count[:, :3]).count, batch.count)


class Halves(iw.Scheme):
    """Type-II censoring at a random one of two ranks."""

    def __init__(self, n):
        self.n = n

    def censor(self, lifetimes, key):
        end = jnp.sort(lifetimes)[jnp.where(jax.random.uniform(key) < 0.5, 2, 5)]
        return iw.Sample(
            jnp.minimum(lifetimes, end), jnp.where(lifetimes <= end, lifetimes, jnp.inf)
        )


def test_a_scheme_of_the_users_own_simulates_and_runs_in_a_study(tmp_path):
    rng, truth = np.random.default_rng(0), iw.Weibull(1.5, scale=1.0)
    runs = (stop_at(lambda x: x[rng.choice([2, 5])]) for _ in range(RUNS))
    literal = np.array([run(rng.weibull(1.5, N), rng) for run in runs])
    assert_same_law(units_of(Halves(N).simulate(1, truth, RUNS)), ordered(literal))

    settings = {"family": iw.Weibull, "truths": [truth], "priors": {}, "replicates": 400, "seed": 0}
    (row,) = iw.study(schemes=[Halves(N)], out=tmp_path, **settings).select(measure="failures")
    assert row.scheme == "Halves n=9"
    assert row.value == pytest.approx(4.5, abs=4 * row.mcse)
    with pytest.raises(ValueError, match="different study"):
        iw.study(schemes=[Halves(N + 1)], out=tmp_path, **settings)


def test_the_units_withdrawn_at_a_stage_are_predicted():
    """With a known exponential, the first of two lasts an exponential time more."""
    sample = iw.AdaptiveProgressive(PLAN, 0.4).observe([0.1, 0.3, 0.5, 0.7])
    post = iw.fit(sample, iw.Weibull, iw.Prior(iw.Fixed(1.0)))
    further = stats.lomax(4, scale=sample.count @ sample.lower / 2).median()
    assert post.predict(iw.Remaining(1, row=4)).quantile(0.5) == pytest.approx(0.1 + further)
    with pytest.raises(ValueError, match="of the 0 units"):
        post.predict(iw.Remaining(1, row=5))


def test_a_data_set_does_not_depend_on_the_size_or_the_kind_of_key():
    scheme, truth = iw.Type2(N, 4), iw.Weibull(1.5, scale=1.0)
    many, few = scheme.simulate(7, truth, RUNS), scheme.simulate(jax.random.key(7), truth, 2)
    np.testing.assert_allclose(many.lower[:2], few.lower, rtol=1e-14)


@pytest.mark.parametrize(
    ("build", "complaint"),
    [
        (lambda: iw.Type2(n=5, r=6), "r is 6.*n=5"),
        (lambda: iw.Type2(n=5.5, r=2), "n must be a whole number"),
        (lambda: iw.Type2(n=5, r=2).observe([1.0, 2.0, 3.0]), "takes 2 failure times"),
        (lambda: iw.Type2(n=5, r=2).observe([1.0, -2.0]), "Row 1: .*not -2"),
        (lambda: iw.Type1(n=2, stop=9.0).observe([1.0, 2.0, 3.0]), "at most n=2"),
        (lambda: iw.Type1(n=5, stop=2.0).observe([1.0, 3.0]), "failure at 3 comes after"),
        (lambda: iw.MidType2(n=5, r=3, missed=3), "more than n=5"),
        (lambda: iw.MultiplyType2(5, [2, 2]), "increase strictly"),
        (lambda: iw.ProgressiveType2([1, 0], n=5), "add up to 3"),
        (lambda: iw.HybridType2(5, 3, 1.0).observe([0.5]), "until failure r"),
        (lambda: iw.AdaptiveProgressive(PLAN, 2.0, 1.0), "stop must not be before"),
        (lambda: iw.AdaptiveProgressive(PLAN, 2.0).observe([1.0]), "until failure m"),
        (lambda: iw.ProgressiveHybridType1(PLAN, 1.0).observe([0.5, 2.0]), "comes after"),
        (lambda: iw.GeneralizedProgressiveHybrid(PLAN, 5, 1.0), "only 4 failures"),
        (lambda: iw.UnifiedHybrid(9, 3, 5, 2.0, 1.0), "early must lie"),
        (lambda: iw.BinomialRemovals(5, 2, 0.5).observe([1.0, 2.0], [1, 1]), "add up to 3"),
        (lambda: iw.ProgressiveInterval(5, [1.0, 2.0], [0.5]).observe([2, 3]), "only 2 units"),
        (lambda: iw.ProgressiveInterval(5, [1.0, 2.0], [0.5, 0.5]), "fraction is 1"),
        (lambda: Halves(0).simulate(0, iw.Weibull(1, rate=1)), "Halves's n"),
        (lambda: iw.LowerRecords(3).observe([3.0, 1.0, 2.0]), "Row 2: a record must be below"),
        (lambda: iw.Complete(3).simulate(0.5, iw.Weibull(1, rate=1)), "key must be"),
        (lambda: iw.Complete(3).simulate(0, iw.Weibull), "Expected a distribution"),
    ],
)
def test_impossible_designs_and_data_are_named(build, complaint):
    with pytest.raises(ValueError, match=complaint):
        build()


@pytest.mark.parametrize(
    ("observe", "sound", "unsound"),
    [
        (iw.Type1(6, 1.0).observe, [0.2, 0.5, 0.9], [0.2, 0.5, 1.1]),
        (iw.UpperRecords(3).observe, [0.2, 0.5, 0.9], [0.2, 0.9, 0.5]),
        (iw.LowerRecords(3).observe, [0.9, 0.5, 0.2], [0.9, 0.2, 0.5]),
        (
            lambda removals: iw.BinomialRemovals(6, 3, 0.5).observe([0.2, 0.5, 0.9], removals),
            [1.0, 0.0, 2.0],
            [1.0, 0.0, 1.0],
        ),
    ],
)
def test_under_a_transform_what_a_scheme_cannot_give_is_invalid(x64, observe, sound, unsound):
    samples = jax.vmap(observe)(jnp.array([sound, unsound]))
    assert list(iw.mle(samples, iw.Weibull).status) == [iw.Status.OK, iw.Status.INVALID]
