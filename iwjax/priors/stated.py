"""Turns a prior as the user states it into a `Prior` with the family's own names.

The user may give a `Prior`, a dict by the parameters' names, or None for the default.
"""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from iwjax._core.arrays import Real, is_traced
from iwjax._core.closure import argument_names
from iwjax._core.derivatives import withhold
from iwjax._core.struct import replace
from iwjax.families.family import Family
from iwjax.families.location_scale import LocationScale
from iwjax.families.parameters import Support
from iwjax.priors.marginals import Atoms, Beta, Flat, Gamma, LogDensity, Marginal, Uniform
from iwjax.priors.prior import PARTS, Prior

PriorLike = Prior | Mapping[str, Any] | None


def prior_for(family: type[Family], prior: PriorLike) -> Prior:
    """Return the user's prior as a `Prior` for this family, or raise a ValueError."""
    found = _as_prior(family, prior)
    if found.joint is not None and inspect.isfunction(found.joint.source):
        _check_joint(family, argument_names(found.joint.source))
    return found


def _check_joint(family: type[Family], arguments: list[str]) -> None:
    """Raise a ValueError if a joint prior's arguments name other parameters than it is given.

    A quantity's arguments may choose parameters by name, but a density's may not: a change of
    parameters would need a Jacobian too.
    """
    taken = family._names
    pairs = zip(arguments, taken, strict=False)
    if any(name in family._supports and name != meant for name, meant in pairs):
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
    if isinstance(prior, Prior) and not _is_for_location_scale(prior):
        prior = by_name(prior)
    if isinstance(prior, Mapping):
        return Prior(**_checked(family, prior, [*PARTS, "fraction", "joint"]))
    return prior or Prior()


def _is_for_location_scale(prior: Prior) -> bool:
    """Return whether `Prior(...)` could have made this prior, and not only `_for_defined`."""
    *others, (level, _) = prior._supports
    return (
        (prior._lacks_shape or [name for name, _ in others] == ["shape"])
        and (level in ("rate", "scale") or prior.fraction is not None)
        and all(support is Support.POSITIVE for _, support in prior._supports)
        and not isinstance(prior.level, Atoms)
    )


def _for_defined(family: type[Family], prior: PriorLike) -> Prior:
    """Return the prior with a part for each parameter. The default is flat on the real line."""
    supports = family._supports
    if (
        isinstance(prior, Prior)
        and prior._supports == tuple(supports.items())
        and not prior._lacks_shape
    ):
        return prior
    given = by_name(prior) if isinstance(prior, Prior) else prior or {}
    _checked(family, given, [*supports, "joint"] if len(supports) > 1 else [*supports])
    defaults = flat_parts(supports, on_real_line="joint" not in given)
    found = Prior._of({**defaults, **given}, supports, given.get("joint"))
    if all(isinstance(part, Atoms) for part in found._marginals):
        raise ValueError(
            f"At least one parameter of {family.__name__} must be neither fixed nor discrete."
        )
    return found


def flat_parts(supports: Mapping[str, Support], on_real_line: bool = True) -> dict[str, Marginal]:
    """Return a flat prior for each parameter.

    If `on_real_line`, that of a positive parameter is flat in its logarithm, and that of a fraction
    in its logit. Otherwise each is flat in the parameter itself.
    """
    parts = {
        Support.POSITIVE: Gamma(0 if on_real_line else 1, 0),
        Support.REAL: Flat(),
        Support.FRACTION: Flat() if on_real_line else Beta(1, 1),
    }
    return {name: parts[support] for name, support in supports.items()}


def by_name(prior: Prior) -> dict[str, Any]:
    """Return a prior's parts as a dict, without the default that the constructor gives the rate."""
    given: dict[str, Any] = prior._parts
    if _is_default(given.get("rate"), 0 if prior.joint is None else 1):
        del given["rate"]
    return given | ({} if prior.joint is None else {"joint": prior.joint})


def _is_default(part: Marginal | None, a: float) -> bool:
    """Return whether a part is known to be `Gamma(a, 0)`."""
    if not isinstance(part, Gamma) or is_traced(part):
        return False
    return bool(np.all((part.a == a) & (part.b == 0)))


def _checked(family: type[Family], given: Mapping[str, Any], names: list[str]) -> Mapping[str, Any]:
    """Return the user's dict, or raise a ValueError if it has a key that is not among the names."""
    if unknown := [name for name in given if name not in names]:
        raise ValueError(
            f"A prior for {family.__name__} can name {', '.join(names)}, not {unknown[0]!r:.60}."
        )
    return given


def guard_edges(family: type[Family], prior: Prior) -> Prior:
    """Return the same prior, with a NaN derivative in each hyperparameter at the end of its range.

    Such are a bound at 0 or infinity, and the b = 0 of a gamma prior on the scale or a B-life. No
    finite set of points could find the true derivative there.
    """

    def except_at(value: Real, edge: float) -> Real:
        return withhold(value, value == edge, edge) if is_traced(value) else value

    def guarded(name: str, support: Support) -> Marginal:
        part = prior[name]
        if (
            isinstance(part, Uniform | LogDensity)
            and part.lower is not None
            and part.upper is not None
        ):
            bottom, top = support.ends
            return replace(
                part, lower=except_at(part.lower, bottom), upper=except_at(part.upper, top)
            )
        # The derivative in b is a covariance with a life, whose mean is in general infinite.
        is_life = issubclass(family, LocationScale) and name in ("scale", "life")
        if isinstance(part, Gamma) and is_life and not isinstance(prior.shape, Atoms):
            return replace(part, b=except_at(part.b, 0))
        return part

    return prior._with({name: guarded(name, support) for name, support in prior._supports})
