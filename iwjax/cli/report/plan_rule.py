"""States the rule of `planning/verdicts.py` for one Type-I test, for the person who runs it."""

import bisect
import shlex
from typing import Any

import numpy as np

from iwjax._core.text import number
from iwjax.families.weibull import Weibull
from iwjax.planning.demonstration import confidence
from iwjax.planning.question import Question
from iwjax.planning.verdicts import CLEAR_MARGIN, ENOUGH_FAILURES


def in_time(value: float, unit: str | None) -> str:
    """Return a time with its unit, or else as "a time of 120"."""
    return f"{number(value)} {unit}" if unit else f"a time of {number(value)}"


def rule_of(
    question: Question, test: Any, flags: dict[str, Any], stated: dict[str, str]
) -> list[str]:
    """Return the sentences on which outcomes pass. A goal of precision has none."""
    if (requirement := question.requirement) is None:
        return []
    if requirement.most_failures == 0:
        return ["The product passes if no unit fails, and otherwise fails."]
    words = ["iwjax", "fit", "FILE", "--family", flags["family"], "--bounds"]
    words += ["--level", f"{requirement.probability:g}"]
    for part, text in () if flags["sceptical"] else stated.items():
        words += [f"--{part}-prior", text]
    percents = dict.fromkeys(
        [flags["b_life"]] * ("--life-prior" in words) + [100 * flags["fraction"]]
    )
    words += [word for percent in percents for word in ("--b-life", f"{percent:.12g}")]
    by_posterior = (
        f"this command puts the lower bound on B{100 * flags['fraction']:.7g} at "
        f"{number(requirement.value)} or more: {shlex.join(words)}"
    )
    if question.demonstration is None:
        return [f"The product passes if {by_posterior}"]
    if not question.has_default_level:
        shape = "the shape that you expect"
        return [
            f"The product passes if {by_posterior}",
            f"If that gives no posterior, fix {shape}.",
        ]
    passing, failing, needs = _by_failures(question, test)
    lines = []
    if passing >= 0:
        lines.append(f"The product passes with {_failures(0, passing)}.")
    if failing < ENOUGH_FAILURES:
        lines.append(f"It fails with {_failures(failing, min(ENOUGH_FAILURES - 1, test.n))}.")
    if passing < test.n and (needs or test.n >= ENOUGH_FAILURES):
        start = "Otherwise it" if needs else "With more, it"
        lines.append(f"{start if lines else 'The product'} passes only if {by_posterior}")
    if needs:
        total = _exposure_in_words(question.demonstration.borderline)
        times = "; ".join(f"{x:.3g} with {_failures(r, r)}" for r, x in needs.items())
        lines.append(
            f"With so few failures, {total} must also reach: {times}. {CLEAR_MARGIN} times that "
            "sum passes by itself."
        )
    return lines


def _failures(least: int, most: int) -> str:
    if most == 0:
        return "no failure"
    count = (
        f"{most}" if least == most else f"at most {most}" if least == 0 else f"{least} to {most}"
    )
    return f"{count} failure{'s' * (most > 1)}"


def _by_failures(question: Question, test: Any) -> tuple[int, int, dict[int, float]]:
    """Return the most failures that always pass, and the fewest that always fail.

    Also return, for each number of failures between those, the least exposure that can pass.
    `planning/demonstration.py` defines the exposure.
    """
    from scipy.special import gammaincinv

    assert question.demonstration is not None
    assert question.requirement is not None
    borderline, level = question.demonstration.borderline, question.requirement.probability
    each = -np.asarray(borderline.logsf(test.stop))  # the exposure of one survivor, by shape
    middle = each[len(each) // 2, None]

    def shows(failures: int, exposures: np.ndarray) -> bool:
        return bool(confidence(float(failures), exposures) >= level)

    def is_sure(r: int) -> bool:
        return shows(r, (test.n - r) * each / (CLEAR_MARGIN if r else 1))

    def is_possible(r: int) -> bool:
        return shows(r, test.n * middle) or shows(r, test.n * each)

    passing = bisect.bisect_left(range(test.n + 1), True, key=lambda r: not is_sure(r)) - 1
    counts = range(passing + 1, min(ENOUGH_FAILURES, test.n + 1))
    failing = next((r for r in counts if not is_possible(r)), ENOUGH_FAILURES)
    return passing, failing, {r: gammaincinv(r + 1, level) for r in counts if r < failing}


def _exposure_in_words(borderline: Any) -> str:
    """Return the formula of the exposure, for the median one of the borderline products."""
    shape, scale = (number(x[len(x) // 2]) for x in (borderline.shape, borderline.scale))
    if isinstance(borderline, Weibull):
        return f"the sum of (time / {scale})^{shape} over all units"
    return f"the sum of -log R(time), for the shape {shape} and the scale {scale}, over all units"
