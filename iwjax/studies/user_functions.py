"""Finds the user's functions in a study or a plan, and gives each some typical arguments."""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, cast

import jax
import numpy as np

from iwjax._core.closure import Closure
from iwjax._core.keys import Keys, key_data
from iwjax.data.schemes.scheme import BuiltIn
from iwjax.models.comparisons import Ratio
from iwjax.models.row_model import Fittable, RowModel
from iwjax.models.variables import Function
from iwjax.posterior.known import known_parameters
from iwjax.priors.marginals import LogDensity
from iwjax.priors.prior import Prior
from iwjax.studies.engine import Cell
from iwjax.studies.fingerprints import Call
from iwjax.studies.own_estimators import applied
from iwjax.studies.spelling import is_users, users_formulas
from iwjax.studies.truths import Replicates, at_conditions

_KEYS = Keys(key_data(0)).fold_in(np.arange(1))
_FRACTION = 0.4  # of the units, or of a range


def user_functions(
    family: Fittable,
    cells: Sequence[Cell],
    priors: Mapping[str, Prior],
    quantities: Mapping[str, Any],
    estimators: Mapping[str, Callable[..., Any]],
    at: Mapping[str, Any],
) -> Iterator[tuple[str, Call]]:
    """Yield each function under a name that a message can show."""
    drawn = Replicates.of(family, cells[0].scheme, cells[0].truth, _KEYS)
    parameters = {name: drawn.parameters[name][0] for name in family._names}
    truth = family._from_parameters(parameters)
    values = [family._supports[name].constrain(x) for name, x in parameters.items()]
    if isinstance(family, RowModel):
        nodes = jax.tree.leaves(family, is_leaf=lambda node: isinstance(node, Closure))
        for number, closure in enumerate((x for x in nodes if isinstance(x, Closure)), 1):
            yield f"the model's function {number}", _at_typical_values(closure)
    elif (formulas := users_formulas(family)) is not None:
        time = truth.quantile(_FRACTION)
        for name, formula, x in [
            ("logsf" if formulas.is_survival else "logcdf", formulas.log_tail, time),
            ("logpdf", formulas.logpdf, time),
            ("quantile", formulas.quantile, np.float64(_FRACTION)),
        ]:
            if formula is not None:
                yield f"the family's {name}", Call(formula, (x, *values), True)

    for name, prior in priors.items():
        for parameter, part in prior._parts.items():
            if isinstance(part, LogDensity):
                call = Call(part.function, (_point_within(part),), True)
                yield f"the prior {name!r} on {parameter}", call
        if prior.joint is not None:
            yield f"the joint prior {name!r}", Call(prior.joint, tuple(values), True)

    known = known_parameters(drawn.sample, drawn.family, drawn.parameters)
    for key, quantity in quantities.items():
        own = quantity.quantity if isinstance(quantity, Ratio) else quantity
        if is_users(own):
            asked = cast(
                Function,
                at_conditions(known, at if own is quantity else quantity.first)._resolve(own),
            )
            is_of_model = isinstance(family, RowModel)
            call = (
                _at_typical_values(asked.function)
                if is_of_model
                else Call(asked.function, tuple(parameters.values()), True)
            )
            yield f"the quantity {key!r}", call

    # Each scheme's samples have a form of their own, on which an estimator's program may depend.
    schemes = {id(cell.scheme): cell.scheme for cell in cells}.values()
    for number, scheme in enumerate(schemes, 1):
        is_own = not isinstance(scheme, BuiltIn)
        if is_own or estimators:  # this also refuses a scheme that JAX cannot trace
            sample = Replicates.of(family, scheme, truth, _KEYS).sample[0]
        if is_own:
            arguments = truth.draw(0, scheme._times_drawn()), key_data(0)
            yield f"scheme {number}", Call(_with_key_data(scheme.censor), arguments)
        for name, estimator in estimators.items():
            call = Call(functools.partial(applied, estimator=estimator), (sample,))
            yield f"the estimator {name!r} under scheme {number}", call


def _at_typical_values(closure: Closure) -> Call:
    return Call(closure, (np.float64(_FRACTION),) * len(closure.program.jaxpr.invars), True)


def _point_within(part: LogDensity) -> Any:
    """Return a point inside a log density's range, outside which it must never be called."""
    lower, upper = (0.0, np.inf) if part.lower is None else (part.lower, part.upper)
    lower = np.where(lower > -np.inf, lower, np.minimum(upper, 0.0) - 3.0)  # type: ignore
    return lower + _FRACTION * np.minimum(upper - lower, 3.0)  # type: ignore[operator]


def _with_key_data(censor: Callable[..., Any]) -> Callable[..., Any]:
    """Return `censor` as a function of plain arrays, which a fingerprint can trace."""
    return lambda lifetimes, words: censor(lifetimes, Keys(words).key)
