"""A study's parts as its settings hold them. The user's code is known by a digest."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from iwjax._core.closure import Closure
from iwjax.data.schemes.scheme import Scheme
from iwjax.families.defined_law import DefinedLaw
from iwjax.families.family import Family
from iwjax.io import notation
from iwjax.model.priors import LogDensity, Prior
from iwjax.studies.digests import own_digest, unwrapped, whole_digest
from iwjax.studies.folder import CODE


def spell_family(family: type[Family]) -> str:
    word, tail = notation.spell_family(family), _users_tail(family)
    return word if tail is None else f"{word} ({spell_function(tail)})"


def _users_tail(family: type[Family]) -> Any:
    """The function that defines a family of the user's; else None."""
    is_ours = notation.FAMILIES.get(notation.spell_family(family)) == family.__name__
    law = family._law
    return law.log_tail.source if isinstance(law, DefinedLaw) and not is_ours else None


def _is_ours(scheme: Scheme) -> bool:
    return any(type(scheme) is kind for kind, _ in notation.SCHEMES.values())


def spell_scheme(scheme: Scheme) -> dict[str, Any]:
    if _is_ours(scheme):
        return notation.spell_scheme(scheme)
    fields = {name: _spell_field(value) for name, value in _fields(scheme).items()}
    return {"kind": type(scheme).__name__, **fields, "censor": spell_function(type(scheme).censor)}


def _fields(scheme: Scheme) -> dict[str, Any]:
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
    spelled = {k: v if isinstance(v, str) else notation.spell_numbers(v) for k, v in table.items()}
    return " ".join(f"{key}={value}" for key, value in spelled.items())


def scheme_label(scheme: Scheme) -> str:
    spelled = {key: value for key, value in spell_scheme(scheme).items() if key != "censor"}
    return pairs(spelled).removeprefix("kind=")


def spell_truth(truth: Family | Prior) -> dict[str, Any]:
    if isinstance(truth, Prior):
        return {"prior": spell_prior(truth)}
    return {name: np.asarray(value).tolist() for name, value in truth._arguments().items()}


def spell_prior(prior: Prior) -> dict[str, Any]:
    def spell(part: Any) -> str:
        if not isinstance(part, LogDensity):
            return notation.spell_marginal(part)
        ends = [] if part.lower is None else [part.lower, part.upper]
        return f"{spell_function(part.function.source)} {notation.spell_numbers(ends)}".strip()

    spelled: dict[str, Any] = {
        name: spell(getattr(prior, part)) for name, part in prior._named_parts().items()
    }
    if prior.fraction is not None:
        spelled["fraction"] = prior.fraction.tolist()
    return spelled | ({"joint": spell_function(prior.joint.source)} if prior.joint else {})


def spell_quantity(quantity: Any) -> Any:
    return spell_function(quantity) if callable(quantity) else notation.spell_quantity(quantity)


def spell_function(function: Any) -> str:
    named = unwrapped(function)
    return f"function {getattr(named, '__name__', type(named).__name__)} {own_digest(function)}"


def spell_code(*parts: Any) -> dict[str, str]:
    """The setting for all that the user's functions among these parts refer to, if any are."""
    functions = [function for part in parts for function in _functions_in(part)]
    return {CODE: whole_digest(functions)} if functions else {}


def _functions_in(part: Any) -> list[Any]:
    if isinstance(part, type) and issubclass(part, Family):
        return [tail] if (tail := _users_tail(part)) else []
    if isinstance(part, Prior):
        leaves = jax.tree.leaves(part, is_leaf=lambda x: isinstance(x, Closure))
        return [leaf.source for leaf in leaves if isinstance(leaf, Closure)]
    if isinstance(part, Scheme):
        return [] if _is_ours(part) else [part.censor, *filter(callable, _fields(part).values())]
    return [part] if callable(part) else []
