"""Spells the parts of a study as JSON values, for its settings and for its labels.

The spelling is that of a study file, where that has one. A user's function is spelled by its name
alone: `fingerprints.py` covers its code. Folders store these spellings, so they must not change.
"""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from iwjax.data.schemes.scheme import Scheme
from iwjax.data.schemes.stratified import Stratified
from iwjax.families.defined import Defined
from iwjax.families.defined_distribution import Formulas
from iwjax.families.family import Family
from iwjax.io import model_notation, notation
from iwjax.models.comparisons import Ratio, StressStrength
from iwjax.models.quantities import ShannonEntropy
from iwjax.models.row_model import Fittable, RowModel
from iwjax.posterior.labels import place
from iwjax.priors.marginals import LogDensity
from iwjax.priors.prior import Prior


def spell_family(family: type[Family]) -> str:
    """Return the family's name; for a user's family, with that of its logsf or logcdf."""
    word, formulas = notation.spell_family(family), users_formulas(family)
    return word if formulas is None else f"{word} ({spell_function(formulas.log_tail.source)})"


def spell_fitted(family: Fittable, at: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings that say what is fitted. Only a model has more than its family."""
    if not isinstance(family, RowModel):
        return {"family": spell_family(family)}
    own, model = model_notation.spell_model(family)
    return {"family": spell_family(own), "model": model, "at": model_notation.spell_conditions(at)}


def users_formulas(family: type[Family]) -> Formulas | None:
    """Return the formulas of a family that the user has defined, or None for one of ours."""
    is_ours = notation.FAMILIES.get(notation.spell_family(family)) == family.__name__
    return family._formulas if issubclass(family, Defined) and not is_ours else None


def _is_ours(scheme: Scheme) -> bool:
    return type(scheme) in (Stratified, *(kind for kind, _ in notation.SCHEMES.values()))


def spell_scheme(scheme: Scheme) -> dict[str, Any]:
    """Return the scheme's kind and its arguments; for a user's scheme, its class and attributes."""
    if _is_ours(scheme):
        return notation.spell_scheme(scheme)
    fields = {name: _spell_field(value) for name, value in _fields(scheme).items()}
    return {"kind": type(scheme).__name__, **fields, "censor": spell_function(type(scheme).censor)}


def _fields(scheme: Scheme) -> dict[str, Any]:
    """Return the public attributes of a user's scheme, with the data that its classes hold."""
    own = {name: value for kind in type(scheme).__mro__[::-1] for name, value in vars(kind).items()}
    plain = {name: x for name, x in own.items() if not callable(x) and not isinstance(x, property)}
    return {name: x for name, x in (plain | vars(scheme)).items() if not name.startswith("_")}


def _spell_field(value: Any) -> Any:
    if callable(value):
        return spell_function(value)
    try:
        return np.asarray(value, float).tolist()
    except (TypeError, ValueError):
        return str(value)


def pairs(table: Mapping[str, Any]) -> str:
    """Return the table as "key=value key=value"."""
    spelled = {k: v if isinstance(v, str) else notation.spell_numbers(v) for k, v in table.items()}
    return " ".join(f"{key}={value}" for key, value in spelled.items())


def scheme_label(scheme: Scheme) -> str:
    """Return the scheme's label in tables, such as "type2 n=40 r=20"."""
    if isinstance(scheme, Stratified):
        return " + ".join(f"{scheme_label(own)} at {place(each)}" for each, own in scheme.strata)
    spelled = {key: value for key, value in spell_scheme(scheme).items() if key != "censor"}
    return pairs(spelled).removeprefix("kind=")


def spell_truth(truth: Family | Prior) -> dict[str, Any]:
    """Return a distribution's parameters, or the prior from which they are drawn."""
    if isinstance(truth, Prior):
        return {"prior": spell_prior(truth)}
    return {name: np.asarray(value).tolist() for name, value in truth._arguments().items()}


def spell_prior(prior: Prior) -> dict[str, Any]:
    """Return the prior's parts by name, such as {"shape": "gamma:2,1"}."""

    def spell(part: Any) -> str:
        if not isinstance(part, LogDensity):
            return notation.spell_marginal(part)
        ends = [] if part.lower is None else [part.lower, part.upper]
        return f"{spell_function(part.function.source)} {notation.spell_numbers(ends)}".strip()

    spelled: dict[str, Any] = {name: spell(part) for name, part in prior._parts.items()}
    if prior.fraction is not None:
        spelled["fraction"] = prior.fraction.tolist()
    return spelled | ({"joint": spell_function(prior.joint.source)} if prior.joint else {})


def spell_quantity(quantity: Any) -> Any:
    if isinstance(quantity, Ratio):
        return {"ratio": spell_quantity(quantity.quantity)} | model_notation.spell_comparison(
            quantity
        )
    if isinstance(quantity, StressStrength):
        return model_notation.spell_comparison(quantity)
    return spell_function(quantity) if is_users(quantity) else notation.spell_quantity(quantity)


def is_users(quantity: Any) -> bool:
    """Return whether a quantity is a function of the user's."""
    return callable(quantity) and not isinstance(quantity, ShannonEntropy)


def spell_function(function: Any) -> str:
    """Return "function NAME", looking through a `partial` and through decorators."""
    named = inspect.unwrap(getattr(function, "func", function))
    return f"function {getattr(named, '__name__', type(named).__name__)}"
