"""Simulates one chunk of a candidate's tests, and sums what each would cost and would show."""

from collections.abc import Collection

import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.keys import Keys
from iwjax.data.sample import without_padding
from iwjax.data.schemes.scheme import Scheme
from iwjax.models.variables import Logarithm
from iwjax.planning.question import Question
from iwjax.planning.verdicts import passes, posterior_of
from iwjax.priors.prior import Prior
from iwjax.studies.engine import Cell, Chunk
from iwjax.studies.measures import Sums
from iwjax.studies.tally import OF_TEST, Tally
from iwjax.studies.truths import Replicates

# Replicate i is in batch i mod this. The batches' means give the error of a paired difference.
BATCHES = 20
COMPARED = ("log_variance", "interval_ratio", "failures", "duration", "cost", "assurance")


def run_chunk(
    question: Question,
    wanted: Collection[str],
    key: Keys,
    timed: Collection[int],
    cell: Cell,
    first: int,
    size: int,
    count: int,
) -> Chunk:
    """Simulate `size` tests from number `first` on, and sum the figures of the first `count`.

    Args:
        wanted: the figures that are needed. Of those that put a question to each posterior, only
            these are computed.
        timed: the ids of the schemes whose outcomes the demonstration test helps to judge.
    """
    numbers = first + np.arange(size)
    figures = _figures(
        question, wanted, cell.scheme, key.fold_in(numbers), id(cell.scheme) in timed
    )
    tally, batch = Tally(*cell.labels, done=count), numbers[:count] % BATCHES
    for name, values in figures.items():
        # Infinite values are left out of the sums. `Plans` counts them as unanswered.
        known = np.where(np.isfinite(np.asarray(values)), values, np.nan)[:count]
        tally.sums[*OF_TEST, name] = Sums.of(known)
        if name in COMPARED:
            totals = (
                np.bincount(batch, x, BATCHES) for x in (~np.isnan(known), np.nan_to_num(known))
            )
            for index, (answered, total) in enumerate(zip(*totals, strict=True)):
                tally.sums["", "", str(index), name] = Sums(float(answered), float(total))
    return Chunk(tally, {})


def _figures(
    question: Question, wanted: Collection[str], scheme: Scheme, keys: Keys, is_timed: bool
) -> dict[str, Array]:
    """Return each figure, with a value for the test that each key simulates."""
    tests = Replicates.of(question.family, scheme, question.truth, keys)
    units, failures = tests.sample.units, tests.sample.failures
    quantity, posterior = question.quantity, posterior_of(question, without_padding(tests.sample))
    amounts = {
        "unit": units,
        "failure": failures,
        "time": tests.course().get("duration", np.nan * units),
    }
    figures = {
        "units": units,
        "failures": failures,
        "duration": amounts["time"],
        "cost": sum(
            (cost * amounts[name] for name, cost in question.costs.items() if cost), 0 * units
        ),
        # The status would not do: the Sobol method has some that come with an answer.
        "no_posterior": 1.0 * ~posterior._fitted.has_posterior,
    }
    if "log_variance" in wanted:
        figures["log_variance"] = posterior.variance(Logarithm(posterior._resolve(quantity)))
    if "interval_ratio" in wanted:
        lower, upper = posterior.interval(quantity, question.level)
        with np.errstate(all="ignore"):
            figures["interval_ratio"] = np.where(lower > 0, upper / lower, np.inf)
    if question.requirement is None or "assurance" not in wanted:
        return figures
    figures["assurance"] = passed = passes(question, posterior, is_timed)
    if isinstance(question.truth, Prior):
        figures["false_pass"] = np.where(
            question.requirement._is_met(tests.true_value(quantity, question.at)), np.nan, passed
        )
    elif "false_pass" in wanted and question.borderline is not None:
        bad = Replicates.of(question.family, scheme, question.borderline, keys)
        posterior = posterior_of(question, without_padding(bad.sample))
        figures["false_pass"] = passes(question, posterior, is_timed)
    return figures
