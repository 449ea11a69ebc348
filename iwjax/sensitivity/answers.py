"""`Answer`: a number that is reported from a posterior, with its label and its subject."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from operator import attrgetter, methodcaller
from typing import Any

import numpy as np

from iwjax._core.arrays import Array, Mask, Real
from iwjax._core.checks import as_number, as_probability
from iwjax._core.status import AnswerWarning
from iwjax.families.location_scale import LocationScale
from iwjax.posterior.bands import marginal_of
from iwjax.posterior.labels import label
from iwjax.posterior.losses import Loss, QuantileLoss
from iwjax.posterior.posterior import Posterior
from iwjax.posterior.prediction.targets import FailuresWithin, Target
from iwjax.priors.marginals import Discrete


@dataclasses.dataclass(frozen=True)
class Answer:
    """One number for each data set. Call it on a posterior to get its value.

    A *subject* is a quantity, or a target such as `Future(1, 10)`. Any other function of the
    posterior is `Answer(label, function)`.

    Args:
        label: its name in tables.
        function: from a posterior to one number for each data set.
    """

    label: str
    function: Callable[[Posterior], Array] = dataclasses.field(repr=False)
    _subject: Any = dataclasses.field(default=None, repr=False)
    _kind: str = dataclasses.field(default="other", repr=False)

    def __call__(self, posterior: Posterior) -> Array:
        return self.function(posterior)

    @classmethod
    def mean(cls, quantity: Any) -> "Answer":
        """Return the answer that is the posterior mean."""
        return cls(f"mean of {label(quantity)}", methodcaller("mean", quantity), quantity, "moment")

    @classmethod
    def estimate(cls, quantity: Any, loss: Loss) -> "Answer":
        """Return the answer that is the Bayes estimate under a loss."""
        kind = "quantile" if isinstance(getattr(loss, "loss", loss), QuantileLoss) else "moment"
        name = f"{label(loss)} of {label(quantity)}"
        return cls(name, methodcaller("estimate", quantity, loss), quantity, kind)

    @classmethod
    def quantile(cls, subject: Any, p: float) -> "Answer":
        """Return the answer that is a quantile: at 0.5 the median, at 0.05 the 95% lower bound."""
        share = float(as_probability(p, "p"))
        name = "median" if share == 0.5 else f"{100 * share:g}% quantile"
        return cls._about(subject, name, methodcaller("quantile", share))

    @classmethod
    def lower(cls, subject: Any, level: float = 0.95, *, hpd: bool = False) -> "Answer":
        """Return the answer that is the lower end of a two-sided interval."""
        return cls._end(subject, level, hpd, 0)

    @classmethod
    def upper(cls, subject: Any, level: float = 0.95, *, hpd: bool = False) -> "Answer":
        """Return the answer that is the upper end of a two-sided interval."""
        return cls._end(subject, level, hpd, 1)

    @classmethod
    def probability(cls, subject: Any, value: float) -> "Answer":
        """Return the answer that is the probability that the subject is `value` or less."""
        bound = float(as_number(value, "value"))
        name = f"P({label(subject)} <= {bound:g})"
        ask = partial(_of_marginal, subject, methodcaller("cdf", bound))
        return cls(name, ask, subject, "probability")

    @classmethod
    def log_marginal_likelihood(cls) -> "Answer":
        """Return the answer that is the logarithm of the marginal likelihood."""
        return cls("log marginal likelihood", attrgetter("log_marginal_likelihood"))

    @classmethod
    def _end(cls, subject: Any, level: float, hpd: bool, end: int) -> "Answer":
        """Return the answer that is the lower (0) or the upper (1) end of an interval."""
        mass = float(as_probability(level, "level"))
        name = f"{('lower', 'upper')[end]} {100 * mass:g}% {'HPD ' if hpd else ''}end"
        if hpd:
            return cls._about(subject, name, partial(_shortest_end, mass, end))
        return cls._about(subject, name, methodcaller("quantile", (1 + (2 * end - 1) * mass) / 2))

    @classmethod
    def _about(cls, subject: Any, name: str, ask: Callable[[Any], Array]) -> "Answer":
        """Return the quantile that `ask` gets from the subject's marginal distribution."""
        function = partial(_of_marginal, subject, ask)
        return cls(f"{name} of {label(subject)}", function, subject, "quantile")

    def _is_stepwise(self, posterior: Posterior) -> bool:
        """Return whether this is a quantile of something discrete, and so moves only in jumps."""
        name = self._subject if isinstance(self._subject, str) else ""
        if name == "sigma" and issubclass(posterior.family, LocationScale):
            name = "shape"
        is_discrete = isinstance(posterior.prior._parts.get(name), Discrete)
        is_discrete |= name in posterior._discrete_names
        has_steps = is_discrete or isinstance(self._subject, FailuresWithin)
        return has_steps and self._kind == "quantile"

    def _uncertainty(self, posterior: Posterior, value: Array) -> tuple[Real, Mask]:
        """Return the unit in which to measure a change of the answer, and where that is a width.

        The unit is the subject's posterior standard deviation. Where that is not finite, and for a
        target, it is the width of the 95% interval. For a probability it is the standard deviation
        of the event's indicator, and for a user's function NaN.
        """
        if self._kind == "other":
            return np.nan * value, np.False_
        if self._kind == "probability":
            return np.sqrt(value * (1 - value)), np.False_
        deviation: Real = np.inf
        with warnings.catch_warnings(action="ignore", category=AnswerWarning):
            if not isinstance(self._subject, Target):
                deviation = np.sqrt(posterior.variance(self._subject))
            in_widths = ~np.isfinite(np.asarray(deviation))
            if not np.any(in_widths):
                return deviation, in_widths
            lower, upper = map(marginal_of(posterior, self._subject).quantile, (0.025, 0.975))
        return np.where(in_widths, upper - lower, deviation), in_widths


# Unlike lambdas, these two can be pickled.
def _of_marginal(subject: Any, ask: Callable[[Any], Array], posterior: Posterior) -> Array:
    return ask(marginal_of(posterior, subject))


def _shortest_end(mass: float, end: int, marginal: Any) -> Array:
    return marginal.interval(mass, True, "both")[end]


AnswerLike = Answer | Callable[[Posterior], Array]
Answers = AnswerLike | Iterable[AnswerLike] | Mapping[str, AnswerLike]


def as_answer(answer: Any) -> Answer:
    """Return an `Answer` as it is, and a function of the posterior as an `Answer`."""
    if isinstance(answer, Answer):
        return answer
    if callable(answer) and not isinstance(answer, type):
        return Answer(getattr(answer, "__name__", "answer").replace("<lambda>", "answer"), answer)
    raise ValueError(
        'Expected an answer such as Answer.mean("shape"), or a function of the posterior, '
        f"not {answer!r}"
    )


def as_answers(answers: Answers) -> list[Answer]:
    """Return a list of answers from one, from several, or from a dict whose keys relabel them."""
    if isinstance(answers, Mapping):
        found = [dataclasses.replace(as_answer(a), label=name) for name, a in answers.items()]
    else:
        is_list = isinstance(answers, Iterable) and not isinstance(answers, str)
        found = list(map(as_answer, answers if is_list else [answers]))  # type: ignore[arg-type]
    if not found:
        raise ValueError("Give at least one answer.")
    return found
