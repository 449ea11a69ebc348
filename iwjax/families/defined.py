"""`define`: a family from one function."""

import abc
import copyreg
import inspect
import itertools
import keyword
import pkgutil
import sys
import uuid
import weakref
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self, cast

import jax.numpy as jnp
import numpy as np

from iwjax._batching.run import elementwise
from iwjax._core.arrays import Array, is_traced, namespace
from iwjax._core.checks import as_positive
from iwjax._core.closure import Closure, argument_names
from iwjax._core.struct import replace
from iwjax.families.defined_law import DefinedLaw
from iwjax.families.family import Family
from iwjax.families.law import Points
from iwjax.families.support import parameters_that_move_an_edge

Function = Callable[..., Any]
_TRIED = (0.6, 1.0, 1.7)  # as values of each parameter
_TIMES = 10.0 ** np.r_[-300, -100, -30, -10, np.linspace(-5, 5, 41) + 0.01, 10, 30, 100, 300]
# A family that is unpickled in a process that has it already is the same class.
_families: weakref.WeakValueDictionary[uuid.UUID, type] = weakref.WeakValueDictionary()


class _DefinedType(abc.ABCMeta):
    """The type of the classes that `define` makes. Pickle cannot find those by their names."""


class Defined(Family, init=False):
    """The engine has the last parameter as its rate, and the first as its shape, or else 1."""

    _law: ClassVar[DefinedLaw]

    _first: Array
    _last: Array

    def __init__(self, *values: Any, **named: Any) -> None:
        try:
            given = inspect.signature(type(self)).bind(*values, **named).arguments
        except TypeError:
            listed = " and ".join(self.parameters)
            raise ValueError(f"{type(self).__name__} takes {listed}, and nothing else.") from None
        *first, last = (as_positive(given[name], name)[()] for name in self.parameters)
        self._set(_first=first[0] if first else np.float64(1), _last=last)
        _ = self.batch_shape

    @classmethod
    def _unchecked(cls, shape: Array, log_rate: Array) -> Self:
        with np.errstate(over="ignore"):
            last = namespace(log_rate).exp(log_rate)
        return replace(cls(*[1.0] * len(cls.parameters)), _first=shape, _last=last)

    def _coordinates(self) -> tuple[Array, Array]:
        return self._first, namespace(self._last).log(self._last)

    def _arguments(self) -> dict[str, Array]:
        values = (self._first, self._last)[-len(self.parameters) :]
        return dict(zip(self.parameters, values, strict=True))


def define(
    name: str,
    parameters: Sequence[str],
    *,
    logsf: Function | None = None,
    logcdf: Function | None = None,
    logpdf: Function | None = None,
    quantile: Function | None = None,
) -> type[Defined]:
    """A family of lifetimes, to use wherever `Weibull` can be used.

    Each function is written with `jax.numpy`, for single numbers. It takes a time, or for the
    quantile a fraction, and then the parameters in their order.

    Args:
        name: for tables and messages.
        parameters: one or two names. Each parameter is positive.
        logsf, logcdf: exactly one of the logarithms of 1 - F(t) and F(t).
        logpdf: the log density; by default it comes from differentiation.
        quantile: the inverse of F, which shortens the search for it.

    >>> import iwjax as iw
    >>> rayleigh = iw.families.define("rayleigh", ["s"], logsf=lambda t, s: -((t / s) ** 2) / 2)
    >>> print(f"{iw.mle(iw.Sample([1.0, 2.0, 7.0]), rayleigh).s:.3f}")
    3.000
    """
    names = _as_names(parameters)
    if not isinstance(name, str) or not name.strip():
        raise ValueError(f"name must be text, not {name!r:.80}")
    tail = logsf if logcdf is None else logcdf
    if tail is None or (logsf is not None and logcdf is not None):
        raise ValueError("Give exactly one of logsf= and logcdf=.")
    density, inverse = (each and _as_closure(each, names) for each in (logpdf, quantile))
    law = DefinedLaw(_as_closure(tail, names), density, inverse, is_survival=logcdf is None)
    family = _new_family(name, names, law)
    if not is_traced(law):
        _check_distribution(family)
        if any(moving := _moving_edges(family)):
            family._law = replace(law, moves_support=(False, *moving)[-2:])
    return family


def _as_names(parameters: Any) -> tuple[str, ...]:
    names = tuple(parameters) if isinstance(parameters, list | tuple) else ()
    if len(names) not in (1, 2) or len(set(map(repr, names))) < len(names):
        raise ValueError(f"parameters must be a list of one or two names, not {parameters!r:.80}")
    taken = {
        *dir(Defined),
        "family",
        "status",
        "loglik",
        "distribution",
        "estimate",
        "interval",
        "prior",
    }
    for name in names:
        is_word = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
        if not is_word or name.startswith("_") or name in taken | {"formula", "parameters"}:
            raise ValueError(f"{name!r:.80} cannot be a parameter's name. Choose another.")
    return names


def _as_closure(function: Any, names: tuple[str, ...]) -> Closure:
    try:
        inspect.signature(function).bind(*range(1 + len(names)))
    except TypeError:
        raise ValueError(
            f"Expected a function of (t, {', '.join(names)}), not {function!r:.80}"
        ) from None
    own = argument_names(function)[1:]
    if any(given in names and given != name for given, name in zip(own, names, strict=False)):
        raise ValueError(
            f"A function takes ({', '.join(own)}) after the time, but the parameters are in the "
            f"order ({', '.join(names)})."
        )
    return Closure.of(
        lambda x, *both: function(x, *both[-len(names) :]), 3, function
    ).with_snapshot()


def _new_family(name: str, names: tuple[str, ...], law: DefinedLaw) -> type[Defined]:
    def value_of(parameter: str) -> property:
        return property(lambda self: self._arguments()[parameter])

    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    members = {
        "_law": law,
        "_names": dict(zip(names, ("shape", "rate")[-len(names) :], strict=True)),
        "parameters": names,
        "formula": f"{name}({', '.join(names)})",
        "__doc__": f"A lifetime distribution with the positive {' and '.join(names)}.",
        "__module__": "defined",  # so that the store of kernels takes it for the user's code
        "__signature__": inspect.Signature([inspect.Parameter(each, kind) for each in names]),
        **{each: value_of(each) for each in names},
    }
    family = _families[law.log_tail.program.token] = _DefinedType(name, (Defined,), members)
    return cast(type[Defined], family)


def _reduced(family: Any) -> str | tuple[Any, ...]:
    """Tell pickle how to find one of our families, or to make one of the user's again."""
    if "_law" not in vars(family):
        return family.__qualname__  # a subclass that the user wrote, which has a module
    module = getattr(family._law.log_tail.source, "__module__", None) or ""
    name = family.__name__
    if module.startswith("iwjax.") and family is vars(sys.modules[module]).get(name):
        return pkgutil.resolve_name, (f"{module}:{name}",)
    return _restored, (name, family.parameters, family._law)


def _restored(name: str, names: tuple[str, ...], law: DefinedLaw) -> Any:
    return _families.get(law.log_tail.program.token) or _new_family(name, names, law)


copyreg.pickle(_DefinedType, _reduced)


def _tried(family: type[Defined]) -> tuple[np.ndarray, Points]:
    """Return a few sets of the parameters, one in each row, and the same as `Points`."""
    values = np.array([*itertools.product(_TRIED, repeat=len(family.parameters))])
    return values, family(*values.T[..., None])._points()


def _moving_edges(family: type[Defined]) -> tuple[bool, ...]:
    points = _tried(family)[1]

    def log_tails(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tail = np.asarray(_tail(points, times))
        other = np.log(-np.expm1(tail))
        return (other, tail) if family._law.is_survival else (tail, other)

    with np.errstate(all="ignore"):
        return parameters_that_move_an_edge(log_tails, (len(_TRIED),) * len(family.parameters))


def _check_distribution(family: type[Defined]) -> None:
    """At a few values of the parameters. Far out, a formula may overflow to NaN."""
    law, (values, points) = family._law, _tried(family)
    given = "logsf" if law.is_survival else "logcdf"
    with np.errstate(all="ignore"):
        tails = np.asarray(_tail(points, _TIMES))
        failed = -np.expm1(tails) if law.is_survival else np.exp(tails)
        is_usual = np.abs(np.log10(_TIMES)) < 2
        is_inside = (failed > 1e-6) & (failed < 1 - 1e-6)
        faults = {
            f"{given} is NaN": np.isnan(tails) & is_usual,
            f"{given} is above 0": tails > 1e-12,
            "F(t) falls": np.diff(failed, prepend=0.0) < -1e-9,
            "F(t) does not start from 0": np.fmin.reduce(failed, 1, keepdims=True)
            > 1e-2 + 0 * _TIMES,
            "F(t) does not rise to 1": np.fmax.reduce(failed, 1, keepdims=True)
            < 1 - 1e-2 + 0 * _TIMES,
        }
        if law.logpdf is not None:
            derived = points._replace(law=replace(law, logpdf=None))
            miss = np.abs(_log_density(points, _TIMES) - _log_density(derived, _TIMES))
            faults[f"logpdf is not the density of {given}"] = is_inside & ~(miss < 1e-6)
        if law.quantile is not None:
            miss = np.abs(_given_quantile(points, failed) / _TIMES - 1)
            faults[f"quantile is not the inverse of {given}"] = is_inside & ~(miss < 1e-6)
    for fault, where in faults.items():
        if where.any():
            row, column = np.argwhere(where)[0]
            at = f" at t = {_TIMES[column]:.3g}" * (not where[row].all())
            raise ValueError(
                f"{family(*values[row])!r} is not a distribution of positive times: {fault}{at}."
            )


@elementwise
def _tail(points: Any, time: Array) -> Array:
    return points.law.tail(points, jnp.log(time))


@elementwise
def _log_density(points: Any, time: Array) -> Array:
    return points.law.log_pdf_at(points, jnp.log(time))


@elementwise
def _given_quantile(points: Any, p: Array) -> Array:
    return points.law.quantile(p, points.shape, jnp.exp(points.u))
