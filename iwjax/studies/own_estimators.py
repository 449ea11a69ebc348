"""Runs the user's own estimators: of one sample, under JAX; or of a whole chunk, as plain calls."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array
from iwjax._core.derivatives import withhold
from iwjax._runtime import batched
from iwjax.data.sample import Sample
from iwjax.inference.methods import METHODS
from iwjax.io.notation import one_of
from iwjax.studies.design import Design, batch_arguments
from iwjax.studies.fits import Estimates, Fits

_RESULT = "a dict from quantities' labels to an estimate, a pair (lower, upper), or all three"
Answers = dict[str, tuple[Array, ...]]


def of_each(design: Design, name: str, sample: Sample) -> Iterator[Estimates]:
    """Yield the answers of an estimator that takes one sample."""
    found = batched(applied, sample, options=(design.own_estimators[name],))
    return _as_estimates(design, "", name, found)


def of_batch(fits: Fits, name: str, batch: Sample, prior: str | None = None) -> Iterator[Estimates]:
    """Yield the answers of an estimator that takes a chunk's samples, its posterior or its MLE.

    The posterior is by the first method of `fit`, under this prior or else under each in turn.
    """
    design = fits.design
    wanted = batch_arguments(estimator := design.estimators[name])
    for own in [""] if "posterior" not in wanted else [prior] if prior else design.priors:
        given: dict[str, Any] = {"batch": batch}
        if "mle" in wanted:
            given["mle"] = fits.mle
        if "posterior" in wanted:
            given["posterior"] = fits.posterior(own, first_method(design))
        found = estimator(*(given[each] for each in wanted))
        complaint = (
            f"The estimator {name!r} must return {_RESULT}, with a number for each replicate."
        )
        parts = _checked(found, batch.batch_shape, complaint)
        yield from _as_estimates(
            design, own, name, jax.tree.map(lambda x: np.asarray(x, float), parts)
        )


def first_method(design: Design) -> str:
    """Return the method whose posteriors the user's estimators get."""
    return next(method for method in design.methods if method in METHODS)


def _as_estimates(design: Design, prior: str, name: str, found: Answers) -> Iterator[Estimates]:
    """Yield an estimate and an interval apart. An interval whose ends are reversed becomes NaN."""
    shown = design.labels().get("quantity", {})
    keys = {shown.get(key, key): key for key in design.subjects}
    for label, values in found.items():
        key = keys[one_of(label, keys, f"quantity from the estimator {name!r}:")]
        if len(values) != 2:
            yield Estimates(prior, name, key, values[:1])
        if len(values) > 1:
            ends = (withhold(end, values[-2] > values[-1]) for end in values[-2:])
            yield Estimates(prior, f"{name} interval", key, tuple(ends))


def applied(sample: Sample, estimator: Callable) -> Answers:
    """Return the answers of a user's estimator for one data set, checked."""
    complaint = f"An estimator takes one Sample and, with jax.numpy, returns {_RESULT}."
    try:
        found = estimator(sample)
    except jax.errors.JAXTypeError as error:
        raise ValueError(complaint) from error
    return jax.tree.map(lambda value: jnp.asarray(value, float), _checked(found, (), complaint))


def _checked(found: Any, axes: tuple[int, ...], complaint: str) -> Answers:
    """Return an estimator's result with a tuple for each quantity, or raise a ValueError."""
    if not isinstance(found, Mapping):
        raise ValueError(complaint)
    parts = {key: value if isinstance(value, tuple) else (value,) for key, value in found.items()}
    if any(len(x) not in (1, 2, 3) or set(map(np.shape, x)) != {axes} for x in parts.values()):
        raise ValueError(complaint)
    return parts
