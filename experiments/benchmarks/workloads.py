"""The benchmarks' data, the summary that they ask for, and its exact value."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import iwjax as iw
from experiments.models import model_of, sign_of
from experiments.oracle import Event, at_most, failure_by
from experiments.reference import oracle_for

PRIOR = iw.Prior(shape=iw.Gamma(2, 1), rate=iw.Gamma(1, 1))
NEW_UNITS, TAILS = 10, (0.025, 0.975)


class Workload(NamedTuple):
    scheme: Any
    family: type[iw.Weibull | iw.InverseWeibull] = iw.InverseWeibull

    def simulate(self, size: int) -> iw.Sample:
        return self.scheme.simulate(0, self.family(2.0, rate=1.0), size)

    def full_summary(self, batch: iw.Sample) -> np.ndarray:
        return np.stack(summary_columns(iw.fit(batch, self.family, PRIOR))).T

    def exact_summary(self, sample: iw.Sample, near: np.ndarray) -> list[float]:
        """By the slow integration: each quantile is one Newton step from the nearby value."""
        oracle = oracle_for(sample, iw.fit(sample, self.family, PRIOR))
        parameters = (lambda x, v: np.exp(x + 0 * v)), (lambda _, v: np.exp(v))
        events: list[Callable[[float], Event]] = [
            *(lambda value, field=field: at_most(field, value) for field in parameters),
            lambda value: failure_by(model_of(self.family), 1, NEW_UNITS, value),
        ]
        exact = [oracle.mean(field) for field in parameters]
        for index, value in enumerate(near[2:]):
            here, there = (oracle.probability(events[index // 2](value * s)) for s in (1, 1 + 1e-4))
            exact.append(value * (1 + 1e-4 * (TAILS[index % 2] - here) / (there - here)))
        return exact

    def summary_of_draws(self, draws: Mapping[str, Any]) -> np.ndarray:
        """Not timed: a peer's sampler is charged for its draws alone."""
        shape, rate = np.asarray(draws["shape"]), np.asarray(draws["rate"])
        fraction, sign = (
            stats.beta(1, NEW_UNITS).rvs(shape.shape, random_state=0),
            sign_of(self.family),
        )
        first = (-np.log(1 - fraction if sign > 0 else fraction) / rate) ** (sign / shape)
        ends = np.concatenate([np.quantile(x, TAILS, axis=-1) for x in (shape, rate, first)])
        return np.stack([shape.mean(-1), rate.mean(-1), *ends], -1)


def summary_columns(post: iw.Posterior) -> list[np.ndarray]:
    first = post.predict(iw.Future(1, NEW_UNITS))
    ends = (*post.interval("shape"), *post.interval("rate"), *first.interval())
    return [post.mean("shape"), post.mean("rate"), *ends]


STANDARD = Workload(iw.Type2(n=40, r=20))
WORKLOADS = {
    "Weibull": STANDARD._replace(family=iw.Weibull),
    "mid-censored": Workload(iw.MidType2(n=40, r=10, missed=20)),
    "Type-I": Workload(iw.Type1(n=40, stop=1.2)),
    "progressive, 4 withdrawals": Workload(iw.ProgressiveType2([0, 0, 0, 0, 5] * 4)),
    "progressive, 20 withdrawals": Workload(iw.ProgressiveType2([1] * 20)),
    "progressive, 20, Weibull": Workload(iw.ProgressiveType2([1] * 20), iw.Weibull),
    "3 failures": Workload(iw.Type2(n=40, r=3)),
    "3 failures, Weibull": Workload(iw.Type2(n=40, r=3), iw.Weibull),
    "n = 1,000": Workload(iw.Type2(n=1000, r=500)),
}
