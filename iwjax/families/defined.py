"""`define`, which makes a family from its log survival function or its log CDF.

The user's functions are traced and kept as `Formulas`, on a new subclass of `Defined`. They are
then evaluated at a few values of the parameters, to check that they describe a distribution of
positive times, and to find any parameter that moves the range of those times. The class is made at
run time, so this module also tells pickle how to make it again in another process.
"""

import abc
import copyreg
import inspect
import itertools
import keyword
import pkgutil
import sys
import uuid
import weakref
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self, cast

import jax.numpy as jnp
import numpy as np

from iwjax._core.arrays import Array, as_float, is_traced
from iwjax._core.checks import enforce
from iwjax._core.closure import Closure, argument_names
from iwjax._core.struct import replace
from iwjax._runtime import elementwise
from iwjax.families.defined_distribution import DefinedDistribution, Formulas
from iwjax.families.family import Family
from iwjax.families.moving_support import moves_an_edge
from iwjax.families.parameters import Parameters, Support

Function = Callable[..., Any]
MOST_PARAMETERS = 12
# A parameter becomes an attribute of distributions and of MLEs, a keyword of `mle`, and a key of a
# prior's dict. So it cannot have a name that those use already.
_RESERVED = (
    *("formula", "parameters", "family", "sample", "prior", "joint"),
    *("status", "loglik", "distribution", "estimate", "standard_error", "interval"),
)
# The values of the parameters, and the times, at which a new family is checked.
_TRIED = {Support.POSITIVE: (0.6, 1.0, 1.7), Support.REAL: (-0.4, 0.3, 0.9)}
_TIMES = 10.0 ** np.r_[-300, -100, -30, -10, np.linspace(-5, 5, 41) + 0.01, 10, 30, 100, 300]
# A family that is unpickled in a process that has it already is the same class.
_families: weakref.WeakValueDictionary[uuid.UUID, type] = weakref.WeakValueDictionary()


class _DefinedType(abc.ABCMeta):
    """The type of the classes that `define` makes. Pickle cannot find those by their names."""


class Defined(Family, init=False):
    """The base of the classes that `define` makes. Each parameter is an attribute."""

    _formulas: ClassVar[Formulas]

    _values: dict[str, Array]

    def __init__(self, *values: Any, **named: Any) -> None:
        try:
            given = inspect.signature(type(self)).bind(*values, **named).arguments
        except TypeError:
            raise ValueError(
                f"{type(self).__name__} takes {_listed(self.parameters)}, and nothing else."
            ) from None
        arrays = {name: as_float(given[name], name)[()] for name in self.parameters}
        enforce(self._supports[name].rule(array, name) for name, array in arrays.items())
        self._set(_values=arrays)
        _ = self.batch_shape

    @classmethod
    def _from_parameters(cls, parameters: Parameters) -> Self:
        values = {name: own.constrain(parameters[name]) for name, own in cls._supports.items()}
        return replace(cls(*[1.0] * len(cls.parameters)), _values=values)

    def _parameters(self) -> Parameters:
        return {name: own.unconstrain(self._values[name]) for name, own in self._supports.items()}

    def _distribution(self) -> DefinedDistribution:
        return DefinedDistribution(self._formulas, self._parameters())

    def _arguments(self) -> dict[str, Array]:
        return {name: self._values[name] for name in self.parameters}


def _listed(names: Sequence[str]) -> str:
    """Join names as in a sentence: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def define(
    name: str,
    parameters: Sequence[str] | Mapping[str, str],
    *,
    logsf: Function | None = None,
    logcdf: Function | None = None,
    logpdf: Function | None = None,
    quantile: Function | None = None,
) -> type[Defined]:
    """Return a new family of lifetimes, to use wherever `Weibull` can be used.

    Each function is written with `jax.numpy`, for single numbers. It takes a time, or for the
    quantile a probability, and then the parameters in their order. The functions are checked at a
    few values, and a ValueError says if they do not describe a distribution of positive times.

    By default `fit` uses quadrature for one or two free parameters, all positive, and otherwise the
    method "sobol".

    Args:
        name: the family's name in tables and messages.
        parameters: a list of the names of positive parameters; or a dict from names to "positive"
            or "real". There may be 1 to 12.
        logsf, logcdf: log(1 - F(t)) and log F(t). Give exactly one of them.
        logpdf: the log density. By default it is found by differentiation.
        quantile: the inverse of F. It is optional, and only shortens the search for a quantile.

    >>> import iwjax as iw
    >>> rayleigh = iw.families.define("rayleigh", ["s"], logsf=lambda t, s: -((t / s) ** 2) / 2)
    >>> print(f"{iw.mle(iw.Sample([1.0, 2.0, 7.0]), rayleigh).s:.3f}")
    3.000
    """
    supports = as_supports(parameters)
    names = tuple(supports)
    if not isinstance(name, str) or not name.strip():
        raise ValueError(f"name must be text, not {name!r:.80}")
    tail = logsf if logcdf is None else logcdf
    if tail is None or (logsf is not None and logcdf is not None):
        raise ValueError("Give exactly one of logsf= and logcdf=.")
    density, inverse = (each and _as_closure(each, names) for each in (logpdf, quantile))
    formulas = Formulas(
        _as_closure(tail, names), density, inverse, logcdf is None, tuple(supports.items())
    )
    family = _new_family(name, formulas)
    if not is_traced(formulas):
        _check_distribution(family)
        family._formulas = replace(formulas, moving=_moving_edges(family))
    return family


def as_supports(parameters: Any) -> dict[str, Support]:
    """Check the `parameters` of a family's or a model's `define`, and return each one's range."""
    names = tuple(parameters) if isinstance(parameters, list | tuple | Mapping) else ()
    if not 1 <= len(names) <= MOST_PARAMETERS or len(set(map(repr, names))) < len(names):
        raise ValueError(
            f"parameters must be a list of 1 to {MOST_PARAMETERS} different names, or a dict from "
            f'them to "positive" or "real", not {parameters!r:.80}'
        )
    for name in names:
        is_word = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
        if not is_word or name.startswith("_") or name in {*dir(Defined), *_RESERVED}:
            raise ValueError(f"{name!r:.80} cannot be a parameter's name. Choose another.")
    kinds = parameters if isinstance(parameters, Mapping) else dict.fromkeys(names, "positive")
    for name, kind in kinds.items():
        if not isinstance(kind, str) or kind not in ("positive", "real"):
            raise ValueError(f'{name} must be "positive" or "real", not {kind!r:.80}')
    return {name: Support(kind) for name, kind in kinds.items()}


def _as_closure(function: Any, names: tuple[str, ...]) -> Closure:
    """Check that a user's function takes a time and then these parameters, and trace it."""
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
    return Closure.of(function, 1 + len(names)).with_snapshot()


def _new_family(name: str, formulas: Formulas) -> type[Defined]:
    """Create the class for these formulas, and register it so that unpickling can find it."""
    supports = dict(formulas.supports)
    names = tuple(supports)

    def value_of(parameter: str) -> property:
        return property(lambda self: self._arguments()[parameter])

    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    members = {
        "_formulas": formulas,
        "_supports": supports,
        "_names": names,
        "parameters": names,
        "formula": f"{name}({', '.join(names)})",
        "__doc__": f"A lifetime distribution with the parameters {_listed(names)}.",
        "__module__": __name__,
        "__signature__": inspect.Signature([inspect.Parameter(each, kind) for each in names]),
        **{each: value_of(each) for each in names},
    }
    family = _families[formulas.log_tail.program.token] = _DefinedType(name, (Defined,), members)
    return cast(type[Defined], family)


def _reduced(family: Any) -> str | tuple[Any, ...]:
    """Tell pickle how to find one of our families, or to make one of the user's again."""
    if "_formulas" not in vars(family):
        return family.__qualname__  # a subclass that the user wrote, which has a module
    module = getattr(family._formulas.log_tail.source, "__module__", None) or ""
    name = family.__name__
    if module.startswith("iwjax.") and family is vars(sys.modules[module]).get(name):
        return pkgutil.resolve_name, (f"{module}:{name}",)
    return _restored, (name, family._formulas)


def _restored(name: str, formulas: Formulas) -> Any:
    """Return the class of an unpickled family, which is created only if this process lacks it."""
    return _families.get(formulas.log_tail.program.token) or _new_family(name, formulas)


copyreg.pickle(_DefinedType, _reduced)


def _tried(family: type[Defined]) -> tuple[np.ndarray, DefinedDistribution]:
    """Return the sets of parameters to check, one in each row, and their distributions.

    Up to three parameters, these are all combinations of their values in `_TRIED`. With more, each
    parameter is varied alone while the others keep their middle values.
    """
    choices = np.array([_TRIED[support] for support in family._supports.values()])
    picks = np.array([*itertools.product(range(3), repeat=min(len(choices), 3))])
    if len(choices) > 3:
        steps = np.eye(len(choices), dtype=int)
        picks = 1 + np.concatenate([0 * steps[:1], -steps, steps])
    values = choices[np.arange(len(choices)), picks]
    return values, family(*values.T[..., None])._distribution()


def _moving_edges(family: type[Defined]) -> tuple[str, ...]:
    """Return the parameters on which the range of possible times depends."""
    values, distribution = _tried(family)

    def log_tails(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        tail = np.asarray(_tail(distribution, times))
        other = np.log(-np.expm1(tail))
        return (other, tail) if family._formulas.is_survival else (tail, other)

    with np.errstate(all="ignore"):
        return tuple(itertools.compress(family.parameters, moves_an_edge(log_tails, values)))


def _check_distribution(family: type[Defined]) -> None:
    """Raise a ValueError unless the formulas describe a distribution of positive times.

    Only a few values of the parameters are tried. NaN counts as a fault only at times between 0.01
    and 100, since a correct formula may overflow further out.
    """
    formulas, (values, distribution) = family._formulas, _tried(family)
    given = "logsf" if formulas.is_survival else "logcdf"
    with np.errstate(all="ignore"):
        tails = np.asarray(_tail(distribution, _TIMES))
        failed = -np.expm1(tails) if formulas.is_survival else np.exp(tails)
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
        if formulas.logpdf is not None:
            derived = replace(distribution, formulas=replace(formulas, logpdf=None))
            miss = np.abs(_log_density(distribution, _TIMES) - _log_density(derived, _TIMES))
            faults[f"logpdf is not the density of {given}"] = is_inside & ~(miss < 1e-6)
        if formulas.quantile is not None:
            miss = np.abs(_given_quantile(distribution, failed) / _TIMES - 1)
            faults[f"quantile is not the inverse of {given}"] = is_inside & ~(miss < 1e-6)
    for fault, where in faults.items():
        if where.any():
            row, column = np.argwhere(where)[0]
            at = "" if where[row].all() else f" at t = {_TIMES[column]:.3g}"
            raise ValueError(
                f"{family(*values[row])!r} is not a distribution of positive times: {fault}{at}."
            )


@elementwise
def _tail(distribution: Any, time: Array) -> Array:
    return distribution.tail(jnp.log(time))


@elementwise
def _log_density(distribution: Any, time: Array) -> Array:
    return distribution.log_pdf_at(jnp.log(time))


@elementwise
def _given_quantile(distribution: Any, p: Array) -> Array:
    return distribution.formulas.quantile(p, *distribution.values())
