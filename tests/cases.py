"""Data that many tests share. Samples of the same structure also share compiled kernels."""

import numpy as np

import iwjax as iw

FAMILIES = [iw.Weibull, iw.InverseWeibull]
GAMMAS = iw.Prior(iw.Gamma(2, 1), iw.Gamma(1, 1))


def cords():
    """9 failures of 12, in hundreds of hours."""
    return iw.Type2(n=12, r=9).observe(iw.datasets.appliance_cords() / 100)


def guinea_pigs():
    """50 deaths of 72, in thousands of days."""
    return iw.Type2(n=72, r=50).observe(iw.datasets.guinea_pigs() / 1000)


def mixed():
    """Every kind of row: exact, tied, right-, left- and interval-censored."""
    lower = [0.4, 0.7, 0.9, 1.1, 1.3, 1.6, 2.2, 1.5, 2.0, 0.0, 0.8]
    upper = [0.4, 0.7, 0.9, 1.1, 1.3, 1.6, 2.2, np.inf, np.inf, 0.6, 1.4]
    return iw.Sample(lower, upper, [1, 2, 1, 3, 1, 2, 1, 2, 3, 2, 4])


def right_censored(failures, survivors=()):
    return iw.Sample([*failures, *survivors], [*failures, *[np.inf] * len(survivors)])


def reciprocal(sample):
    """The sample of 1 / t, which is inverse Weibull if t is Weibull."""
    with np.errstate(divide="ignore"):
        return iw.Sample(1 / sample.upper, 1 / sample.lower, sample.count)


def twin(sample, family):
    """A Weibull case as it stands, or its mirror image for the inverse Weibull."""
    return sample if family is iw.Weibull else reciprocal(sample)


def log_shape(x, log_rate):
    return x + 0 * log_rate
