"""A prior as the user states it, by the names of the family's parameters."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from iwjax._core.arrays import is_traced
from iwjax._core.closure import argument_names
from iwjax._core.struct import replace
from iwjax.families.family import Family
from iwjax.families.location_scale import LocationScale
from iwjax.model.priors import PARTS, Atoms, Fixed, Gamma, Marginal, Prior

PriorLike = Prior | Mapping[str, Any] | None


def prior_for(family: type[Family], prior: PriorLike) -> Prior:
    found = _as_prior(family, prior)
    if found.joint is not None and inspect.isfunction(found.joint.source):
        _check_joint(family, argument_names(found.joint.source))
    return found


def _check_joint(family: type[Family], arguments: list[str]) -> None:
    """A density of other parameters would need a Jacobian too, so their names cannot choose."""
    taken = ("shape", "rate") if issubclass(family, LocationScale) else family.parameters
    pairs = zip(arguments, taken, strict=False)
    if any(name in family._names and name != meant for name, meant in pairs):
        raise ValueError(
            f"joint must be a log density of ({', '.join(taken)}), but its arguments are named "
            f"({', '.join(arguments)}). Write it for the former, with the Jacobian of any change "
            "of parameters, and name them so."
        )


def _as_prior(family: type[Family], prior: PriorLike) -> Prior:
    if not (prior is None or isinstance(prior, Prior | Mapping)):
        raise ValueError(
            f"prior must be a Prior, as in Prior(shape=..., rate=...), or a dict from the "
            f"parameters' names to their priors, not {prior!r}"
        )
    if not issubclass(family, LocationScale):
        return _for_defined(family, prior)
    if isinstance(prior, Mapping):
        return Prior(**_checked(family, prior, [*PARTS, "fraction", "joint"]))
    if prior is not None and prior._names:
        return _as_prior(family, _by_name(prior))
    return prior or Prior()


def _for_defined(family: type[Family], prior: PriorLike) -> Prior:
    names = tuple(family._names.items())
    if isinstance(prior, Prior) and prior._names == names:
        return prior
    given = _by_name(prior) if isinstance(prior, Prior) else prior or {}
    _checked(family, given, [*family.parameters, *["joint"] * (len(names) == 2)])
    if isinstance(given.get(last := family.parameters[-1]), Atoms):
        raise ValueError(
            f"{last} cannot be fixed or discrete. Only the first of two parameters can: "
            "define the family with that one first."
        )
    default = Gamma(1, 0) if "joint" in given else Gamma(0, 0)
    parts = {"shape": Fixed(1.0)} | {part: given.get(name, default) for name, part in names}
    return replace(Prior(**parts, joint=given.get("joint")), _names=names)  # type: ignore[arg-type]


def _by_name(prior: Prior) -> dict[str, Any]:
    given = {name: getattr(prior, part) for name, part in prior._named_parts().items()}
    if _is_default(given.get("rate"), 0 if prior.joint is None else 1):
        del given["rate"]
    return given | ({} if prior.joint is None else {"joint": prior.joint})


def _is_default(part: Marginal | None, a: float) -> bool:
    if not isinstance(part, Gamma) or is_traced(part):
        return False
    return bool(np.all((part.a == a) & (part.b == 0)))


def _checked(family: type[Family], given: Mapping[str, Any], names: list[str]) -> Mapping[str, Any]:
    if unknown := [name for name in given if name not in names]:
        raise ValueError(
            f"A prior for {family.__name__} can name {', '.join(names)}, not {unknown[0]!r:.60}."
        )
    return given
