"""Statuses, which say why a data set has no answer, or why its answer is in doubt.

One bad data set must not stop a batch, and compiled code cannot raise. So each data set gets a
`Status` code. A plain call on a single data set can turn that code into a `NoAnswerError`.
"""

import enum
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from iwjax._core.arrays import Array, Mask, is_traced, namespace


class NoAnswerError(ValueError):
    """The input is valid, but what was asked of it does not exist."""

    _status: "Status | None" = None  # the code that this data set would have had in a batch


class AnswerWarning(UserWarning):
    """A result is infinite, missing, or less accurate than was asked."""


class Status(enum.IntEnum):
    """The outcome for one data set. `Status(code).message` explains it."""

    OK = 0
    INVALID = 1
    NO_FAILURES = 2
    ONE_TIME = 3
    IMPROPER = 4
    NO_MAXIMUM = 5
    INACCURATE = 6
    NOTHING_TO_PREDICT = 7
    NOT_LOG_CONCAVE = 8
    NO_ENVELOPE = 9
    NO_PROPOSAL = 10
    LOW_ACCEPTANCE = 11
    UNEVEN_WEIGHTS = 12
    POOR_MIXING = 13
    DIVERGENT = 14
    NO_GAMMA_PRIOR = 15
    TOO_MANY_UNITS = 16
    CHAINS_DISAGREE = 17
    NO_DERIVATIVE = 18
    AT_EDGE = 19
    STEPWISE = 20
    SECOND_MODE = 21
    RIDGE = 22
    OUT_OF_RANGE = 23
    MOVING_SUPPORT = 24
    BY_NUTS = 25
    TOO_FEW_POINTS = 26
    TOO_FEW_FAILURES = 27
    TIED_AT_THRESHOLD = 28

    @property
    def message(self) -> str:
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "Success.",
    Status.INVALID: (
        "The sample or the prior is invalid. Build it outside jit or vmap to be told where."
    ),
    Status.NO_FAILURES: (
        "There are no failures, so there is no MLE, and an improper prior gives an improper "
        "posterior. Give a proper prior on the rate or scale, and one on the shape too, unless "
        "that is known."
    ),
    Status.ONE_TIME: (
        "One time is consistent with every row (tied failures, say, a single record, or a single "
        "failure at the largest time), so the data cannot fix both parameters: there is no MLE, "
        "and this prior gives an improper posterior. Give a proper prior or a known shape."
    ),
    Status.IMPROPER: (
        "The posterior is improper: these data do not bound what the prior leaves open. "
        "Give a proper prior."
    ),
    Status.NO_MAXIMUM: (
        "There is no MLE: the likelihood keeps rising as a parameter goes to 0 or infinity. "
        "Give a known shape or other parameter, or fit with a proper prior."
    ),
    Status.INACCURATE: (
        "Quadrature did not reach the tolerance on its finest grid. "
        "Give a more informative prior or a larger tolerance. If a prior's function is -inf "
        "outside a range, give that range: LogDensity(function, lower, upper)."
    ),
    Status.NOTHING_TO_PREDICT: "The data set has too few censored units for this prediction.",
    Status.NOT_LOG_CONCAVE: (
        "Adaptive rejection needs a log-concave density, and this one is not, or may not be. "
        "Under a Gamma(a, b) prior on the shape, a plus the number of exact failures must be at "
        'least 1. For a posterior, use method="nuts".'
    ),
    Status.NO_ENVELOPE: (
        "Adaptive rejection found no envelope: the density has no finite integral, or is "
        "undefined somewhere between its bounds. Give the bounds of its support; for a "
        'posterior, use method="nuts".'
    ),
    Status.NO_PROPOSAL: (
        "Kundu and Howlader's proposal is improper or not log-concave here: there are too few "
        'exact failures for this prior. Use method="nuts".'
    ),
    Status.LOW_ACCEPTANCE: (
        "Rejection sampling kept under one proposal in 1,000 and gave up, so the draws and all "
        'answers are NaN. For a posterior, method="ars" gives the same draws far faster.'
    ),
    Status.UNEVEN_WEIGHTS: (
        "A few draws carry most of the importance weight (an effective sample size under 400, or "
        'Pareto k over 0.7), so the answers may be far off. Use method="ars".'
    ),
    Status.POOR_MIXING: (
        "The chains disagree or are too short (R-hat over 1.01, or effective sample size under "
        '400), so the answers may be off. Ask for more draws, or use method="quadrature".'
    ),
    Status.DIVERGENT: (
        "Some transitions diverged, so the chains may have missed part of the posterior. "
        'Compare with method="ars", "rwmh" or "quadrature".'
    ),
    Status.NO_GAMMA_PRIOR: (
        "No gamma prior on alpha meets the two reliabilities at every value of gamma. "
        "Build the prior for this data set alone to be told which."
    ),
    Status.TOO_MANY_UNITS: (
        "The counts must be whole numbers that add up to at most `units`, since each unit has "
        "parameters of its own."
    ),
    Status.CHAINS_DISAGREE: (
        "The Gibbs chains disagree (R-hat is above 1.05), so the answers are NaN. "
        "Raise warmup and draws."
    ),
    Status.NO_DERIVATIVE: (
        "There is no derivative: the answer is missing or infinite, or so is the covariance that "
        "would give it."
    ),
    Status.AT_EDGE: (
        "The hyperparameter is at the edge of propriety or of its range. A derivative there says "
        "little of the priors beyond, and may be one-sided: sweep over them."
    ),
    Status.STEPWISE: "The answer moves in steps, so its derivative is 0 until it jumps: sweep.",
    Status.SECOND_MODE: (
        "The posterior, or the likelihood, has a second mode, which no answer here allows for. "
        "Give a prior that rules one of them out, or define the family so that it has only one."
    ),
    Status.RIDGE: (
        "The posterior runs on along a ridge for as far as it was followed, so the data do not fix "
        "the parameters, and it may be improper. Give a more informative prior."
    ),
    Status.OUT_OF_RANGE: (
        "The approximation leaves the range of the quantity, or of the prior. There are too few "
        "data for it, or the times are far from 1: use fit."
    ),
    Status.MOVING_SUPPORT: (
        "This family's support depends on a parameter, as a Pareto's or a uniform's does. The "
        "likelihood has an edge where the support ends at an observed time, and the methods here "
        "need it smooth, so they found no answer, though one may exist. Fix that parameter, "
        "or fit with a prior whose bounds keep every time inside the support, "
        "such as Uniform(0, least time) for a Pareto's threshold."
    ),
    Status.BY_NUTS: (
        "Weighted Sobol points did not suit this posterior, so the answers come from NUTS. "
        "`error` has their accuracy, in posterior standard deviations."
    ),
    Status.TOO_FEW_POINTS: (
        "The largest set of Sobol points did not reach the tolerance: `error` has what it reached, "
        "in posterior standard deviations. Give a more informative prior or a larger tolerance."
    ),
    Status.TOO_FEW_FAILURES: (
        "There are too few failures for a model of so many parameters, so this prior gives an "
        "improper posterior. Give the shape a proper prior or a known value, or simplify the model."
    ),
    Status.TIED_AT_THRESHOLD: (
        "Several failures are tied at the least time, so the posterior is improper: its mass piles "
        "up where the threshold reaches that time. If the times are rounded, give each as the "
        "interval that it stands for. Or bound the threshold's prior below that time."
    ),
}


def first_trouble(status: Array, *later: Array) -> Array:
    """Return, for each data set, the first of these statuses that is not OK, if any."""
    for each in later:
        status = namespace(status, each).where(status == Status.OK, each, status)[()]
    return status


def raise_if_single(status: Array, explain: Callable[[], str | None] = lambda: None) -> None:
    """Raise a `NoAnswerError` if this is a plain call on one data set, and its status is not OK.

    A user with one data set is unlikely to read a status, so a failure must not be silent. If
    `explain` can name the cause more exactly than the status does, its words are used.
    """
    if np.shape(status) == () and not is_traced(status) and status != Status.OK:
        error = NoAnswerError(explain() or Status(int(status)).message)
        error._status = Status(int(status))
        raise error


def warn(where: Mask, message: str) -> None:
    """In a plain call, warn if `where` holds for any result, and say for how many."""
    if is_traced(where) or not np.any(where):
        return
    if np.size(where) > 1:
        message = f"For {np.count_nonzero(where)} of {np.size(where)} results: {message}"
    # Attribute the warning to the first caller outside this package.
    package = str(Path(__file__).parent.parent)
    frame, depth = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, AnswerWarning, stacklevel=depth)
