"""The names that a study's tables and plots show for its schemes, estimators and measures."""

import itertools
import re
from collections.abc import Collection, Sequence
from typing import Any

from iwjax.inference.methods import METHODS

_WORDS = {
    **{word: word.upper() for word in ("mle", "mps", "hpd", "mse", "rmse", "linex", "nuts", "ars")},
    **{word: word.title() for word in ("lindley", "wald", "sobol", "tierney-kadane")},
    "rwmh": "RWMH",
}


def compact(scheme: str) -> str:
    """Return a scheme's label with its removals as the literature writes them.

    >>> compact("progressive-type2 removals=20,0,0,0,0")
    'progressive-type2 (20, 0*4)'
    """

    def in_runs(found: re.Match[str]) -> str:
        removals = found[1].split(",")
        for period in range(2, len(removals) // 3 + 1):
            pattern, times = removals[:period], len(removals) // period
            if pattern * times == removals and len(set(pattern)) > 1:
                return f"(({', '.join(pattern)})*{times})"
        runs = ((x, len(list(run))) for x, run in itertools.groupby(removals))
        return f"({', '.join(f'{x}*{n}' if n > 2 else ', '.join([x] * n) for x, n in runs)})"

    return re.sub(r"removals=([\d,]+)", in_runs, scheme)


def scheme_names(labels: Sequence[str], given: Collection[str]) -> tuple[str, dict[str, str]]:
    """Return what all the schemes' labels share, and by label the rest, which tells them apart.

    Labels that the user has `given` stay as they are.
    """
    if given:
        return "", {label: label for label in labels}
    words = [label.split() for label in labels]
    shared = [word for word in words[0] if all(word in others for others in words)]
    rests = [" ".join(word for word in each if word not in shared) for each in words]
    if not all(rests) or any("at" in each for each in words):  # the words of strata repeat
        shared, rests = [], list(labels)
    return compact(" ".join(shared)), dict(zip(labels, map(compact, rests), strict=True))


def estimator_name(estimator: str, settings: dict[str, Any]) -> str:
    """Return an estimator's name. That of a method of `fit` is left out if there is only one."""
    if {estimator, estimator.removesuffix(" interval")} & set(settings.get("estimators", ())):
        return estimator
    methods = set(settings["methods"]) & set(METHODS)
    method, _, rest = estimator.partition(" ")
    return in_words(rest if methods == {method} and rest else estimator)


def measure_name(measure: str) -> str:
    """Return a measure's name, such as "MSE" or "LINEX(0.5) risk"."""
    loss = measure.removeprefix("risk:")
    return in_words(measure if loss == measure else f"{loss} risk")


def in_words(name: str) -> str:
    """Return a stored name with capitals, and with a loss's numbers in brackets."""
    name = re.sub(r"(balanced:[^,]+),", r"\1 ", name)
    parts = (word.partition(":") for word in name.split())
    return " ".join(_WORDS.get(x, x) + (f"({rest})" if rest else "") for x, _, rest in parts)
