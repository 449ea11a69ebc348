"""Differentiates answers in each hyperparameter of the prior, and in each row's count."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.status import Status, warn
from iwjax._core.struct import replace
from iwjax._core.text import table
from iwjax.models.quantities import BLife
from iwjax.posterior.posterior import Posterior, check_posterior
from iwjax.posterior.prediction.targets import Future
from iwjax.records.posterior import RecordPosterior
from iwjax.sensitivity.answers import Answer, AnswerLike, Answers, as_answer, as_answers
from iwjax.sensitivity.derivatives import jackknife_error, value_and_derivatives
from iwjax.sensitivity.hyperparameters import hyperparameters, with_values

_NOTES = {Status.NO_DERIVATIVE: "none", Status.AT_EDGE: "edge", Status.STEPWISE: "steps"}


@dataclasses.dataclass(frozen=True)
class Sensitivity:
    """The result of `prior_sensitivity`. Print it for a table.

    `value` and `in_widths` have axes (*batch, answers), and the other arrays (*batch, answers,
    hyperparameters).

    Attributes:
        answers, hyperparameters: the labels of those axes.
        value: the answer under the posterior's own prior.
        derivative: that of the answer in the hyperparameter.
        elasticity: the answer's change in percent, for 1% in the hyperparameter.
        shift: its change, to first order, if the hyperparameter grew by its own size (a mu by
            sigma, an a of 0 by 1). It is in posterior standard deviations.
        in_widths: true where the shift is in widths of the 95% interval instead.
        monte_carlo_error: that of the derivative, and 0 for quadrature.
        status: a code of `Status` for each derivative.
    """

    answers: tuple[str, ...]
    hyperparameters: tuple[str, ...]
    value: Array
    derivative: Array
    elasticity: Array
    shift: Array
    in_widths: np.ndarray
    monte_carlo_error: Array
    status: np.ndarray

    @property
    def rows(self) -> list[dict[str, Any]]:
        """A dict for each data set, answer and hyperparameter, ready for a data frame."""
        return [self._row(index) for index in np.ndindex(self.status.shape)]

    def _row(self, index: tuple[int, ...]) -> dict[str, Any]:
        *batch, answer, hyperparameter = index
        return {
            **({"data_set": tuple(batch)} if batch else {}),
            "answer": self.answers[answer],
            "value": float(self.value[index[:-1]]),
            "hyperparameter": self.hyperparameters[hyperparameter],
            "derivative": float(self.derivative[index]),
            "monte_carlo_error": float(self.monte_carlo_error[index]),
            "elasticity": float(self.elasticity[index]),
            "shift": float(self.shift[index]),
            "unit": "widths" if self.in_widths[index[:-1]] else "sd",
            "status": Status(int(self.status[index])),
        }

    def __str__(self) -> str:
        if self.value.ndim > 1:
            return f"Sensitivity of {self.value.shape[:-1]} data sets: see its arrays or rows."
        return "\n".join([table(*self._cells()), *self._notes()])

    def _notes(self) -> list[str]:
        """Return a line to explain each note that the table uses."""
        return [f"{word}: {s.message}" for s, word in _NOTES.items() if (self.status == s).any()]

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        """Return the table's header and rows."""

        def shown(value: float, style: str, unit: str = "") -> str:
            return "-" if np.isnan(value) else f"{value:{style}}{unit}"

        lines = []
        for row in self.rows:
            is_first = row["hyperparameter"] == self.hyperparameters[0]
            error = row["monte_carlo_error"]
            lines.append(
                [
                    f"{row['answer']} = {row['value']:.4g}" if is_first else "",
                    row["hyperparameter"],
                    shown(row["derivative"], "+.3g", f" ± {error:.1g}" if error else ""),
                    shown(row["elasticity"], "+.3f"),
                    shown(row["shift"], "+.2f", f" {row['unit']}"),
                    _NOTES.get(row["status"], ""),
                ]
            )
        return ["answer", "hyperparameter", "derivative", "elasticity", "shift", ""], lines


def default_answers(posterior: Posterior) -> list[Answer]:
    """Return the answers that `prior_sensitivity` reports when it is given none."""
    if isinstance(posterior, RecordPosterior):
        return [*map(Answer.mean, ("alpha", "beta", "gamma")), Answer.quantile(Future(), 0.5)]
    if (model := posterior._model) is not None:
        medians = [Answer.quantile(name, 0.5) for name in posterior._free_parameters()]
        has_life = model._conditions is not None or not model.covariates
        return medians + [Answer.quantile(BLife(0.1), 0.05)] * has_life
    *shapes, last = posterior._free_parameters()
    return [
        *map(Answer.mean, shapes),
        Answer.quantile(last, 0.5),
        Answer.quantile(BLife(0.1), 0.05),
    ]


def prior_sensitivity(posterior: Posterior, answers: Answers | None = None) -> Sensitivity:
    """Return the derivative of each answer in each hyperparameter of the prior.

    Those from draws or Sobol points are covariances over them, and have Monte Carlo errors.

    Args:
        posterior: from `fit`, `soland` or `stick_breaking`, for one data set or a batch.
        answers: an `Answer`, a list of them, or a dict from labels. By default the mean of the
            shape, the median of the scale, and the 95% lower bound on B10. In a defined family
            the last free parameter stands for the scale, and each other one for the shape.
            For a model: each parameter's median, and that bound if it needs no conditions.
            For a record model: the means of alpha, beta and gamma, and a new unit's median life.
    """
    check_posterior(posterior, also=(RecordPosterior,))
    asked = default_answers(posterior) if answers is None else as_answers(answers)
    prior = posterior.prior
    varied = hyperparameters(prior)
    if not varied:
        raise ValueError("This prior has no named hyperparameters. Use power_scaling.")

    def differentiate(post: Posterior) -> tuple[Array, Array]:
        """Return the answers and their derivatives.

        The same step is added to every data set's hyperparameter, so one pass gives each data set
        its own derivatives.
        """

        def changed(steps: Array) -> Array:
            values = {each: each.value(post.prior) + steps[i] for i, each in enumerate(varied)}
            return _stacked(asked, post._with_inputs(post.sample, with_values(post.prior, values)))

        return value_and_derivatives(changed, np.zeros(len(varied)))

    value, derivative = differentiate(posterior)
    error: Array = 0.0 * np.abs(derivative)
    if posterior._fitted.source.blocks:
        error = jackknife_error(posterior, lambda post: differentiate(post)[1])

    def columns(parts: Any) -> np.ndarray:
        return np.stack([np.broadcast_to(part, posterior.batch_shape) for part in parts], -1)

    uncertainties = (
        answer._uncertainty(posterior, value[..., i]) for i, answer in enumerate(asked)
    )
    uncertainty, in_widths = map(columns, zip(*uncertainties, strict=True))
    sizes = columns(each.value(prior) for each in varied)[..., None, :]
    steps = columns(each.step(prior) for each in varied)[..., None, :]
    with np.errstate(divide="ignore", invalid="ignore"):
        elasticity = derivative * np.where(sizes == 0, np.nan, sizes) / value[..., None]
        shift = derivative * steps / np.where(uncertainty > 0, uncertainty, np.nan)[..., None]
    reasons = {
        Status.NO_DERIVATIVE: ~np.isfinite(np.asarray(derivative)),
        Status.STEPWISE: columns(answer._is_stepwise(posterior) for answer in asked)[..., None],
        Status.AT_EDGE: columns(each.is_at_edge(prior) for each in varied)[..., None, :],
    }
    status = np.select(list(reasons.values()), list(map(int, reasons)))
    labels = tuple(answer.label for answer in asked), tuple(each.name for each in varied)
    return Sensitivity(*labels, value, derivative, elasticity, shift, in_widths, error, status)


def influence(posterior: Posterior, answer: AnswerLike) -> np.ndarray:
    """Return the answer's derivative in each row's count, with axes (*batch, rows); NaN for
    padding.

    Leaving one unit of a row out of the likelihood changes the answer by about minus this. The
    work grows with the square of the number of rows.

    Args:
        posterior: from `fit`, for one data set or a batch.
        answer: an `Answer`, or a function of the posterior.
    """
    check_posterior(posterior)
    count, asked = posterior.sample.count, as_answer(answer)

    def changed(steps: Array) -> Array:
        sample = replace(posterior.sample, count=count + steps)
        return _stacked([asked], posterior._with_inputs(sample, posterior.prior))[..., 0]

    derivatives = value_and_derivatives(changed, np.zeros(count.shape[-1]))[1]
    warn((np.isnan(np.asarray(derivatives)) & (count > 0)).any(-1), Status.NO_DERIVATIVE.message)
    warn(asked._is_stepwise(posterior), Status.STEPWISE.message)
    return np.where(count > 0, derivatives, np.nan)


def _stacked(answers: list[Answer], posterior: Posterior) -> Array:
    """Return the answers' values along a last axis."""
    values = [answer(posterior) for answer in answers]
    for answer, value in zip(answers, values, strict=True):
        if isinstance(value, tuple) or np.shape(value) != posterior.batch_shape:
            raise ValueError(f"{answer.label!r} must give one number for each data set.")
    return jnp.stack(values, -1)
